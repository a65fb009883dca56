"""The geographically weighted mixed model, V(u) = sigma2_u ZZ' + sigma2_e K(u)^-1 (Chandra et al. 2010, eqs. 7, 8).

V(u) is block diagonal, so all follows from area means. With k the distance weights of area j's units, its block of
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
from engine.numerics.kernels import KEEP_SAME_LOCATION, Kernel, PackedSample, Window, aligned_zeros, padded
from engine.numerics.neighbourhoods import Neighbourhood
from engine.numerics.sites import AREA_SQUARES, EFFECT, M1, M2, M3, TOO_FAR, LocalFits, Sites


class AreaEffects(NamedTuple):
    """The random area effects of the model."""

    area: Ints
    """Each sampled unit's area. The units are sorted by it."""
    segment: Ints
    """Each sampled unit's segment, the part of its cluster that is in one area."""
    ratio: float
    """sigma2_u / sigma2_e."""
    cluster_ratio: float
    """sigma2_cluster / sigma2_e. A cluster that crosses areas has an effect of its own in each."""
    predicted: bool
    """Whether the area's effect is added to the intercept."""
    targets: Floats
    """(m, p): the mean covariates of each area's unsampled units, at which M2 is taken."""


class _Groups(NamedTuple):
    """Members in groups: units in areas or in segments, or segments in areas. From X on, this is scratch space."""

    of_member: Ints
    continues: Floats
    """1 for a member of the same group as the one before, and otherwise 0."""
    X: Floats
    """(p, groups): the weighted means of x."""
    y: Floats
    weight: Floats
    """The members' total weight."""
    taken: Floats
    """c times the squared weight: what the group's effect takes from the weight of its means."""
    net_weight: Floats
    shift: Floats
    """What the group's effect adds to its members' linear weights, before the distance weights."""

    @classmethod
    def of(cls, labels: Ints, p: int) -> tuple["_Groups", Ints]:
        """Return the groups that these sorted labels make, with an empty one last, and each group's first member."""
        is_first = np.ones(len(labels), bool)
        is_first[1:] = labels[1:] != labels[:-1]
        firsts = np.flatnonzero(is_first)
        block = aligned_zeros(p + 5, padded(len(firsts) + 1))
        block[0] = 1.0
        return cls(np.cumsum(is_first) - 1, 1.0 - is_first, block[:p], *block[p:]), firsts


@kernel_part
def _group_means(X: Floats, y: Floats, k: Floats, groups: _Groups) -> None:
    """Set each group's weight and weighted means. Running sums have no branch, however small the groups are."""
    last = len(X) - 1
    of_member, continues = groups.of_member, groups.continues
    for a in range(-1, last + 1, 4):
        # Column -1 is y. The intercept's sum is the weight.
        b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
        first, out_first = (y, groups.y) if a < 0 else (X[a], groups.X[a])
        out_second = groups.weight if b == 0 else groups.X[b]
        sum_a = sum_b = sum_c = sum_d = 0.0
        for i in range(len(of_member)):
            group = np.uint64(of_member[i])
            sum_a = sum_a * continues[i] + k[i] * first[i]
            sum_b = sum_b * continues[i] + k[i] * X[b, i]
            sum_c = sum_c * continues[i] + k[i] * X[c, i]
            sum_d = sum_d * continues[i] + k[i] * X[d, i]
            out_first[group], out_second[group] = sum_a, sum_b
            groups.X[c, group], groups.X[d, group] = sum_c, sum_d
    for j in range(len(groups.y)):
        groups.shift[j] = 1.0 / max(groups.weight[j], 1e-150)
        groups.y[j] *= groups.shift[j]
        groups.X[0, j] = 1.0
    for a in range(1, last + 1):
        for j in range(len(groups.y)):
            groups.X[a, j] *= groups.shift[j]


@kernel_part
def _take_out_effects(ratio: float, groups: _Groups, window: Window, beta: Floats) -> None:
    """Take the groups' random effects out of the normal equations, which are the window's Gram matrix and beta."""
    for j in range(len(groups.y)):
        weight = groups.weight[j]
        groups.net_weight[j] = weight / (1.0 + ratio * weight)
        groups.taken[j] = ratio * weight * groups.net_weight[j]
    weighted_gram(groups.X, groups.taken, window.factor)
    weighted_products(groups.X, groups.taken, groups.y, window.vector)
    for a in range(len(beta)):
        beta[a] -= window.vector[a]
        for b in range(a + 1):
            window.gram[a, b] -= window.factor[a, b]


@kernel_part
def _generalised_least_squares(
    units: PackedSample, effects: AreaEffects, peak: float, window: Window, beta: Floats, areas: _Groups, parts: _Groups
) -> None:
    """Set beta to (X'V^-1 X)^-1 X'V^-1 y, and leave the factor of that matrix in the window.

    With clusters, an area's members are its segments, each with the weight that its own effect leaves it.
    """
    weighted_products(units.X, window.k, units.y, beta)
    X, y, k = units.X, units.y, window.k
    for level in range(0 if effects.cluster_ratio > 0.0 else 1, 2):
        groups = areas if level else parts
        _group_means(X, y, k, groups)
        _take_out_effects((effects.ratio if level else effects.cluster_ratio) * peak, groups, window, beta)
        X, y, k = groups.X, groups.y, groups.net_weight
    for a in range(len(beta)):
        copy(window.gram[a], window.factor[a])
    cholesky(window.factor)
    cholesky_solve(window.factor, beta)


