"""The geographically weighted mixed model, V(u) = sigma2_u ZZ' + sigma2_e K(u)^-1 (Chandra et al. 2010, eqs. 7, 8).

V(u) is block diagonal, so all follows from area sums. With k the distance weights of area j's units, its block of
sigma2_e V(u)^-1 is diag(k) - c_j kk', where the shrinkage is c_j = ratio / (1 + ratio sum k). Cluster effects
are taken out in the same way, before the area's.
"""

from typing import NamedTuple

import numpy as np

from engine.arrays import Floats, Ints
from engine.numerics.algebra import (
    cholesky,
    cholesky_solve,
    copy,
    dot,
    linear_predictor,
    weighted_gram,
    weighted_products,
)
from engine.numerics.compiled import kernel, kernel_part
from engine.numerics.gwr import add_linear_weights, centre_window
from engine.numerics.kernels import KEEP_SAME_LOCATION, Kernel, PackedSample, Window
from engine.numerics.sites import AREA_SQUARES, EFFECT, M1, M2, M3, LocalFits, Sites


class AreaEffects(NamedTuple):
    """The random area effects of the model."""

    bounds: Ints
    """Area j has the sampled units from bounds[j] to bounds[j + 1] - 1."""
    ratio: float
    """sigma2_u / sigma2_e."""
    predicted: bool
    """Whether the area's effect is added to the intercept."""
    targets: Floats
    """(m, p): the mean covariates of each area's unsampled units, at which M2 is taken."""
    cluster_ratio: float
    """sigma2_cluster / sigma2_e. A cluster that crosses areas has an effect of its own in each."""
    segment_bounds: Ints
    """Segment t, the part of a cluster in one area, has the units from segment_bounds[t] on."""
    area_segments: Ints
    """Area j has the segments from area_segments[j] on."""


@kernel_part
def _weighted_sums(units: PackedSample, k: Floats, first: int, last: int, row: Floats) -> None:
    """Fill a row with some units' weighted sums of x (p columns) and of y (column p)."""
    p = len(units.X)
    weights = k[first:last]
    row[0] = dot(weights, units.present[first:last])
    for a in range(1, p):
        row[a] = dot(weights, units.X[a, first:last]) if row[0] > 0.0 else 0.0
    row[p] = dot(weights, units.y[first:last]) if row[0] > 0.0 else 0.0


@kernel_part
def _take_out_effect(ratio: float, row: Floats, information: Floats, beta: Floats) -> None:
    """Take one group's random effect out of the normal equations, and put its shrinkage last in its row of sums."""
    p = len(beta)
    shrinkage = ratio / (1.0 + ratio * row[0])
    row[p + 1] = shrinkage
    if row[0] > 0.0:
        for a in range(p):
            beta[a] -= shrinkage * row[a] * row[p]
            for b in range(a + 1):
                information[a, b] -= shrinkage * row[a] * row[b]


@kernel_part
def _generalised_least_squares(
    units: PackedSample,
    effects: AreaEffects,
    peak: float,
    window: Window,
    beta: Floats,
    sums: Floats,
    segment_sums: Floats,
) -> None:
    """Set beta to (X'V^-1 X)^-1 X'V^-1 y, and leave the factor of that matrix in the window.

    Row j of ``sums`` gets the area's weighted sums, net of its clusters' effects, then its shrinkage.
    """
    information = window.factor
    weighted_gram(units.X, window.k, information)
    weighted_products(units.X, window.k, units.y, beta)
    for area in range(len(sums)):
        row = sums[area]
        _weighted_sums(units, window.k, effects.bounds[area], effects.bounds[area + 1], row)
        if effects.cluster_ratio > 0.0 and row[0] > 0.0:
            for segment in range(effects.area_segments[area], effects.area_segments[area + 1]):
                part = segment_sums[segment]
                _weighted_sums(
                    units, window.k, effects.segment_bounds[segment], effects.segment_bounds[segment + 1], part
                )
                _take_out_effect(effects.cluster_ratio * peak, part, information, beta)
                for a in range(len(beta) + 1):
                    row[a] -= part[len(beta) + 1] * part[0] * part[a]
        _take_out_effect(effects.ratio * peak, row, information, beta)
    cholesky(information)
    cholesky_solve(information, beta)


