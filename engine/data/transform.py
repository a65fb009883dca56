"""The scale on which a model describes the outcome."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from engine.arrays import Flags, Floats


class Transform(ABC):
    """A rising function t. The model describes t(y), and every figure is reported on the scale of y."""

    name: ClassVar[str]
    is_linear: ClassVar[bool] = False
    """Whether a mean of t(y) gives the mean of y, so that no smearing is needed."""
    domain: ClassVar[str] = "that are finite"
    """The values that it accepts, in words."""

    def accepts(self, y: Floats) -> Flags:
        """Mark the values at which t is finite."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.isfinite(self.forward(y))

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
    def normal_mean(self, means: Floats, variances: Floats) -> Floats:
        """Return E t^-1(z) for a normal z, which is the inverse without its bias."""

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

    def normal_mean(self, means: Floats, variances: Floats) -> Floats:
        return means

    def smeared(self, predictions: Floats, residuals: Floats, shares: Floats, level_variance: float) -> Floats:
        return predictions + shares @ residuals

    def shifted_sums(self, sum_of: Callable[[Floats], Floats], predictions: Floats, residuals: Floats) -> Floats:
        return sum_of(predictions) + sum_of(np.ones(len(predictions))) * residuals


@dataclass(frozen=True)
class Log(Transform):
    name = "log"
    domain = "above 0"

    def forward(self, y: Floats) -> Floats:
        return np.log(y)

    def inverse(self, z: Floats) -> Floats:
        return np.exp(z)

    def slope(self, y: Floats) -> Floats:
        return 1 / y

    def normal_mean(self, means: Floats, variances: Floats) -> Floats:
        return np.exp(means + variances / 2)

    def smeared(self, predictions: Floats, residuals: Floats, shares: Floats, level_variance: float) -> Floats:
        return np.exp(predictions) * (shares @ np.exp(residuals) * np.exp(level_variance / 2))

    def shifted_sums(self, sum_of: Callable[[Floats], Floats], predictions: Floats, residuals: Floats) -> Floats:
        return sum_of(np.exp(predictions)) * np.exp(residuals)


@dataclass(frozen=True)
class Arcsin(Transform):
    """t(y) = arcsin(sqrt(y)), on which a proportion from n units has a variance near 1 / (4 n), whatever its value."""

    name = "arcsin"
    domain = "from 0 to 1"

    def forward(self, y: Floats) -> Floats:
        return np.arcsin(np.sqrt(y))

    def inverse(self, z: Floats) -> Floats:
        return np.sin(np.clip(z, 0.0, np.pi / 2)) ** 2

    def slope(self, y: Floats) -> Floats:
        return 0.5 / np.sqrt(y * (1 - y))

    def normal_mean(self, means: Floats, variances: Floats) -> Floats:
        """Return E sin(z)**2 = (1 - cos(2 mean) exp(-2 variance)) / 2, with the mean kept within 0 and pi / 2."""
        return self.inverse(means) * np.exp(-2 * variances) - np.expm1(-2 * variances) / 2

    def smeared(self, predictions: Floats, residuals: Floats, shares: Floats, level_variance: float) -> Floats:
        return self.normal_mean(predictions[:, None] + residuals, np.array(max(level_variance, 0.0))) @ shares

    def shifted_sums(self, sum_of: Callable[[Floats], Floats], predictions: Floats, residuals: Floats) -> Floats:
        return np.array([sum_of(self.inverse(predictions + residual))[k] for k, residual in enumerate(residuals)])


IDENTITY = Identity()
TRANSFORMS: dict[str, Transform] = {each.name: each for each in (IDENTITY, Log(), Arcsin())}
