"""Medians and other order statistics by counting, with no sorting and no branch in the loops."""

import math

import numpy as np

from engine.arrays import Floats
from engine.numerics.compiled import kernel_part

_HUGE = 1e300


@kernel_part
def bits(value: float) -> int:
    """Positive floats order as their bits do, and a loop that takes the least integer vectorises."""
    return int(np.float64(value).view(np.int64))


@kernel_part
def number(pattern: int) -> float:
    return np.int64(pattern).view(np.float64)


@kernel_part
def index_mask(n: int) -> int:
    mask = 1
    while mask < n:
        mask = 2 * mask + 1
    return mask


@kernel_part
def keyed(value: float, index: int, mask: int) -> float:
    """|value| with the index in its last bits: keys never tie, and each tells whose it is."""
    return number((bits(abs(value) + 1e-150) & ~mask) | index)


@kernel_part
def select(keys: Floats, mass: Floats, target: float, guess: float) -> tuple[int, int]:
    """The unit at which the mass, summed in the order of the keys, passes the target.

    It is given twice, unless the sum meets the target exactly: then the units on both sides are given.
    Each pass counts the mass below a trial value, so a guess from a like problem leaves one to four passes.
    """
    mask, top = index_mask(len(keys)), bits(_HUGE)
    slack = 1e-11 * target
    low, high, low_mass, high_mass = 0.0, _HUGE, 0.0, 0.0
    trial, stride, passes = guess, 1.15, 0
    while True:
        total, under_bits, over_bits, edge = 0.0, 0, top, bits(trial)
        for i in range(len(keys)):
            key, unit_mass = bits(keys[i]), mass[i]
            under = key <= edge
            total += unit_mass if under else 0.0
            under_bits = max(under_bits, key if under else 0)
            over_bits = min(over_bits, top if under else key)
        below, above, last, following = number(under_bits), number(over_bits), under_bits & mask, over_bits & mask
        if above == _HUGE and total <= target + slack:
            return last, last
        if abs(total - target) <= slack:
            return last, following
        if total < target:
            low, low_mass = above, total + mass[following]
            if low_mass > target + slack or low >= high:
                return following, following
        else:
            high, high_mass = below, total - mass[last]
            if high_mass < target - slack or high <= low:
                return last, last
        passes += 1
        if high == _HUGE:
            trial = low * (1.0 + stride * (target - low_mass) / target)
        elif low == 0.0:
            trial = high / (1.0 + stride * (high_mass - target) / target)
        elif passes > 5 and passes % 2:
            trial = math.sqrt(low) * math.sqrt(high)
        else:
            trial = low + (high - low) * (target - low_mass) / max(high_mass - low_mass, slack)
        stride *= 1.0 if passes < 2 else 2.0
        trial = max(low, min(trial, high * (1.0 - 3e-16)))
