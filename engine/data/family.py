"""The kind of outcome, which sets its likelihood and the values that its figures can take."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from engine.arrays import Floats

NORMAL_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
NORMAL_CHANCES = _NODE_WEIGHTS / _NODE_WEIGHTS.sum()
"""With the nodes, they stand for a standard normal variable."""
_LARGEST_PREDICTOR = 200.0


class Family(ABC):
    name: ClassVar[str]

    @abstractmethod
    def possible_range(self, y: Floats) -> tuple[float, float]:
        """Return the least and the greatest value that a unit's outcome can have, given the sample's."""


@dataclass(frozen=True)
class Gaussian(Family):
    """A continuous outcome."""

    name = "gaussian"

    def possible_range(self, y: Floats) -> tuple[float, float]:
        """An outcome that is never negative in the sample is taken to be positive, and one within 0 and 1 a share."""
        if y.min() < 0:
            return -np.inf, np.inf
        return 0.0, 1.0 if y.max() <= 1 else np.inf


class Derivatives(NamedTuple):
    """Of each unit's log likelihood in its linear predictor: the first, and minus the second and the third."""

    score: Floats
    curvature: Floats
    curvature_slope: Floats


class LinkFamily(Family):
    """An outcome whose mean is the inverse of a link at the linear predictor eta."""

    link: ClassVar[str]
    figure: ClassVar[str]
    """What its area means are called."""

    @property
    def parameters(self) -> dict[str, Any]:
        return {"family": self.name, "link": self.link}

    @abstractmethod
    def log_likelihood(self, y: Floats, eta: Floats) -> Floats: ...

    @abstractmethod
    def derivatives(self, y: Floats, eta: Floats) -> Derivatives: ...

    @abstractmethod
    def predictor_at(self, mean: float) -> float:
        """Return the link."""

    @abstractmethod
    def mean(self, eta: Floats, variance: Floats | float = 0.0) -> Floats:
        """Return the expected outcome, where the linear predictor is normal about eta."""

    @abstractmethod
    def mean_slope(self, eta: Floats) -> Floats: ...

    @abstractmethod
    def stabilised(self, mean: Floats) -> Floats:
        """Return a mean on the scale where its variance is 1 / (4 n), whatever its value."""

    @abstractmethod
    def unstabilised(self, values: Floats) -> Floats: ...

    @abstractmethod
    def variance(self, mean: Floats) -> Floats:
        """Return a unit's variance, with no overdispersion."""

    @property
    def overdispersion(self) -> float:
        """The alpha by which a unit's variance gains alpha mean**2."""
        return 0.0

    @abstractmethod
    def draw(self, random: np.random.Generator, mean: Floats, units: Floats | int = 1) -> Floats:
        """Draw the mean outcome of so many units."""


@dataclass(frozen=True)
class Binomial(LinkFamily):
    """A yes or no, with the logit link."""

    name = "binomial"
    link = "logit"
    figure = "proportion"

    def possible_range(self, y: Floats) -> tuple[float, float]:
        return 0.0, 1.0

    def log_likelihood(self, y: Floats, eta: Floats) -> Floats:
        return y * eta - np.logaddexp(0.0, eta)

    def derivatives(self, y: Floats, eta: Floats) -> Derivatives:
        p = self.mean(eta)
        curvature = self.mean_slope(eta)
        return Derivatives(y - p, curvature, curvature * (1 - 2 * p))

    def predictor_at(self, mean: float) -> float:
        return float(np.log(mean / (1 - mean)))

    def mean(self, eta: Floats, variance: Floats | float = 0.0) -> Floats:
        odds_against = _exp(-eta)
        if not np.any(variance):
            return 1 / (1 + odds_against)
        factors = (np.exp(node * np.sqrt(variance)) for node in NORMAL_NODES)
        total = np.zeros_like(odds_against)
        for factor, weight in zip(factors, NORMAL_CHANCES, strict=True):
            total += weight / (1 + odds_against * factor)
        return total

    def mean_slope(self, eta: Floats) -> Floats:
        odds = np.exp(-np.abs(eta))
        return odds / (1 + odds) ** 2

    def stabilised(self, mean: Floats) -> Floats:
        return np.arcsin(np.sqrt(mean))

    def unstabilised(self, values: Floats) -> Floats:
        return np.sin(np.clip(values, 0.0, np.pi / 2)) ** 2

    def variance(self, mean: Floats) -> Floats:
        return mean * (1 - mean)

    def draw(self, random: np.random.Generator, mean: Floats, units: Floats | int = 1) -> Floats:
        trials = np.maximum(np.rint(units), 1).astype(np.int64)
        return np.asarray(random.binomial(trials, np.clip(mean, 0.0, 1.0)) / trials)


@dataclass(frozen=True)
class Poisson(LinkFamily):
    """A count, with the log link. With a dispersion alpha it is negative binomial, of variance mu + alpha mu**2."""

    dispersion: float = 0.0

    name = "poisson"
    link = "log"
    figure = "mean count"

    def possible_range(self, y: Floats) -> tuple[float, float]:
        return 0.0, np.inf

    def log_likelihood(self, y: Floats, eta: Floats) -> Floats:
        from scipy.special import gammaln  # slow to import

        alpha = self.dispersion
        if not alpha:
            return y * eta - _exp(eta) - gammaln(y + 1)
        constant = gammaln(y + 1 / alpha) - gammaln(1 / alpha) - gammaln(y + 1)
        return constant + y * (eta + np.log(alpha)) - (y + 1 / alpha) * np.log1p(alpha * _exp(eta))

    def derivatives(self, y: Floats, eta: Floats) -> Derivatives:
        mu = _exp(eta)
        inflation = 1 + self.dispersion * mu
        curvature = mu * (1 + self.dispersion * y) / inflation**2
        return Derivatives((y - mu) / inflation, curvature, curvature * (2 - inflation) / inflation)

    def predictor_at(self, mean: float) -> float:
        return float(np.log(mean))

    def mean(self, eta: Floats, variance: Floats | float = 0.0) -> Floats:
        return _exp(eta + variance / 2)

    def mean_slope(self, eta: Floats) -> Floats:
        return _exp(eta)

    def stabilised(self, mean: Floats) -> Floats:
        return np.sqrt(mean)

    def unstabilised(self, values: Floats) -> Floats:
        return np.maximum(values, 0.0) ** 2

    def variance(self, mean: Floats) -> Floats:
        return mean

    @property
    def overdispersion(self) -> float:
        return self.dispersion

    @property
    def parameters(self) -> dict[str, Any]:
        return super().parameters | {"dispersion": self.dispersion}

    def draw(self, random: np.random.Generator, mean: Floats, units: Floats | int = 1) -> Floats:
        units = np.maximum(units, 1)
        total = mean * units
        if self.dispersion:
            total = random.gamma(np.broadcast_to(units / self.dispersion, mean.shape), mean * self.dispersion)
        return np.asarray(random.poisson(total) / units)


def _exp(values: Floats) -> Floats:
    return np.exp(np.minimum(values, _LARGEST_PREDICTOR))


GAUSSIAN = Gaussian()
BINOMIAL = Binomial()
POISSON = Poisson()
FAMILIES: dict[str, Family] = {family.name: family for family in (GAUSSIAN, BINOMIAL, POISSON)}
