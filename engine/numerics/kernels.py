"""Distance weights round a location, widened where the sample is too thin to support a local fit.

At distance d and bandwidth b, the Gaussian weight is exp(-(d / b)^2 / 2), and the bisquare weight is
(1 - (d / b)^2)^2 inside b (Fotheringham, Brunsdon and Charlton 2002).
"""

from typing import NamedTuple

import numpy as np

from engine.arrays import Floats
from engine.numerics.algebra import cholesky, inverse_trace, weighted_gram
from engine.numerics.compiled import kernel_part
from engine.numerics.order_statistics import from_bits, index_mask, sort_key, to_bits, weighted_select

GUARDED = 2.0
"""The most that tr (X'KX)^-1 may be, for each coefficient. X is whitened and the nearest unit has weight 1, so this
asks for half a unit's worth of information in the average direction."""
UNGUARDED = 1e9
"""With the guard off, a kernel is widened only when the fit is numerically singular."""

KEEP_SAME_LOCATION = -1.0
OMIT_SAME_LOCATION = 0.0
"""Values of ``omit_within``, the squared distance up to which units are left out of a local fit."""

BEYOND_HORIZON = -1.0
"""What ``distance_weights`` gives for the nearest unit's weight, when it lacks units that would count."""
NO_HORIZON = 1e90

_OMITTED = 1e200
"""The squared distance given to a unit that is left out. Padding lies as far away."""
PADDING = 1e100
"""The coordinates and outcome of padding, which is thus never a neighbour or a median."""
_VECTOR_LENGTH = 32


class Kernel(NamedTuple):
    """The shape and width of the distance weights."""

    bandwidth: float
    """A distance, or a number of neighbours when adaptive."""
    bisquare: bool = False
    adaptive: bool = False
    limit: float = GUARDED
    cutoff: float = 0.0
    """Units with under exp(-cutoff) of the nearest one's weight may be left out. With 0, none may."""


class PackedSample(NamedTuple):
    """The sample as compiled code reads it, padded with weightless units so that vector loops have no remainder."""

    X: Floats
    """(p, padded n): one column of the design a row."""
    y: Floats
    east: Floats
    north: Floats
    present: Floats
    """1 for a sampled unit, and 0 for padding. A far unit has the number of units that it stands for."""
    case_weights: Floats
    """What each unit's weight in a fit is multiplied by. It equals ``present`` unless the sample ``is_weighted``."""
    is_weighted: bool
    near: int
    """The first so many columns get distance weights. Any others are far units, which count only for a scale."""
    horizon: float
    """All the units within this distance of a site are here."""

    @classmethod
    def blank(cls, p: int, near: int, far: int, is_weighted: bool, horizon: float) -> "PackedSample":
        """Allocate one aligned block for so many near and far units, each kind with its own padding."""
        near, far = padded(near), padded(far)
        block = aligned_zeros(p + 5, near + far)
        y, east, north, present, weights = block[p:]
        return cls(block[:p], y, east, north, present, weights, is_weighted, near, horizon)

    @classmethod
    def pack(cls, X: Floats, y: Floats, coords: Floats | None, case_weights: Floats | None = None) -> "PackedSample":
        """Copy an (n, p) design, the outcome and any coordinates into one aligned block."""
        n, p = X.shape
        units = cls.blank(p, n, 0, case_weights is not None, NO_HORIZON)
        units.case_weights[:n] = 1.0 if case_weights is None else case_weights
        units.X[:, :n] = X.T
        units.y[:n] = y
        units.present[:n] = 1.0
        if coords is not None:
            units.east[:n], units.north[:n] = coords.T
        units.y[n:] = units.east[n:] = units.north[n:] = PADDING
        return units


class Window(NamedTuple):
    """Scratch space for one location, which ``distance_weights`` fills."""

    k: Floats
    """The distance weights."""
    squared_distances: Floats
    gram: Floats
    """X'KX."""
    factor: Floats
    """Its Cholesky factor."""
    vector: Floats
    """Free space for p numbers."""

    @classmethod
    def over(cls, units: PackedSample) -> "Window":
        """Allocate the space for this sample."""
        p = len(units.X)
        k, squared_distances = aligned_zeros(2, units.near)
        return cls(k, squared_distances, np.zeros((p, p)), np.zeros((p, p)), np.zeros(p))


def padded(count: int) -> int:
    """Return the length, from this one up, for which a vector loop has no remainder."""
    return count + -count % _VECTOR_LENGTH


def aligned_zeros(rows: int, columns: int) -> Floats:
    """Return zeros that start on a cache line of 64 bytes."""
    space = np.zeros(rows * columns + 8)
    start = -space.ctypes.data % 64 // 8
    return space[start : start + rows * columns].reshape(rows, columns)


@kernel_part
def exp_minus(t: float) -> float:
    """Return exp(-t) to 1e-13, and 0 below 4e-18. The library's exp does not vectorise.

    It is (exp(r) exp(-0.3125))^64 with r = 0.3125 - t / 64, which is small enough for a short Taylor series.
    """
    r = 0.3125 - (t if t < 40.0 else 40.0) / 64.0
    s = r * r
    even = 1.0 + s * (1 / 2 + s * (1 / 24 + s * (1 / 720 + s * (1 / 40320 + s * (1 / 3628800)))))
    odd = 1.0 + s * (1 / 6 + s * (1 / 120 + s * (1 / 5040 + s * (1 / 362880 + s * (1 / 39916800)))))
    power = (even + r * odd) * 0.7316156289466418
    power *= power
    power *= power
    power *= power
    power *= power
    power *= power
    return power * power if t < 40.0 else 0.0


