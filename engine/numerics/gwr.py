"""Geographically weighted least squares: beta(u) = (X'K(u)X)^-1 X'K(u)y (Brunsdon et al. 1996)."""

import numpy as np

from engine.arrays import Floats, Ints
from engine.numerics.algebra import cholesky_solve, copy, linear_predictor, weighted_products
from engine.numerics.compiled import kernel, kernel_part, thin_part
from engine.numerics.kernels import (
    BEYOND_HORIZON,
    KEEP_SAME_LOCATION,
    OMIT_SAME_LOCATION,
    Kernel,
    PackedSample,
    Window,
    aligned_zeros,
    distance_weights,
    support,
)
from engine.numerics.sites import SUPPORT, TOO_FAR, WIDENED, LocalFits, Sites


@kernel_part
def add_linear_weights(w: Floats, direction: Floats, own: int, count: float, total: Floats) -> float:
    """Add w * direction, which is ``count`` times a row of the hat matrix H, to the total.

    Return the sum of squares of that row of I - H if it is the row of the sampled unit ``own``, and 0 for -1.
    """
    squares = 0.0
    for i in range(len(w)):
        weight = w[i] * direction[i]
        total[i] += weight
        squares += weight * weight
    if own < 0:
        return 0.0
    return squares / count**2 + 1.0 - 2.0 * w[own] * direction[own] / count


@thin_part
def centre_window(
    units: PackedSample,
    kernel: Kernel,
    window: Window,
    point: Floats,
    skip: Ints,
    omit_within: float,
    statistics: Floats,
) -> float:
    """Fill the window round a point, record the support there, and return the nearest unit's absolute weight."""
    peak, widening = distance_weights(units, kernel, window, point[0], point[1], skip[0], skip[1], omit_within)
    statistics[SUPPORT] = support(window, peak, widening)
    statistics[WIDENED] = widening > 1.0
    statistics[TOO_FAR] = peak == BEYOND_HORIZON
    return peak


@kernel
def _fit_sites(
    units: PackedSample, kernel: Kernel, sites: Sites, omit_within: float, out: LocalFits, window: Window
) -> None:
    direction = window.squared_distances  # free once the weights are made
    for s in range(len(sites.coords)):
        centre_window(units, kernel, window, sites.coords[s], sites.skip[s], omit_within, out.statistics[s])
        if out.statistics[s, TOO_FAR]:
            continue
        weighted_products(units.X, window.k, units.y, out.beta[s])
        cholesky_solve(window.factor, out.beta[s])
        if len(out.weights):
            # The linear weights are K X (X'KX)^-1 totals.
            copy(sites.totals[s], window.vector)
            cholesky_solve(window.factor, window.vector)
            linear_predictor(units.X, window.vector, direction)
            total = out.weights[sites.row[s]]
            out.leverage[s] = add_linear_weights(window.k, direction, sites.own[s], sites.totals[s, 0], total)


def fit_sites(
    units: PackedSample, kernel: Kernel, sites: Sites, rows: int = 0, *, leave_location: bool = False
) -> LocalFits:
    """Return local coefficients, and ``rows`` rows of linear weights. ``leave_location`` omits units at the site."""
    out = LocalFits.empty(sites, rows, units.near)
    omit_within = OMIT_SAME_LOCATION if leave_location else KEEP_SAME_LOCATION
    _fit_sites(units, kernel, sites, omit_within, out, Window.over(units))
    return out


def smoother_rows(units: PackedSample, kernel: Kernel, coords: Floats, targets: Floats) -> Floats:
    """Return the (points, n) matrix whose row s, times y, is targets[s]' beta at point s.

    With a unit's own location and x, that is a row of the hat matrix.
    """
    index = np.arange(len(coords))
    sites = Sites.at(coords, index, targets, row=index)
    n = int(units.present.sum())
    return fit_sites(units, kernel, sites, len(coords)).weights[:, :n]


@kernel
def _kernel_rows(
    units: PackedSample, kernel: Kernel, coords: Floats, skip: Ints, rows: Floats, statistics: Floats, window: Window
) -> None:
    for s in range(len(coords)):
        centre_window(units, kernel, window, coords[s], skip[s], KEEP_SAME_LOCATION, statistics[s])
        copy(window.k, rows[s])


def distance_weight_rows(units: PackedSample, kernel: Kernel, coords: Floats, skip: Ints, statistics: Floats) -> Floats:
    """Return (points, padded n) distance weights, the nearest unit's being 1. ``statistics`` gets the support."""
    rows = aligned_zeros(len(coords), units.near)
    _kernel_rows(units, kernel, coords, skip, rows, statistics, Window.over(units))
    return rows
