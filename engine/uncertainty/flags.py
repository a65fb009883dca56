"""Release flags: whether a figure may be published, and what a reader should know of it."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from engine.arrays import Flags, Floats
from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.errors import InputError
from engine.uncertainty.intervals import FRACTIONS


def check_limits(limits: Sequence[float]) -> tuple[float, float]:
    if len(limits) != 2 or not 0 < limits[0] <= limits[1] <= 5:
        raise InputError(f"cv_limits must be two rising fractions, such as 0.165,0.333 for 16.5% and 33.3%, not "
                         f"{list(limits)}.")  # fmt: skip
    return float(limits[0]), float(limits[1])


def release_flags(cv: Floats, limits: tuple[float, float]) -> NDArray[np.str_]:
    """A figure with no CV is suppressed."""
    return np.where(cv <= limits[0], "publish", np.where(cv <= limits[1], "caution", "suppress"))


def out_of_range(study: Study, name: str, values: Floats) -> Flags:
    """An outcome that is never negative in the sample is taken to be positive; one within 0 and 1, a proportion."""
    y = study.sample.y
    low = 0.0 if y.min() >= 0 or name in FRACTIONS else -np.inf
    high = 1.0 if name in FRACTIONS or (low == 0 and y.max() <= 1 and name != "total") else np.inf
    slack = 1e-12 * (1.0 if name in FRACTIONS else np.abs(y).max())
    return (values < low - slack) | (values > high + slack)


def beyond_sample(data: ModelData) -> Flags:
    """Areas whose mean covariates lie further out than 99% of sampled units do, or where most units lie beyond all.

    Distance is Mahalanobis's, from the sample's mean.
    """
    sampled = np.einsum("ua,ua->u", data.sample.X, data.sample.X)
    means, units = data.frame_means(data.frame.X), np.einsum("ua,ua->u", data.frame.X, data.frame.X)
    far = np.einsum("ja,ja->j", means, means) > np.quantile(sampled, 0.99) * (1 + 1e-9)
    return far | (data.frame_means(units > sampled.max() * (1 + 1e-9)) > 0.5)