@kernel_part
def _directions(
    units: PackedSample, effects: AreaEffects, own: int, pull: float, window: Window, areas: _Groups, parts: _Groups
) -> None:
    """Put each unit's linear weight, over its distance weight, in place of the window's squared distances.

    The weights are V^-1 X (X'V^-1 X)^-1 d, plus those of the own area's effect, which has the given ``pull``.
    The window's vector holds (X'V^-1 X)^-1 d.
    """
    solved = window.vector
    direction = window.squared_distances  # free once the weights are made
    linear_predictor(units.X, solved, direction)
    linear_predictor(areas.X, solved, areas.shift)
    for j in range(len(areas.y)):
        # The y of each area is no longer needed, and takes the regression's weight on the area's effect.
        areas.y[j] = areas.shift[j] * areas.net_weight[j]
        areas.shift[j] *= -areas.taken[j] / max(areas.weight[j], 1e-150)
    areas.shift[own] += pull
    groups = areas
    if effects.cluster_ratio > 0.0:
        groups = parts
        linear_predictor(parts.X, solved, parts.shift)
        for t in range(len(areas.of_member)):
            from_area = areas.shift[areas.of_member[t]]
            parts.shift[t] = from_area - (parts.shift[t] + from_area) * parts.taken[t] / max(parts.weight[t], 1e-150)
    for i in range(len(groups.of_member)):
        direction[i] += groups.shift[np.uint64(groups.of_member[i])]


@kernel
def _fit_sites(
    units: PackedSample,
    kernel: Kernel,
    effects: AreaEffects,
    sites: Sites,
    own_groups: Ints,
    out: LocalFits,
    window: Window,
    areas: _Groups,
    parts: _Groups,
    d: Floats,
) -> None:
    p = len(units.X)
    for s, own in enumerate(own_groups):
        beta = out.beta[s]
        statistics = out.statistics[s]
        peak = centre_window(units, kernel, window, sites.coords[s], sites.skip[s], KEEP_SAME_LOCATION, statistics)
        if statistics[TOO_FAR]:
            continue
        # The window's weights are relative to the nearest unit's, and the ratios make up for that.
        _generalised_least_squares(units, effects, peak, window, beta, areas, parts)

        area_weight = peak * areas.weight[own] if effects.predicted else 0.0
        kept = 1.0 / (1.0 + effects.ratio * area_weight)
        gamma = effects.ratio * area_weight * kept
        mean_residual = areas.y[own]
        for a in range(p):
            mean_residual -= beta[a] * areas.X[a, own]
        statistics[EFFECT] = gamma * mean_residual
        beta[0] += statistics[EFFECT]

        # The Prasad-Rao terms, with the area's total distance weight in place of its sample size.
        statistics[M1] = kept
        statistics[M3] = area_weight * kept**3
        for a in range(p):
            d[a] = effects.targets[sites.area[s], a] - gamma * areas.X[a, own]
        copy(d, window.vector)
        cholesky_solve(window.factor, window.vector)
        statistics[M2] = dot(d, window.vector)

        if len(out.weights):
            count = sites.totals[s, 0]
            for a in range(p):
                window.vector[a] = sites.totals[s, a] - count * gamma * areas.X[a, own]
            cholesky_solve(window.factor, window.vector)
            pull = count * effects.ratio * peak * kept if effects.predicted else 0.0
            _directions(units, effects, own, pull, window, areas, parts)
            direction = window.squared_distances
            out.leverage[s] = add_linear_weights(window.k, direction, sites.own[s], count, out.weights[sites.row[s]])
            if sites.own[s] >= 0:
                areas.y[own] += count * (gamma - 1.0)
                statistics[AREA_SQUARES] = dot(areas.y, areas.y) / count**2


def fit_sites(part: Neighbourhood, kernel: Kernel, effects: AreaEffects, sites: Sites, rows: int) -> LocalFits:
    """Return each site's coefficients, area effect and error terms, and ``rows`` rows of linear weights."""
    units = part.units
    p = len(units.X)
    labels = effects.area[part.members]
    parts, firsts = _Groups.of(effects.segment[part.members] if effects.cluster_ratio > 0 else labels[:0], p)
    if effects.cluster_ratio > 0:
        labels = labels[firsts]
    areas, firsts = _Groups.of(labels, p)
    # An area with no unit here takes the empty group.
    known = np.append(labels[firsts], len(effects.targets))
    own_groups = known.searchsorted(sites.area)
    own_groups[known[own_groups] != sites.area] = len(firsts)
    out = LocalFits.empty(sites, rows, units.near)
    _fit_sites(units, kernel, effects, sites, own_groups, out, Window.over(units), areas, parts, np.zeros(p))
    return out
