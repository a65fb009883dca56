"""Medians and other order statistics by counting, with no sorting and no branch in the loops."""

import math

import numpy as np

from engine.arrays import Floats
from engine.numerics.compiled import kernel_part

_HUGE = 1e300
_BRACKET = 0.02
"""The relative distance of each end of a bracket from its middle."""
_FEWEST_IN_BRACKET = 6.0


@kernel_part
def to_bits(value: float) -> int:
    """Return a float's bits. Positive floats order as their bits do, and a loop for the least integer vectorises."""
    return int(np.float64(value).view(np.int64))


@kernel_part
def from_bits(pattern: int) -> float:
    """Return the float that has these bits."""
    return np.int64(pattern).view(np.float64)


@kernel_part
def index_mask(n: int) -> int:
    """Return a mask of enough low bits to hold any index below n."""
    mask = 1
    while mask < n:
        mask = 2 * mask + 1
    return mask


@kernel_part
def sort_key(value: float, index: int, mask: int) -> float:
    """Return |value| with the index in its last bits: keys never tie, and each tells whose it is."""
    return from_bits((to_bits(abs(value) + 1e-150) & ~mask) | index)


@kernel_part
def weighted_select(keys: Floats, mass: Floats, target: float, guess: float) -> tuple[int, int]:
    """Return the unit at which the mass, summed in the order of the keys, passes the target.

    It is given twice, unless the sum meets the target exactly: then the units on both sides are given.
    Each pass counts the mass below a trial value, so a guess from a like problem leaves one to four passes.
    """
    mask = index_mask(len(keys))
    huge_bits = to_bits(_HUGE)
    tolerance = 1e-11 * target
    # The answer's key lies between low and high.
    low, high = 0.0, _HUGE
    low_mass = high_mass = 0.0
    trial = guess
    stride = 1.15
    passes = 0
    while True:
        # Find the mass up to the trial value, and the nearest key on each side of it.
        total = 0.0
        below_bits = 0
        above_bits = huge_bits
        trial_bits = to_bits(trial)
        for i in range(len(keys)):
            key = to_bits(keys[i])
            unit_mass = mass[i]
            is_below = key <= trial_bits
            total += unit_mass if is_below else 0.0
            below_bits = max(below_bits, key if is_below else 0)
            above_bits = min(above_bits, huge_bits if is_below else key)
        key_below, key_above = from_bits(below_bits), from_bits(above_bits)
        unit_below, unit_above = below_bits & mask, above_bits & mask

        if key_above == _HUGE and total <= target + tolerance:
            return unit_below, unit_below
        if abs(total - target) <= tolerance:
            return unit_below, unit_above
        if total < target:
            low = key_above
            low_mass = total + mass[unit_above]
            if low_mass > target + tolerance or low >= high:
                return unit_above, unit_above
        else:
            high = key_below
            high_mass = total - mass[unit_below]
            if high_mass < target - tolerance or high <= low:
                return unit_below, unit_below

        # Extrapolate until the answer is bracketed. Then interpolate, and bisect in turn if that is slow.
        passes += 1
        if high == _HUGE:
            trial = low * (1.0 + stride * (target - low_mass) / target)
        elif low == 0.0:
            trial = high / (1.0 + stride * (high_mass - target) / target)
        elif passes > 5 and passes % 2:
            trial = math.sqrt(low) * math.sqrt(high)
        else:
            trial = low + (high - low) * (target - low_mass) / max(high_mass - low_mass, tolerance)
        if passes >= 2:
            stride *= 2.0
        trial = max(low, min(trial, high * (1.0 - 3e-16)))


@kernel_part
def rough_median(values: Floats, mass: Floats, half_mass: float, guess: float) -> float:
    """Return the weighted median of the absolute values, interpolated inside a narrow bracket.

    Return 0 if the guess is poor, or if the bracket holds too little mass, or so much that values are probably tied.
    """
    for _ in range(5):
        low, high = guess * (1.0 - _BRACKET), guess * (1.0 + _BRACKET)
        up_to_low = up_to_high = 0.0
        for i in range(len(values)):
            size = abs(values[i])
            unit_mass = mass[i]
            up_to_low += unit_mass if size <= low else 0.0
            up_to_high += unit_mass if size <= high else 0.0
        inside = up_to_high - up_to_low
        if up_to_low <= half_mass <= up_to_high:
            if inside < _FEWEST_IN_BRACKET or inside > 0.15 * half_mass:
                return 0.0
            return low + (high - low) * (half_mass - up_to_low) / inside
        # The slope of the mass in the log of the value is 0.86 half masses at the median of |normal values|.
        slope = max(inside / (2.0 * _BRACKET), 0.8 * half_mass)
        guess *= math.exp((half_mass - 0.5 * (up_to_low + up_to_high)) / slope)
    return 0.0
