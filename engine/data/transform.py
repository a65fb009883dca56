"""The scale on which a model describes the outcome."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from engine.arrays import Flags, Floats

_NEARLY_LOG = 1e-9


class Transform(ABC):
    """A rising function t. The model describes t(y), and every figure is reported on the scale of y."""

    is_linear: ClassVar[bool] = False
    """Whether a mean of t(y) gives the mean of y, so that no smearing is needed."""

    @property
    @abstractmethod
    def parameters(self) -> dict[str, Any]:
        """Its name under ``transform``, and the numbers from which ``from_parameters`` makes it again."""

    @property
    def name(self) -> str:
        return self.parameters["transform"]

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


class ClosedFormTransform(Transform):
    """A scale on which the mean of a normal variable can be carried back by a formula."""

    @property
    def domain(self) -> str:
        """The values that it accepts, in words."""
        return "that are finite"

    @abstractmethod
    def normal_mean(self, means: Floats, variances: Floats) -> Floats:
        """Return E t^-1(z) for a normal z, which is the inverse without its bias."""


@dataclass(frozen=True)
class Identity(ClosedFormTransform):
    is_linear = True

    @property
    def parameters(self) -> dict[str, Any]:
        return {"transform": "none"}

    def forward(self, y: Floats) -> Floats:
        return np.asarray(y, float)

    def inverse(self, z: Floats) -> Floats:
        return z

    def slope(self, y: Floats) -> Floats:
        return np.ones_like(y)

    def normal_mean(self, means: Floats, variances: Floats) -> Floats:
        return means


@dataclass(frozen=True)
class Log(ClosedFormTransform):
    """t(y) = log(y + shift)."""

    shift: float = 0.0

    @property
    def parameters(self) -> dict[str, Any]:
        return {"transform": "log-shift", "shift": self.shift} if self.shift else {"transform": "log"}

    @property
    def domain(self) -> str:
        return f"above {0.0 - self.shift:g}"

    def forward(self, y: Floats) -> Floats:
        return np.log(y + self.shift)

    def inverse(self, z: Floats) -> Floats:
        return np.exp(z) - self.shift

    def slope(self, y: Floats) -> Floats:
        return 1 / (y + self.shift)

    def normal_mean(self, means: Floats, variances: Floats) -> Floats:
        return self.inverse(means + variances / 2)


@dataclass(frozen=True)
class Arcsin(ClosedFormTransform):
    """t(y) = arcsin(sqrt(y)), on which a proportion from n units has a variance near 1 / (4 n), whatever its value."""

    @property
    def parameters(self) -> dict[str, Any]:
        return {"transform": "arcsin"}

    @property
    def domain(self) -> str:
        return "from 0 to 1"

    def forward(self, y: Floats) -> Floats:
        return np.arcsin(np.sqrt(y))

    def inverse(self, z: Floats) -> Floats:
        return np.sin(np.clip(z, 0.0, np.pi / 2)) ** 2

    def slope(self, y: Floats) -> Floats:
        return 0.5 / np.sqrt(y * (1 - y))

    def normal_mean(self, means: Floats, variances: Floats) -> Floats:
        """Return E sin(z)**2 = (1 - cos(2 mean) exp(-2 variance)) / 2, with the mean kept within 0 and pi / 2."""
        return self.inverse(means) * np.exp(-2 * variances) - np.expm1(-2 * variances) / 2


@dataclass(frozen=True)
class BoxCox(Transform):
    """t(y) = ((y + shift)**power - 1) / power (Box and Cox 1964). Its inverse goes no lower than -shift."""

    power: float
    shift: float = 0.0

    @property
    def parameters(self) -> dict[str, Any]:
        return {"transform": "box-cox", "lambda": self.power, "shift": self.shift}

    def forward(self, y: Floats) -> Floats:
        power = self.power or _NEARLY_LOG
        with np.errstate(divide="ignore"):
            return np.expm1(power * np.log(y + self.shift)) / power

    def inverse(self, z: Floats) -> Floats:
        power = self.power or _NEARLY_LOG
        with np.errstate(divide="ignore"):
            return np.exp(np.log1p(np.maximum(power * z, -1.0)) / power) - self.shift

    def slope(self, y: Floats) -> Floats:
        return (y + self.shift) ** (self.power - 1)


@dataclass(frozen=True)
class Guarded(Transform):
    """A scale that goes on along its tangent beyond the largest sampled value.

    An extreme covariate or residual then moves a prediction in proportion, where an exponential would explode.
    """

    scale: Transform
    largest: float

    @property
    def parameters(self) -> dict[str, Any]:
        return self.scale.parameters | {"linear_beyond": self.largest}

    @cached_property
    def _edge(self) -> Floats:
        return self.scale.forward(np.array(self.largest))

    @cached_property
    def _slope_at_edge(self) -> Floats:
        return self.scale.slope(np.array(self.largest))

    def forward(self, y: Floats) -> Floats:
        within = np.minimum(y, self.largest)
        return self.scale.forward(within) + (y - within) * self._slope_at_edge

    def inverse(self, z: Floats) -> Floats:
        within = np.minimum(z, self._edge)
        return self.scale.inverse(within) + np.maximum(z - self._edge, 0.0) / self._slope_at_edge

    def slope(self, y: Floats) -> Floats:
        return self.scale.slope(np.minimum(y, self.largest))


IDENTITY = Identity()


def from_parameters(parameters: Mapping[str, Any], unnamed: Transform) -> Transform:
    """Return the scale that a fit's parameters name. Those of release 0.1.0 name none."""
    if "transform" not in parameters:
        return unnamed
    shift = parameters.get("shift", 0.0)
    scale = {
        "none": IDENTITY,
        "log": Log(),
        "log-shift": Log(shift),
        "box-cox": BoxCox(parameters.get("lambda", 1.0), shift),
        "arcsin": Arcsin(),
    }[parameters["transform"]]
    return Guarded(scale, parameters["linear_beyond"]) if "linear_beyond" in parameters else scale
