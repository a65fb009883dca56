"""What every estimator of the error of area means returns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats


@dataclass(frozen=True)
class MeanErrors:
    """On the model's scale. The MSE is NaN where it cannot be estimated."""

    mse: Floats
    df: Floats
    """The degrees of freedom of Student's t."""

    @classmethod
    def normal(cls, mse: Floats) -> MeanErrors:
        return cls(mse, np.full(len(mse), np.inf))
