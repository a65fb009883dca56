"""Each area's true figures, straight from its units. No estimator shares this code, so a fault in one shows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from engine.arrays import Floats
from engine.data.study import Study
from engine.simulation.blocks import rows_by_group


def true_values(study: Study, indicators: Sequence[str], threshold: float | None = None) -> Floats:
    """Return (indicators, areas), from the outcome that a frame of units holds. A unit counts once for each person."""
    frame = study.frame
    assert frame is not None and frame.truth is not None and frame.counts is None
    persons = np.ones(len(frame.area)) if frame.persons is None else frame.persons
    truth = np.empty((len(indicators), len(study.areas)))
    for j, rows in enumerate(rows_by_group(frame.area)):
        truth[:, j] = [_indicator(name, frame.truth[rows], persons[rows], threshold) for name in indicators]
        if frame.exposure is not None and "rate" in indicators:
            truth[list(indicators).index("rate"), j] /= frame.exposure[rows].sum()
    return truth


def _indicator(name: str, y: Floats, persons: Floats, threshold: float | None) -> float:
    match name:
        case "mean":
            return float(np.average(y, weights=persons))
        case "total" | "rate":
            return float(np.sum(persons * y))
        case "poverty_rate":
            assert threshold is not None
            return float(np.average(y < threshold, weights=persons))
        case "poverty_gap":
            assert threshold is not None
            return float(np.average(np.maximum(1 - y / threshold, 0), weights=persons))
        case "gini":
            return _gini(y, persons)
        case "quintile_share":
            return _quintile_share(y, persons)
        case "median":
            return _quantile(y, persons, 0.5)
    return _quantile(y, persons, float(name.removeprefix("q")) / 100)


def _gini(y: Floats, persons: Floats) -> float:
    """Return the mean absolute difference between two persons, over twice the mean."""
    total = persons @ y
    if total <= 0:
        return np.nan
    order = np.argsort(y)
    y = y[order]
    persons = persons[order]
    poorer = np.cumsum(persons) - persons
    richer = persons.sum() - np.cumsum(persons)
    return float((persons * (poorer - richer)) @ y / (persons.sum() * total))


def _quintile_share(y: Floats, persons: Floats) -> float:
    """Return the mean above the 80th percentile, over the mean at or below the 20th."""
    poorest = y <= _quantile(y, persons, 0.2)
    richest = y > _quantile(y, persons, 0.8)
    bottom = np.average(y[poorest], weights=persons[poorest])
    top = np.average(y[richest], weights=persons[richest]) if richest.any() else y.max()
    return float(top / bottom) if bottom > 0 else np.nan


def population_median(study: Study) -> float:
    frame = study.frame
    assert frame is not None and frame.truth is not None
    return _quantile(frame.truth, np.ones(len(frame.area)) if frame.persons is None else frame.persons, 0.5)


def _quantile(y: Floats, persons: Floats, share: float) -> float:
    """Invert the step distribution, averaging where it is flat (type 2 of Hyndman and Fan 1996)."""
    order = np.argsort(y)
    cumulative = np.cumsum(persons[order])
    position = share * cumulative[-1]
    lower = np.searchsorted(cumulative[:-1], position, side="left")
    upper = np.searchsorted(cumulative[:-1], position, side="right")
    return float((y[order[lower]] + y[order[upper]]) / 2)
