"""A local intercept on a global M-quantile line: delta(u) = sum_i k_i(u) w_i r_i / sum_i k_i(u) w_i.

Here r are the line's residuals and w their Huber weights. This is eq. 14 of Salvati et al. (2009) made into a
weighted mean, so that it keeps the units of y. Throughout, K holds the distance weights k(u), one site a row.
"""

import numpy as np

from engine.arrays import Floats
from engine.numerics.compiled import kernel
from engine.numerics.huber import MAD, HuberSettings, huber_weights
from engine.numerics.order_statistics import index_mask, sort_key, weighted_select
from engine.numerics.restriction import RestrictedLines, solve_kappa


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
