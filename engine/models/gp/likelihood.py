"""The restricted likelihood of some units, with its gradient and its average information.

With P the inverse covariance net of the fixed part, alpha = P z, and K_i the covariance's derivative in parameter i,

    gradient_i = (alpha'K_i alpha - tr(P K_i)) / 2        information_ij = (K_i alpha)'P (K_j alpha) / 2

(Gilmour, Thompson and Cullis 1995). For a yes or no or a count, z and its precisions are Laplace's working ones, and
the gradient allows for their moving (Rasmussen and Williams 2006, eq. 5.23).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from engine.arrays import Floats, Ints
from engine.models.gp.covariance import Hyperparameters
from engine.models.gp.left_out import UnitErrors
from engine.models.latent.mode import Outcomes, find_mode

LEAST_CURVATURE = 1e-8


@dataclass(frozen=True)
class Slopes:
    """In the hyperparameters' vector, and then in the scale's power."""

    gradient: Floats
    information: Floats


class Regression(Protocol):
    """Generalised least squares of z on the design, with the covariance K + 1 / W."""

    @property
    def log_determinant(self) -> float:
        """log |I + W K|, and that of the information on the design's coefficients."""

    @property
    def sum_of_squares(self) -> float:
        """z'P z."""

    @property
    def latent(self) -> Floats: ...

    def left_out(self) -> UnitErrors: ...

    def slopes(self, noise_factors: Floats, z_by_power: Floats, pull: Floats | None = None) -> Slopes:
        """A ``pull`` v adds v'P K_i alpha to the gradient."""


class Units(Protocol):
    """Those of one likelihood."""

    @property
    def rows(self) -> Ints: ...

    @property
    def mode_tolerance(self) -> float:
        """How near a latent predictor must come to its mode."""

    def regressions(self, hyper: Hyperparameters) -> Callable[[Floats, Floats], Regression]:
        """Return the regression at these parameters, as a function of the precisions W and of z."""


class NormalLikelihood:
    """Of a continuous outcome z. A unit's noise has the variance ``noise_factors`` times the noise parameter."""

    def __init__(self, units: Units, hyper: Hyperparameters, z: Floats, noise_factors: Floats) -> None:
        self._noise_factors = noise_factors
        noise = hyper.noise * noise_factors
        self.regression = units.regressions(hyper)(1 / noise, z)
        self.value = -float(self.regression.log_determinant + np.log(noise).sum() + self.regression.sum_of_squares) / 2

    def slopes(self, z_by_power: Floats) -> Slopes:
        """z has the given derivative in the scale's power."""
        return self.regression.slopes(self._noise_factors, z_by_power)


class LaplaceLikelihood:
    """Of a yes or no, or a count, by Laplace's approximation over the latent predictor and the coefficients."""

    def __init__(self, units: Units, hyper: Hyperparameters, outcomes: Outcomes, offset: Floats, start: Floats) -> None:
        regression_at = units.regressions(hyper)

        def newton(curvatures: Floats, scores: Floats) -> tuple[Floats, Regression]:
            precisions = np.maximum(curvatures, LEAST_CURVATURE)
            regression = regression_at(precisions, scores / precisions)
            return regression.latent, regression

        self.mode = mode = find_mode(outcomes, offset, start, newton, units.mode_tolerance)
        self.regression = mode.posterior
        self._precisions = np.maximum(mode.derivatives.curvature, LEAST_CURVATURE)
        # In this form, an error in the latent predictor changes the density only by its square.
        residuals = mode.working_scores / self._precisions - mode.latent
        penalty = self.regression.sum_of_squares - self._precisions @ residuals**2
        self.value = float(outcomes.log_likelihoods(mode.eta).sum() - (penalty + self.regression.log_determinant) / 2)

    def slopes(self) -> Slopes:
        """The noise and the power have no part in it."""
        precisions = self._precisions
        variances = (1 - 1 / (self.regression.left_out().variances * precisions)) / precisions
        through_mode = -variances * self.mode.derivatives.curvature_slope / (2 * precisions)
        zeros = np.zeros(len(precisions))
        return self.regression.slopes(zeros, zeros, through_mode)
