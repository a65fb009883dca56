"""The scale on which a model describes the outcome."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from engine.arrays import Floats


class Transform(ABC):
    """A rising function t. The model describes t(y), and every figure is reported on the scale of y."""

    name: ClassVar[str]
    is_linear: ClassVar[bool] = False
    """Whether a mean of t(y) gives the mean of y, so that no smearing is needed."""

    @abstractmethod
    def forward(self, y: Floats) -> Floats:
        """Return t(y)."""

    @abstractmethod
    def inverse(self, z: Floats) -> Floats:
        """Return the y at which t(y) = z."""

    @abstractmethod
    def slope(self, y: Floats) -> Floats:
        """Return t'(y), which carries an error from the outcome's scale to the model's."""

    @abstractmethod
    def smeared(self, predictions: Floats, residuals: Floats, shares: Floats, level_variance: float) -> Floats:
        """Return sum_k shares_k E t^-1(prediction + residual_k + u) for each prediction (Duan 1983).

        u is normal with the variance of the area's level. That is negative where the residuals' mean is the noisier.
        """

    @abstractmethod
    def shifted_sums(self, sum_of: Callable[[Floats], Floats], predictions: Floats, residuals: Floats) -> Floats:
        """Return, for each residual r, a weighted sum of t^-1(prediction + r) over the predictions.

        ``sum_of`` turns one value for each prediction into one sum for each residual.
        """


@dataclass(frozen=True)
class Identity(Transform):
    name = "none"
    is_linear = True

    def forward(self, y: Floats) -> Floats:
        return np.asarray(y, float)

    def inverse(self, z: Floats) -> Floats:
        return z

    def slope(self, y: Floats) -> Floats:
        return np.ones_like(y)

    def smeared(self, predictions: Floats, residuals: Floats, shares: Floats, level_variance: float) -> Floats:
        return predictions + shares @ residuals

    def shifted_sums(self, sum_of: Callable[[Floats], Floats], predictions: Floats, residuals: Floats) -> Floats:
        return sum_of(predictions) + sum_of(np.ones(len(predictions))) * residuals


@dataclass(frozen=True)
class Log(Transform):
    name = "log"

    def forward(self, y: Floats) -> Floats:
        return np.log(y)

    def inverse(self, z: Floats) -> Floats:
        return np.exp(z)

    def slope(self, y: Floats) -> Floats:
        return 1 / y

    def smeared(self, predictions: Floats, residuals: Floats, shares: Floats, level_variance: float) -> Floats:
        return np.exp(predictions) * (shares @ np.exp(residuals) * np.exp(level_variance / 2))

    def shifted_sums(self, sum_of: Callable[[Floats], Floats], predictions: Floats, residuals: Floats) -> Floats:
        return sum_of(np.exp(predictions)) * np.exp(residuals)


IDENTITY = Identity()
