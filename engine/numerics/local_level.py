"""A local intercept on a global M-quantile line: delta(u) = sum_i k_i(u) w_i r_i / sum_i k_i(u) w_i.

Here r are the line's residuals and w their Huber weights. This is eq. 14 of Salvati et al. (2009) made into a
weighted mean, so that it keeps the units of y. Throughout, K holds the distance weights k(u), one site a row.
"""

from typing import NamedTuple

import numpy as np

from engine.arrays import Floats
from engine.numerics.algebra import copy, dot, line_residuals, sum_of, weighted_products
from engine.numerics.compiled import kernel
from engine.numerics.gwr import add_linear_weights, centre_window
from engine.numerics.huber import MAD, HuberSettings, huber_weights
from engine.numerics.kernels import KEEP_SAME_LOCATION, Kernel, PackedSample, Window, aligned_zeros
from engine.numerics.order_statistics import index_mask, sort_key, weighted_select
from engine.numerics.restriction import RestrictedLines, solve_kappa
from engine.numerics.sites import SCALE, TOO_FAR, LocalFits, Sites


@kernel
def _local_medians(K: Floats, r: Floats, keys: Floats, out: Floats) -> None:
    """Fill ``out`` with each site's weighted median of |r|."""
    mask = index_mask(len(r))
    for i in range(len(r)):
        keys[i] = sort_key(r[i], i, mask)
    median = 0.0
    for s in range(len(K)):
        total_weight = 0.0
        for i in range(len(r)):
            total_weight += K[s, i]
        low, high = weighted_select(keys, K[s], 0.5 * total_weight, median)
        median = 0.5 * (abs(r[low]) + abs(r[high]))
        out[s] = median


def _clipping_limits(K: Floats, r: Floats, scale: float, rule: HuberSettings) -> Floats:
    """Return where each site clips the residuals r: from the global scale, or from their kernel-weighted median."""
    if not rule.kernel_scale:
        return np.full(len(K), rule.c * scale)
    medians = np.zeros(len(K))
    _local_medians(K, r, np.zeros(len(r)), medians)
    return rule.c * np.maximum(medians / MAD, rule.floor)


def local_intercept_weights(K: Floats, r: Floats, q: float, scale: float, rule: HuberSettings) -> Floats:
    """Return (sites, n) weights, each row summing to 1. Times r, they give the local intercepts."""
    limit = _clipping_limits(K, r, scale, rule)[:, None] if rule.kernel_scale else rule.c * scale
    weights = K * huber_weights(r, q, limit)
    weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    return weights


@kernel
def _local_kappas(K: Floats, fan: RestrictedLines, intercepts: Floats, q: float, limits: Floats, out: Floats) -> None:
    for s in range(len(K)):
        out[s] = solve_kappa(fan, intercepts[s], K[s], q, limits[s])


def restricted_lines(K: Floats, fan: RestrictedLines, orders: Floats, scale: float, rule: HuberSettings) -> Floats:
    """Return (orders, sites, p) lines under He's restriction, about the local median line, with a global spread."""
    intercepts = local_intercept_weights(K, fan.residuals, 0.5, scale, rule) @ fan.residuals
    limits = _clipping_limits(K, fan.residuals, scale, rule)
    kappa = np.zeros((len(orders), len(K)))
    for q, out in zip(orders, kappa, strict=True):
        _local_kappas(K, fan, intercepts, float(q), limits, out)
    beta = fan.centre + kappa[:, :, None] * fan.spread
    beta[:, :, 0] += intercepts
    return beta


class AreaLines(NamedTuple):
    """The global line of each area."""

    beta: Floats
    q: Floats
    scale: Floats


@kernel
def _fit_sites(
    units: PackedSample,
    kernel: Kernel,
    rule: HuberSettings,
    lines: AreaLines,
    sites: Sites,
    out: LocalFits,
    window: Window,
    scratch: Floats,
    n: int,
) -> None:
    r, keys, huber, w = scratch[0], scratch[1], scratch[2], scratch[3]
    mask = index_mask(len(r))
    area = -1
    median = 0.0
    for s in range(len(sites.area)):
        statistics = out.statistics[s]
        centre_window(units, kernel, window, sites.coords[s], sites.skip[s], KEEP_SAME_LOCATION, statistics)
        if statistics[TOO_FAR]:
            continue
        is_new_line = sites.area[s] != area
        area = sites.area[s]
        if is_new_line:
            line_residuals(units.X, units.y, lines.beta[area], r)
        limit = rule.c * lines.scale[area]
        if rule.kernel_scale:
            for i in range(len(r)):
                keys[i] = sort_key(r[i], i, mask)
            low, high = weighted_select(keys, window.k, 0.5 * sum_of(window.k), median)
            median = 0.5 * (abs(r[low]) + abs(r[high]))
            limit = rule.c * max(median / MAD, rule.floor)
        if is_new_line or rule.kernel_scale:
            above, below = lines.q[area] * limit, (1.0 - lines.q[area]) * limit
            for i in range(len(r)):
                size = abs(r[i])
                huber[i] = (above if r[i] > 0.0 else below) / (size if size > limit else limit)
        total_weight = max(dot(window.k, huber), 1e-300)
        count = sites.totals[s, 0]
        level = 0.0
        for i in range(len(r)):
            level += window.k[i] * huber[i] * r[i]
            w[i] = huber[i] * (count / total_weight)
        copy(lines.beta[area], out.beta[s])
        out.beta[s, 0] += level / total_weight
        statistics[SCALE] = lines.scale[area]
        if len(out.weights):
            out.leverage[s] = add_linear_weights(window.k, w, sites.own[s], count, out.weights[sites.row[s]])
            if sites.own[s] >= 0:
                weighted_products(units.X, window.k, w, window.vector)
                for a in range(len(window.vector)):
                    out.leverage[s] -= ((sites.totals[s, a] - window.vector[a]) / count) ** 2 / n


def fit_sites(
    units: PackedSample, kernel: Kernel, rule: HuberSettings, lines: AreaLines, sites: Sites, rows: int, n: int
) -> LocalFits:
    """Return each site's line, and ``rows`` rows of the linear weights that its local intercept gives to residuals.

    The leverage allows for the global line as for one of least squares on n units: it takes off |x - local mean|^2 / n.
    """
    out = LocalFits.empty(sites, rows, units.near)
    _fit_sites(units, kernel, rule, lines, sites, out, Window.over(units), aligned_zeros(4, units.near), n)
    return out
