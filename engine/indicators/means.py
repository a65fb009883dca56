"""Area means on the model's scale: the frame's mean prediction, plus an adjustment from the area's residuals."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from engine.arrays import Floats
from engine.data.model_data import ModelData

Predictor = Literal["adjusted", "plugin", "robust"]

NORMAL_MAD = 0.6745
"""The median absolute value of a standard normal variable."""
_CLIPPED_AT = 3.0
"""Robust scales."""


def clipped(residuals: Floats) -> Floats:
    """Return residuals cut at three robust scales. Where most are zero, the scale comes from their mean size."""
    size = np.abs(residuals)
    mostly_zero = np.median(size) <= 1e-9 * size.mean()
    scale = 1.2533 * size.mean() if mostly_zero else np.median(size) / NORMAL_MAD
    return np.clip(residuals, -_CLIPPED_AT * scale, _CLIPPED_AT * scale)


def residual_shares(data: ModelData, predictor: Predictor) -> Floats:
    """Return each residual's share of its area. The plug-in predictor ignores survey weights."""
    return data.shares(weighted=predictor != "plugin")


def residual_adjustments(data: ModelData, residuals: Floats, predictor: Predictor) -> Floats:
    """Return what the predictor adds to each area's mean prediction.

    plugin adds sum(r) / N, so that sampled units count as observed. adjusted adds the weighted mean of r (Chambers and
    Dunstan 1986; Salvati et al. 2009, eq. 15). robust adds that of the clipped r.
    """
    if predictor == "plugin":
        return data.sampled_part(residuals)
    passed = clipped(residuals) if predictor == "robust" else residuals
    return data.area_sums(residual_shares(data, predictor) * passed)


@dataclass(frozen=True, eq=False)
class AreaPredictor:
    """A model's predictions, and the rule that turns them into area means."""

    data: ModelData
    predictor: Predictor
    fitted: Floats
    """The prediction for each sampled unit."""
    predicted: Floats
    """The prediction for each row of the frame."""
    cluster_weights: Floats | None = None
    """Each residual's further weight in its area's mean, through the predicted effect of its cluster."""

    @cached_property
    def shares(self) -> Floats:
        return residual_shares(self.data, self.predictor)

    @cached_property
    def residuals(self) -> Floats:
        return self.data.y - self.fitted

    @cached_property
    def mean_residuals(self) -> Floats:
        return self.data.area_sums(self.shares * self.residuals)

    @cached_property
    def mean_predictions(self) -> Floats:
        return self.data.frame_means(self.predicted)

    @cached_property
    def cluster_adjustments(self) -> Floats:
        if self.cluster_weights is None:
            return np.zeros(self.data.m)
        return self.data.area_sums(self.cluster_weights * self.residuals)

    @cached_property
    def adjustments(self) -> Floats:
        return residual_adjustments(self.data, self.residuals, self.predictor) + self.cluster_adjustments

    @property
    def means(self) -> Floats:
        return self.mean_predictions + self.adjustments