@kernel_part
def _try_bandwidth(units: PackedSample, kernel: Kernel, window: Window, b: float, nearest: float) -> bool:
    """Fill in the weights at bandwidth b, and return whether they support a fit.

    Weights are relative to that of the nearest unit, at squared distance ``nearest``, so they cannot all underflow.
    """
    k = window.k
    squared_distances = window.squared_distances
    if kernel.bisquare:
        at_nearest = b * b - nearest
        normaliser = 1.0 / at_nearest if at_nearest > 0.0 else 0.0
        for i in range(len(k)):
            root = (b * b - squared_distances[i]) * normaliser
            k[i] = root * root if root > 0.0 else 0.0
    else:
        rate = 0.5 / (b * b)
        for i in range(len(k)):
            k[i] = exp_minus((squared_distances[i] - nearest) * rate)
    if units.is_weighted:
        for i in range(len(k)):
            k[i] *= units.case_weights[i]
    weighted_gram(units.X, k, window.gram)
    for a in range(len(window.gram)):
        for c in range(a + 1):
            window.factor[a, c] = window.gram[a, c]
    return cholesky(window.factor) and inverse_trace(window.factor, window.vector) <= kernel.limit * len(units.X)


@kernel_part
def _distance_range(squared_distances: Floats) -> tuple[float, float]:
    """Return the least and greatest squared distance to a usable unit, other than 0."""
    least = to_bits(_OMITTED)
    greatest = 0
    for i in range(len(squared_distances)):
        usable = (squared_distances[i] > 0.0) & (squared_distances[i] < 0.5 * _OMITTED)
        least = min(least, to_bits(squared_distances[i] if usable else _OMITTED))
        greatest = max(greatest, to_bits(squared_distances[i] if usable else 0.0))
    return from_bits(least), from_bits(greatest)


@kernel_part
def _adaptive_bandwidth(units: PackedSample, window: Window, neighbours: float, nearest: float) -> float:
    """Return the distance that just takes in so many of the usable units."""
    squared_distances = window.squared_distances
    keys = window.k
    mask = index_mask(len(keys))
    usable = 0.0
    for i in range(len(keys)):
        keys[i] = sort_key(squared_distances[i], i, mask)
        usable += 1.0 if squared_distances[i] < 0.5 * _OMITTED else 0.0
    if usable < neighbours and units.horizon < NO_HORIZON:
        return 1e60
    rank = max(min(neighbours, usable), 1.0)
    last_neighbour, _ = weighted_select(keys, units.present, rank - 0.5, nearest)
    return min(max(squared_distances[last_neighbour] ** 0.5 * 1.0000001, 1e-60), 1e60)


@kernel_part
def _squared_reach(kernel: Kernel, b: float, nearest: float) -> float:
    """Return the squared distance from which units may be left out."""
    return b * b if kernel.bisquare else nearest + 2.0 * kernel.cutoff * b * b


@kernel_part
def distance_weights(
    units: PackedSample,
    kernel: Kernel,
    window: Window,
    east: float,
    north: float,
    first: int,
    last: int,
    omit_within: float,
) -> tuple[float, float]:
    """Fill the window round a point, without units first to last - 1 and those up to a squared distance from it.

    Return the nearest unit's absolute weight, or ``BEYOND_HORIZON``, and the factor by which the bandwidth was widened.
    """
    squared_distances = window.squared_distances
    easts, norths = units.east, units.north
    nearest_bits = to_bits(_OMITTED)
    for i in range(len(squared_distances)):
        square = (easts[i] - east) * (easts[i] - east) + (norths[i] - north) * (norths[i] - north)
        omitted = (square <= omit_within) | ((i >= first) & (i < last))
        square = _OMITTED if omitted else square
        squared_distances[i] = square
        nearest_bits = min(nearest_bits, to_bits(square))
    nearest = from_bits(nearest_bits)

    requested = min(kernel.bandwidth, 1e60)
    if kernel.adaptive:
        requested = _adaptive_bandwidth(units, window, requested, nearest)
    squared_horizon = units.horizon * units.horizon
    has_horizon = units.horizon < NO_HORIZON
    if has_horizon and _squared_reach(kernel, requested, nearest) > squared_horizon:
        return BEYOND_HORIZON, 1.0
    if nearest >= 0.5 * _OMITTED:
        nearest = 0.0

    # Double until the fit is supported, then bisect to within 5%, and end on a bandwidth that was sufficient.
    b = requested
    sufficient = 0.0  # none is known yet
    furthest = -1.0  # worked out only if the kernel must be widened
    step = 2.0
    while True:
        supported = _try_bandwidth(units, kernel, window, b, nearest)
        if b == sufficient or (supported and b == requested):
            break
        if has_horizon and not supported and _squared_reach(kernel, b, nearest) > squared_horizon:
            break
        if furthest < 0.0:
            closest, furthest = _distance_range(squared_distances)
            while 1e4 * b * b < min(closest, furthest):
                b *= 2.0
        if supported or b * b >= 1e4 * furthest:
            sufficient = b
        if sufficient == 0.0:
            b = 2.0 * b
        else:
            step = step**0.5
            b = sufficient / step if step > 1.04 else sufficient

    if has_horizon and (not supported or _squared_reach(kernel, b, nearest) > squared_horizon):
        return BEYOND_HORIZON, 1.0
    scaled = nearest / (b * b)
    peak = max(1.0 - scaled, 0.0) ** 2 if kernel.bisquare else np.exp(-0.5 * scaled)
    return peak, b / requested


@kernel_part
def support(window: Window, peak: float, widening: float) -> float:
    """Return 1 where the sample's absolute weight is at least one unit a coefficient, falling to 0 far from it."""
    total_weight = peak * window.factor[0, 0] ** 2
    return min(1.0, total_weight / len(window.factor)) / widening
