"""Release flags: whether a figure may be published."""

import numpy as np
from numpy.typing import NDArray

from engine.arrays import Flags, Floats
from engine.data.study import Study
from engine.indicators.names import FRACTIONS


def release_flags(cv: Floats, limits: tuple[float, float]) -> NDArray[np.str_]:
    """A figure with no CV is suppressed."""
    return np.where(cv <= limits[0], "publish", np.where(cv <= limits[1], "caution", "suppress"))


def out_of_range(study: Study, name: str, values: Floats) -> Flags:
    """Mark the figures that no population could have."""
    y = study.sample.y
    low, high = (0.0, 1.0) if name in FRACTIONS else study.family.possible_range(y)
    if name == "total":
        high = np.inf
    rounding = 1e-12 * (1.0 if name in FRACTIONS else np.abs(y).max())
    return (values < low - rounding) | (values > high + rounding)


def far_beyond_sample(study: Study, values: Floats) -> Flags:
    """Mark the amounts that lie beyond every sampled value by more than the sample's whole range."""
    y = study.sample.y
    return (values < y.min() - np.ptp(y)) | (values > y.max() + np.ptp(y))
