"""Distance weights round a location, widened where the sample is too thin to support a local fit."""

from typing import NamedTuple

import numpy as np

from engine.arrays import Floats
from engine.numerics.algebra import cross, factor, inverse_trace
from engine.numerics.compiled import kernel_part
from engine.numerics.order_statistics import bits, index_mask, keyed, number, select

GUARDED = 2.0
"""The most that tr (X'KX)^-1 may be, for each coefficient. X is whitened and the nearest unit has weight 1, so this
asks for half a unit's worth of information in the average direction."""
UNGUARDED = 1e9
"""With the guard off, a kernel is widened only when the fit is numerically singular."""

_FAR = 1e200
_LANES = 32


class Kernel(NamedTuple):
    bandwidth: float
    """A distance, or a number of neighbours when adaptive."""
    bisquare: bool = False
    adaptive: bool = False
    limit: float = GUARDED


class PackedSample(NamedTuple):
    """The sample as kernels read it, padded with weightless units so that vector loops have no remainder."""

    X: Floats
    y: Floats
    east: Floats
    north: Floats
    present: Floats

    @classmethod
    def pack(cls, X: Floats, y: Floats, coords: Floats | None) -> "PackedSample":
        n, p = X.shape
        rows = aligned(p + 4, -(-n // _LANES) * _LANES)
        rows[:p, :n], rows[p + 3, :n] = X.T, 1.0
        rows[p : p + 3, n:] = 1e100
        rows[p, :n] = y
        if coords is not None:
            rows[p + 1 : p + 3, :n] = coords.T
        return cls(rows[:p], *rows[p:])


class Window(NamedTuple):
    """Scratch space, which after ``weigh`` holds the weights and the factor of X'KX."""

    k: Floats
    squares: Floats
    L: Floats
    vector: Floats

    @classmethod
    def over(cls, units: PackedSample) -> "Window":
        p, n = units.X.shape
        k, squares = aligned(2, n)
        return cls(k, squares, np.zeros((p, p)), np.zeros(p))


def aligned(rows: int, columns: int) -> Floats:
    """Zeros that start on a cache line."""
    space = np.zeros(rows * columns + 8)
    start = -space.ctypes.data % 64 // 8
    return space[start : start + rows * columns].reshape(rows, columns)


@kernel_part
def decay(t: float) -> float:
    """exp(-t) to 1e-13, and 0 below 4e-18, as a polynomial raised to the power 64: libm's does not vectorise."""
    r = 0.3125 - (t if t < 40.0 else 40.0) / 64.0
    s = r * r
    even = 1.0 + s * (1 / 2 + s * (1 / 24 + s * (1 / 720 + s * (1 / 40320 + s * (1 / 3628800)))))
    odd = 1.0 + s * (1 / 6 + s * (1 / 120 + s * (1 / 5040 + s * (1 / 362880 + s * (1 / 39916800)))))
    e = (even + r * odd) * 0.7316156289466418
    e *= e
    e *= e
    e *= e
    e *= e
    e *= e
    return e * e if t < 40.0 else 0.0


@kernel_part
def _supported(X: Floats, kernel: Kernel, window: Window, b: float, nearest: float) -> bool:
    """Fill in the weights at bandwidth b, relative to the nearest unit's so that they cannot all underflow."""
    k, squares = window.k, window.squares
    if kernel.bisquare:
        room = b * b - nearest
        shrink = 1.0 / room if room > 0.0 else 0.0
        for i in range(len(k)):
            t = (b * b - squares[i]) * shrink
            k[i] = t * t if t > 0.0 else 0.0
    else:
        rate = 0.5 / (b * b)
        for i in range(len(k)):
            k[i] = decay((squares[i] - nearest) * rate)
    cross(X, k, window.L)
    return factor(window.L) and inverse_trace(window.L, window.vector) <= kernel.limit * len(X)


@kernel_part
def _span(squares: Floats) -> tuple[float, float]:
    """The least and greatest squared distance to a usable unit, other than 0."""
    least, most = bits(_FAR), 0
    for i in range(len(squares)):
        usable = (squares[i] > 0.0) & (squares[i] < 0.5 * _FAR)
        least = min(least, bits(squares[i] if usable else _FAR))
        most = max(most, bits(squares[i] if usable else 0.0))
    return number(least), number(most)


@kernel_part
def weigh(
    units: PackedSample, kernel: Kernel, window: Window, east: float, north: float, first: int, last: int, gap: float
) -> tuple[float, float]:
    """Weights round a point, without units first to last - 1 and those within squared distance ``gap``.

    Returns the nearest unit's absolute weight, and the factor by which the bandwidth was widened.
    """
    squares, easts, norths = window.squares, units.east, units.north
    least = bits(_FAR)
    for i in range(len(squares)):
        d = (easts[i] - east) * (easts[i] - east) + (norths[i] - north) * (norths[i] - north)
        d = _FAR if (d <= gap) | ((i >= first) & (i < last)) else d
        squares[i] = d
        least = min(least, bits(d))
    nearest, start = number(least), min(kernel.bandwidth, 1e60)
    if kernel.adaptive:
        mask, usable = index_mask(len(squares)), 0.0
        for i in range(len(squares)):
            window.k[i] = keyed(squares[i], i, mask)
            usable += 1.0 if squares[i] < 0.5 * _FAR else 0.0
        edge, _ = select(window.k, units.present, max(min(start, usable), 1.0) - 0.5, nearest)
        start = min(max(squares[edge] ** 0.5 * 1.0000001, 1e-60), 1e60)
    nearest = nearest if nearest < 0.5 * _FAR else 0.0
    b, enough, step, furthest = start, 0.0, 2.0, -1.0
    while True:
        supported = _supported(units.X, kernel, window, b, nearest)
        if b == enough or (supported and b == start):
            break
        if furthest < 0.0:
            closest, furthest = _span(squares)
            while 1e4 * b * b < min(closest, furthest):
                b *= 2.0
        if supported or b * b >= 1e4 * furthest:
            enough = b
        # Double until the fit is supported, then bisect to within 5%, and end on a bandwidth that was enough.
        step = step**0.5 if enough else 2.0
        b = 2.0 * b if not enough else enough / step if step > 1.04 else enough
    t = nearest / (b * b)
    return (max(1.0 - t, 0.0) ** 2 if kernel.bisquare else np.exp(-0.5 * t)), b / start


@kernel_part
def support(window: Window, peak: float, widening: float) -> float:
    """1 where the sample's absolute weight is at least one unit for each coefficient, falling to 0 far from it."""
    return min(1.0, peak * window.L[0, 0] ** 2 / len(window.L)) / widening
