"""Each area's true figures, straight from its units. No estimator shares this code, so a fault in one shows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from engine.arrays import Floats
from engine.data.study import Study


def true_values(study: Study, indicators: Sequence[str], threshold: float | None = None) -> Floats:
    """(indicators, areas), from the outcome that the study's frame holds."""
    frame = study.frame
    assert frame is not None and frame.truth is not None
    ends = np.cumsum(np.bincount(frame.area, minlength=len(study.areas)))
    outcomes = np.split(frame.truth[np.argsort(frame.area, kind="stable")], ends[:-1])
    return np.array([[_indicator(name, y, threshold) for y in outcomes] for name in indicators])


def _indicator(name: str, y: Floats, threshold: float | None) -> float:
    match name:
        case "mean":
            return float(y.mean())
        case "total":
            return float(y.sum())
        case "poverty_rate" | "poverty_gap":
            assert threshold is not None
            return float(np.mean(y < threshold if name == "poverty_rate" else np.maximum(1 - y / threshold, 0)))
        case "gini":
            ranks = 2 * np.arange(1, len(y) + 1) - len(y) - 1
            return float(ranks @ np.sort(y) / (len(y) * y.sum())) if y.sum() > 0 else np.nan
    return float(np.quantile(y, 0.5 if name == "median" else float(name[1:]) / 100, method="averaged_inverted_cdf"))
