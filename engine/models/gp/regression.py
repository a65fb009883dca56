"""The process fitted to one sample, for a continuous outcome or through a link, and its held-out predictions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.arrays import Flags, Floats
from engine.data.family import LinkFamily
from engine.data.model_data import ModelData
from engine.messages import Message
from engine.models.gp.areas import Process
from engine.models.gp.layout import Layout
from engine.models.gp.left_out import LeftOut, leave_one_out
from engine.models.gp.likelihood import LEAST_CURVATURE
from engine.models.gp.outliers import inflated_noise
from engine.models.gp.posterior import Coefficients, Evidence, Posterior
from engine.models.gp.prior import Prior
from engine.models.gp.search import Estimate
from engine.models.latent.mode import AveragedOutcomes, Outcomes, find_mode
from engine.parallel.runner import Runner

_REWEIGHINGS = 2
_VARIATIONAL_ROUNDS = 2
_MOST_VARIANCE = 30.0
"""Of a predictor on a link's scale."""


@dataclass(frozen=True, eq=False, kw_only=True)
class GpRegression:
    data: ModelData
    layout: Layout
    estimate: Estimate
    posterior: Posterior
    beta: Floats
    """A plain regression's coefficients, about which the process works."""
    messages: Sequence[Message] = ()
    adds_mean_residual: bool = False
    equivalent: str | None = None

    @property
    def shortcuts(self) -> Sequence[Message]:
        return self.layout.shortcuts

    @property
    def process(self) -> Process:
        return Process(self.layout.features, self.posterior)


def usual_noise_factors(data: ModelData, weights: Floats) -> Floats:
    """A unit of more weight counts as if it had less noise."""
    return (data.area_sums(weights) / np.maximum(data.sample_sizes, 1))[data.sample.area] / weights


def robust_noise(prior: Prior, z: Floats, usual: Floats, runner: Runner) -> Floats:
    """Return each unit's noise variance, which for an outlier is more than the usual."""
    noise = usual
    share = 1 / _REWEIGHINGS
    for done in range(_REWEIGHINGS):
        step = runner.step(done * share, (done + 1) * share)
        coefficients = Coefficients.of(Evidence(prior, 1 / noise, z), step.step(0.0, 0.35))
        left_out = leave_one_out(coefficients, step.step(0.35, 1.0))
        noise = inflated_noise(left_out.errors, left_out.variances, noise, usual)
    return noise


@dataclass(frozen=True, eq=False, kw_only=True)
class NormalRegression(GpRegression):
    usual_factors: Floats
    left_out: LeftOut

    @property
    def fitted(self) -> Floats:
        return self.data.sample.X @ self.beta + self.posterior.latent

    def level(self, errors: Floats) -> float:
        """Return the mean of some left-out errors. The process passes under outliers, and an area's mean holds them."""
        return float(np.average(errors, weights=1 / self.usual_factors))

    def predict_held_out(self, held: Flags) -> Floats:
        """The variances and the outliers' weights are held."""
        evidence = self.posterior.evidence
        line = self.data.sample.X @ self.beta
        z = np.where(held, 0.0, self.data.y - line)
        again = Posterior.of(evidence.prior, evidence.precisions * ~held, z, Runner())
        level = np.average((z - again.latent)[~held], weights=1 / self.usual_factors[~held])
        return (line + again.latent + level)[held]

    def predict_left_out_areas(self, runner: Runner) -> Floats:
        return self.data.y - self.left_out.with_area.errors + self.level(self.left_out.alone.errors)


def posterior_at_mode(prior: Prior, outcomes: Outcomes, offset: Floats, start: Floats, runner: Runner) -> Posterior:
    steps = 0

    def newton(curvatures: Floats, scores: Floats) -> tuple[Floats, Posterior]:
        nonlocal steps
        steps += 1
        precisions = np.maximum(curvatures, LEAST_CURVATURE)
        step = runner.step((steps - 1) / (steps + 3), steps / (steps + 4))
        posterior = Posterior.of(prior, precisions, scores / precisions, step)
        return posterior.latent, posterior

    return find_mode(outcomes, offset, start, newton, tolerance=1e-3).posterior


def variational_posterior(
    prior: Prior, outcomes: Outcomes, offset: Floats, runner: Runner
) -> tuple[Posterior, AveragedOutcomes]:
    """Return the normal posterior under which the expected scores balance the prior (Opper and Archambeau 2009).

    Laplace's is centred on the mode. Averaged over its spread, that gives too many of a rare event.
    """
    share = 1 / (_VARIATIONAL_ROUNDS + 1)
    posterior = posterior_at_mode(prior, outcomes, offset, np.zeros(len(offset)), runner.step(0.0, share))
    for done in range(1, _VARIATIONAL_ROUNDS + 1):
        step = runner.step(done * share, (done + 1) * share)
        precisions = posterior.evidence.precisions
        left_out = leave_one_out(posterior.coefficients, step.step(0.0, 0.2))
        without_unit = np.clip(left_out.variances - 1 / precisions, 1e-9, _MOST_VARIANCE)
        averaged = AveragedOutcomes(outcomes.family, outcomes.y, outcomes.weights, 1 / (1 / without_unit + precisions))
        posterior = posterior_at_mode(prior, averaged, offset, posterior.latent, step.step(0.2, 1.0))
    return posterior.refined(runner.step(1.0, 1.0)), averaged


@dataclass(frozen=True, eq=False, kw_only=True)
class LinkRegression(GpRegression):
    outcomes: AveragedOutcomes
    offset: Floats
    """Of each sampled unit: the log exposure, and the plain regression's line."""

    @cached_property
    def left_out(self) -> LeftOut:
        return LeftOut.of(self.posterior, Runner())

    @property
    def family(self) -> LinkFamily:
        return self.outcomes.family

    @property
    def eta(self) -> Floats:
        return self.offset + self.posterior.latent

    def predict_held_out(self, held: Flags) -> Floats:
        """The hyperparameters are held, and so is each predictor's variance."""
        start = np.zeros(len(held))
        again = posterior_at_mode(self.posterior.prior, self.outcomes.without(held), self.offset, start, Runner())
        return self.family.mean(self.offset + again.latent, self.outcomes.variances)[held]

    def predict_left_out_areas(self, runner: Runner) -> Floats:
        evidence = self.posterior.evidence
        left_out = self.left_out.with_area
        variances = np.clip(left_out.variances - 1 / evidence.precisions, 0.0, _MOST_VARIANCE)
        return self.family.mean(self.offset + evidence.z - left_out.errors, variances)
