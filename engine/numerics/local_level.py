"""A local intercept on a global M-quantile line: the mean of its residuals, weighted by kernel times Huber weight."""

import numpy as np

from engine.arrays import Floats
from engine.numerics.compiled import kernel
from engine.numerics.huber import MAD, Huber, huber_weights
from engine.numerics.order_statistics import index_mask, keyed, select
from engine.numerics.restriction import Fan, stretch


@kernel
def _local_medians(K: Floats, r: Floats, keys: Floats, out: Floats) -> None:
    mask, median = index_mask(len(r)), 0.0
    for i in range(len(r)):
        keys[i] = keyed(r[i], i, mask)
    for s in range(len(K)):
        total = 0.0
        for i in range(len(r)):
            total += K[s, i]
        low, high = select(keys, K[s], 0.5 * total, median)
        out[s] = median = 0.5 * (abs(r[low]) + abs(r[high]))


def limits(K: Floats, r: Floats, scale: float, rule: Huber) -> Floats:
    """Where each site clips the residuals r: from the global scale, or from their kernel-weighted median."""
    if not rule.kernel_scale:
        return np.full(len(K), rule.c * scale)
    medians = np.zeros(len(K))
    _local_medians(K, r, np.zeros(len(r)), medians)
    return rule.c * np.maximum(medians / MAD, rule.floor)


def level_weights(K: Floats, r: Floats, q: float, scale: float, rule: Huber) -> Floats:
    """(sites, n), each row summing to 1. Times r, they give the local intercepts."""
    weights = K * huber_weights(r, q, limits(K, r, scale, rule)[:, None] if rule.kernel_scale else rule.c * scale)
    weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    return weights


@kernel
def _stretches(K: Floats, fan: Fan, shifts: Floats, q: float, limit: Floats, out: Floats) -> None:
    for s in range(len(K)):
        out[s] = stretch(fan, shifts[s], K[s], q, limit[s])


def restricted_lines(K: Floats, fan: Fan, orders: Floats, scale: float, rule: Huber) -> Floats:
    """(orders, sites, p): He's restriction about the local median line, with the global line for the spread."""
    shifts = level_weights(K, fan.residuals, 0.5, scale, rule) @ fan.residuals
    limit, kappa = limits(K, fan.residuals, scale, rule), np.zeros((len(orders), len(K)))
    for q, out in zip(orders, kappa, strict=True):
        _stretches(K, fan, shifts, float(q), limit, out)
    beta = fan.centre + kappa[:, :, None] * fan.spread
    beta[:, :, 0] += shifts
    return beta
