"""Influence functions: how much each unit's outcome moves an indicator (Deville 1999). Each is up to a constant."""

import numpy as np

from engine.arrays import Floats
from engine.indicators.names import quantile_order

AVERAGES = ("mean", "poverty_rate", "poverty_gap")
"""The indicators that are a mean over units, and so need no order."""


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
    if name == "quintile_share":
        return _quintile_share(y, ordered)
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


def _quintile_share(y: Floats, ordered: Floats) -> tuple[float, Floats]:
    """The top fifth's mean has the influence 5 (y - q80)+, and the bottom fifth's -5 (q20 - y)+."""
    low, high = np.quantile(ordered, [0.2, 0.8])
    top = high + 5 * np.maximum(ordered - high, 0.0).mean()
    bottom = low - 5 * np.maximum(low - ordered, 0.0).mean()
    if bottom <= 0:
        return np.nan, np.full(y.shape, np.nan)
    ratio = top / bottom
    return float(ratio), 5 * (np.maximum(y - high, 0.0) + ratio * np.maximum(low - y, 0.0)) / bottom
