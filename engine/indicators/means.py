"""Area means on the model's scale: the frame's mean prediction, plus a shift from the area's residuals."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from engine.arrays import Floats
from engine.data.model_data import ModelData

CLIP = 3.0


def predictor_of(model: str, options: Mapping[str, Any]) -> str:
    return str(options.get("predictor", "adjusted" if model == "direct" else "plugin"))


def clipped(residuals: Floats) -> Floats:
    """Residuals cut at three robust scales. Where most are zero, the scale comes from their mean size."""
    size = np.abs(residuals)
    limit = CLIP * (np.median(size) / 0.6745 if np.median(size) > 1e-9 * size.mean() else 1.2533 * size.mean())
    return np.clip(residuals, -limit, limit)


def area_shifts(data: ModelData, residuals: Floats, predictor: str) -> Floats:
    """What the predictor adds to each area's mean prediction. Survey weights enter here, and only here."""
    if predictor == "plugin":
        return data.area_sums(residuals) / data.population_sizes
    return data.area_sums(data.shares(True) * (clipped(residuals) if predictor == "robust" else residuals))
