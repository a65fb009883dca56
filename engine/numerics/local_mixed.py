"""The geographically weighted mixed model, V(u) = sigma2_u ZZ' + sigma2_e K(u)^-1 (Chandra et al. 2010, eqs. 7, 8).

V(u) is block diagonal, so its inverse is K minus one rank-one term an area, and all follows from area sums.
"""

from typing import NamedTuple

import numpy as np

from engine.arrays import Floats, Ints
from engine.numerics.algebra import combine, copy, cross, dot, factor, project, solve
from engine.numerics.compiled import kernel, kernel_part
from engine.numerics.gwr import add_row
from engine.numerics.kernels import Kernel, PackedSample, Window, support, weigh
from engine.numerics.sites import AREA_SQUARES, EFFECT, M1, M2, M3, SUPPORT, WIDENED, Sites, Solved


class Effects(NamedTuple):
    bounds: Ints
    ratio: float
    """sigma2_u / sigma2_e."""
    predicted: bool
    """Whether the area's effect is added to the intercept."""
    targets: Floats
    """(m, p): the mean covariates of each area's unsampled units, at which M2 is taken."""


@kernel_part
def _absorb(units: PackedSample, bounds: Ints, ratio: float, window: Window, beta: Floats, sums: Floats) -> None:
    """Solve for beta. Row j of ``sums`` gets the area's weighted sums of x and y, then its shrinkage."""
    X, k, A = units.X, window.k, window.L
    p = len(X)
    cross(X, k, A)
    project(X, k, units.y, beta)
    for area in range(len(sums)):
        first, last, row = bounds[area], bounds[area + 1], sums[area]
        weights = k[first:last]
        row[0] = dot(weights, units.present[first:last])
        row[p + 1] = shrink = ratio / (1.0 + ratio * row[0])
        if row[0] == 0.0:
            for a in range(p + 1):
                row[a] = 0.0
            continue
        for a in range(1, p):
            row[a] = dot(weights, X[a, first:last])
        row[p] = dot(weights, units.y[first:last])
        for a in range(p):
            beta[a] -= shrink * row[a] * row[p]
            for b in range(a + 1):
                A[a, b] -= shrink * row[a] * row[b]
    factor(A)
    solve(A, beta)


@kernel
def _fit_sites(
    units: PackedSample,
    kernel: Kernel,
    effects: Effects,
    sites: Sites,
    out: Solved,
    window: Window,
    sums: Floats,
    d: Floats,
) -> None:
    p, bounds, direction, along = len(units.X), effects.bounds, window.vector, window.squares
    for s in range(len(sites.area)):
        beta, facts, area = out.beta[s], out.facts[s], sites.area[s]
        east, north = sites.coords[s, 0], sites.coords[s, 1]
        peak, widening = weigh(units, kernel, window, east, north, sites.skip[s, 0], sites.skip[s, 1], -1.0)
        facts[SUPPORT], facts[WIDENED] = support(window, peak, widening), widening > 1.0
        _absorb(units, bounds, effects.ratio * peak, window, beta, sums)
        own = sums[area]
        shrink = own[p + 1] if effects.predicted else 0.0
        facts[EFFECT] = shrink * (own[p] - dot(beta, own))
        beta[0] += facts[EFFECT]
        mass = peak * own[0] if effects.predicted else 0.0
        facts[M1], facts[M3] = 1.0 / (1.0 + effects.ratio * mass), mass / (1.0 + effects.ratio * mass) ** 3
        for a in range(p):
            d[a] = effects.targets[area, a] - shrink * own[a]
        copy(d, direction)
        solve(window.L, direction)
        facts[M2] = dot(d, direction)
        if len(out.weights):
            for a in range(p):
                direction[a] = sites.totals[s, a] - sites.totals[s, 0] * shrink * own[a]
            solve(window.L, direction)
            combine(units.X, direction, along)
            for other in range(len(sums)):
                row = sums[other]
                if row[0] > 0.0:
                    level = dot(direction, row)
                    shift = (sites.totals[s, 0] * shrink if other == area else 0.0) - row[p + 1] * level
                    for i in range(bounds[other], bounds[other + 1]):
                        along[i] += shift
                    whole = level + shift * row[0] - (sites.totals[s, 0] if other == area else 0.0)
                    facts[AREA_SQUARES] += (whole / sites.totals[s, 0]) ** 2 if sites.own[s] >= 0 else 0.0
            out.leverage[s] = add_row(window.k, along, sites.own[s], sites.totals[s, 0], out.weights[sites.row[s]])


def fit_sites(units: PackedSample, kernel: Kernel, effects: Effects, sites: Sites, rows: int) -> Solved:
    out, p = Solved.empty(sites, rows, len(units.y)), len(units.X)
    sums = np.zeros((len(effects.bounds) - 1, p + 2))
    _fit_sites(units, kernel, effects, sites, out, Window.over(units), sums, np.zeros(p))
    return out
