"""The mode of a latent normal predictor given yes/no or count outcomes, by Newton's method."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from engine.arrays import Flags, Floats, Ints
from engine.data.family import NORMAL_CHANCES, NORMAL_NODES, Derivatives, LinkFamily
from engine.data.model_data import ModelData
from engine.data.sorted_units import SortedUnits
from engine.numerics.weighted_mixed import effective_weights

Posterior = TypeVar("Posterior")

_MOST_STEPS = 60
_MOST_HALVINGS = 30
_SAFE_STEP = 0.05
"""So short a Newton step always gains, even if rounding or a shortcut hides that."""


def offsets(units: SortedUnits) -> Floats:
    """Return the logarithm of each unit's exposure, or 0."""
    return np.zeros(len(units)) if units.exposure is None else np.log(np.maximum(units.exposure, 1e-100))


@dataclass(frozen=True, eq=False)
class Outcomes:
    """The sampled outcomes with their likelihood. A unit of weight 0 is left out."""

    family: LinkFamily
    y: Floats
    weights: Floats

    def log_likelihoods(self, eta: Floats) -> Floats:
        return self.weights * self.family.log_likelihood(self.y, eta)

    def derivatives(self, eta: Floats) -> Derivatives:
        return Derivatives(*(self.weights * each for each in self.family.derivatives(self.y, eta)))

    def __getitem__(self, rows: Ints) -> Outcomes:
        return Outcomes(self.family, self.y[rows], self.weights[rows])

    def without(self, held: Flags) -> Outcomes:
        return replace(self, weights=self.weights * ~held)


@dataclass(frozen=True, eq=False)
class AveragedOutcomes(Outcomes):
    """The likelihood averaged over normal errors of the predictors. Its mode is the variational posterior's mean."""

    variances: Floats

    def log_likelihoods(self, eta: Floats) -> Floats:
        return NORMAL_CHANCES @ super().log_likelihoods(eta + np.outer(NORMAL_NODES, np.sqrt(self.variances)))

    def derivatives(self, eta: Floats) -> Derivatives:
        at_nodes = super().derivatives(eta + np.outer(NORMAL_NODES, np.sqrt(self.variances)))
        return Derivatives(*(NORMAL_CHANCES @ each for each in at_nodes))


def sampled_weights(data: ModelData) -> Floats:
    """Survey weights, if they are used, sum to each area's effective size (Rabe-Hesketh and Skrondal 2006)."""
    if data.regression_weights is None:
        return np.ones(len(data.y))
    return effective_weights(data.regression_weights, data.sample.area)


def sampled_outcomes(data: ModelData, family: LinkFamily) -> Outcomes:
    return Outcomes(family, data.y, sampled_weights(data))


@dataclass(frozen=True, eq=False)
class Mode(Generic[Posterior]):
    latent: Floats
    """f, at each sampled unit."""
    eta: Floats
    log_density: float
    """The log likelihood, less f'K^-1 f / 2."""
    derivatives: Derivatives
    posterior: Posterior
    converged: bool

    @property
    def working_scores(self) -> Floats:
        """W f + the score, which the posterior covariance turns into the mode."""
        return self.derivatives.curvature * self.latent + self.derivatives.score


def find_mode(
    outcomes: Outcomes,
    offset: Floats,
    start: Floats,
    newton: Callable[[Floats, Floats], tuple[Floats, Posterior]],
    tolerance: float = 1e-9,
) -> Mode[Posterior]:
    """Maximise the log likelihood less f'K^-1 f / 2, halving a step that lowers it (Rasmussen and Williams 2006).

    ``newton(W, b)`` returns (K^-1 + W)^-1 b, and the posterior at those curvatures.
    """
    latent = start
    alpha = np.zeros(len(start))  # K^-1 f
    density = outcomes.log_likelihoods(offset).sum() if not start.any() else -np.inf
    for steps in range(_MOST_STEPS + 1):
        derivatives = outcomes.derivatives(offset + latent)
        scores = derivatives.curvature * latent + derivatives.score
        proposed, posterior = newton(derivatives.curvature, scores)
        converged = bool(np.isfinite(density) and np.abs(proposed - latent).max() < tolerance)
        if converged or steps == _MOST_STEPS:
            break
        proposed_alpha = scores - derivatives.curvature * proposed
        for _ in range(_MOST_HALVINGS):
            trial = outcomes.log_likelihoods(offset + proposed).sum() - proposed_alpha @ proposed / 2
            if trial >= density or np.abs(proposed - latent).max() < _SAFE_STEP:
                break
            proposed = (latent + proposed) / 2
            proposed_alpha = (alpha + proposed_alpha) / 2
        latent, alpha, density = proposed, proposed_alpha, trial
    return Mode(latent, offset + latent, float(density), derivatives, posterior, converged)
