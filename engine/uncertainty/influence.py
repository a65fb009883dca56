"""Influence functions: how much each unit's outcome moves an indicator (Deville 1999). Each is up to a constant."""

import numpy as np

from engine.arrays import Floats
from engine.indicators.names import quantile_order


def influence(
    name: str, y: Floats, ordered: Floats, threshold: float, widest_reach: float = 0.05
) -> tuple[float, Floats]:
    """Return the indicator of a distribution, and the influence on it of the outcomes ``y``.

    ``ordered`` holds the distribution's sorted and equally likely values.
    """
    order = quantile_order(name)
    if order is not None:
        return _quantile(order, y, ordered, min(widest_reach, max(min(order, 1 - order) / 3, 0.01)))
    if name == "gini":
        return _gini(y, ordered)
    return float(_summand(name, ordered, threshold).mean()), _summand(name, y, threshold)


def _summand(name: str, y: Floats, threshold: float) -> Floats:
    if name == "poverty_rate":
        return (y < threshold).astype(float)
    if name == "poverty_gap":
        return np.maximum(1 - y / threshold, 0.0)
    return y


def _quantile(order: float, y: Floats, ordered: Floats, reach: float) -> tuple[float, Floats]:
    """The influence is 1[y > quantile] over the density, which comes from two neighbouring quantiles."""
    ranks = np.array([order - reach, order, order + reach]) * (len(ordered) - 1)
    low, value, high = np.interp(ranks, np.arange(len(ordered)), ordered)
    return float(value), (y > value).astype(float) * float(high - low) / (2 * reach)


def _gini(y: Floats, ordered: Floats) -> tuple[float, Floats]:
    """The influence is (E|y - Y| - Gini y) / mean."""
    mean = ordered.mean()
    count = len(ordered)
    value = (2 * np.arange(count) + 1 - count) @ ordered / (count**2 * mean)
    rank = np.searchsorted(ordered, y)
    sum_below = np.append(0.0, np.cumsum(ordered))[rank]
    distance = y * (2 * rank / count - 1) + mean - 2 * sum_below / count
    return float(value), (distance - value * y) / mean