@kernel_part
def _add_site_weights(
    units: PackedSample,
    effects: AreaEffects,
    sites: Sites,
    s: int,
    shrinkage: float,
    sums: Floats,
    segment_sums: Floats,
    window: Window,
    out: LocalFits,
) -> None:
    """Add site s's linear weights, V^-1 X (X'V^-1 X)^-1 d plus those of its area's effect, to its row.

    Here d is the site's total of x, less the part that the area's effect accounts for.
    """
    p = len(units.X)
    own_area = sites.area[s]
    count = sites.totals[s, 0]
    solved = window.vector
    direction = window.squared_distances  # free once the weights are made
    for a in range(p):
        solved[a] = sites.totals[s, a] - count * shrinkage * sums[own_area, a]
    cholesky_solve(window.factor, solved)
    linear_predictor(units.X, solved, direction)
    for area in range(len(sums)):
        row = sums[area]
        if row[0] > 0.0:
            own_count = count if area == own_area else 0.0
            regression_weight = dot(solved, row)
            shift = own_count * shrinkage - row[p + 1] * regression_weight
            for i in range(effects.bounds[area], effects.bounds[area + 1]):
                direction[i] += shift
            if effects.cluster_ratio > 0.0:
                for segment in range(effects.area_segments[area], effects.area_segments[area + 1]):
                    part = segment_sums[segment]
                    taken = part[p + 1] * (dot(solved, part) + shift * part[0])
                    for i in range(effects.segment_bounds[segment], effects.segment_bounds[segment + 1]):
                        direction[i] -= taken
            if sites.own[s] >= 0:
                weight_on_effect = regression_weight + shift * row[0] - own_count
                out.statistics[s, AREA_SQUARES] += (weight_on_effect / count) ** 2
    out.leverage[s] = add_linear_weights(window.k, direction, sites.own[s], count, out.weights[sites.row[s]])


@kernel
def _fit_sites(
    units: PackedSample,
    kernel: Kernel,
    effects: AreaEffects,
    sites: Sites,
    out: LocalFits,
    window: Window,
    sums: Floats,
    segment_sums: Floats,
    d: Floats,
) -> None:
    p = len(units.X)
    for s in range(len(sites.area)):
        beta = out.beta[s]
        statistics = out.statistics[s]
        area = sites.area[s]
        peak = centre_window(units, kernel, window, sites.coords[s], sites.skip[s], KEEP_SAME_LOCATION, statistics)
        # The window's weights are relative to the nearest unit's, and the ratios make up for that.
        _generalised_least_squares(units, effects, peak, window, beta, sums, segment_sums)

        own_sums = sums[area]
        shrinkage = own_sums[p + 1] if effects.predicted else 0.0
        statistics[EFFECT] = shrinkage * (own_sums[p] - dot(beta, own_sums))
        beta[0] += statistics[EFFECT]

        # The Prasad-Rao terms, with the area's total distance weight in place of its sample size.
        area_weight = peak * own_sums[0] if effects.predicted else 0.0
        statistics[M1] = 1.0 / (1.0 + effects.ratio * area_weight)
        statistics[M3] = area_weight / (1.0 + effects.ratio * area_weight) ** 3
        for a in range(p):
            d[a] = effects.targets[area, a] - shrinkage * own_sums[a]
        copy(d, window.vector)
        cholesky_solve(window.factor, window.vector)
        statistics[M2] = dot(d, window.vector)

        if len(out.weights):
            _add_site_weights(units, effects, sites, s, shrinkage, sums, segment_sums, window, out)


def fit_sites(units: PackedSample, kernel: Kernel, effects: AreaEffects, sites: Sites, rows: int) -> LocalFits:
    """Return each site's coefficients, area effect and error terms, and ``rows`` rows of linear weights."""
    p = len(units.X)
    m = len(effects.bounds) - 1
    out = LocalFits.empty(sites, rows, len(units.y))
    sums = np.zeros((m, p + 2))
    segment_sums = np.zeros((len(effects.segment_bounds) - 1, p + 2))
    _fit_sites(units, kernel, effects, sites, out, Window.over(units), sums, segment_sums, np.zeros(p))
    return out
