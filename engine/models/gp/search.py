"""Estimating the variances, the ranges and the scale's power, by restricted likelihood.

A large sample's likelihood is the sum of those of a few blocks: a composite likelihood (Varin, Reid and Firth 2011).
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from engine.arrays import Flags, Floats, Ints
from engine.data.family import POISSON, Poisson
from engine.models.gp.ascent import Box, Summit, climb
from engine.models.gp.covariance import Hyperparameters
from engine.models.gp.likelihood import Block, LaplaceLikelihood, NormalLikelihood, Slopes
from engine.models.gp.outliers import inflated_noise
from engine.models.gp.points import Features, Points
from engine.models.latent.mode import Outcomes
from engine.numerics.search import refine
from engine.parallel.runner import Runner

REACHES = (0.03, 30.0)
SHORT_REACHES = (0.001, 2.0)
POWERS = (-0.5, 2.0)
_FIRST_POWERS = (0.0, 0.25, 0.5, 0.75, 1.0)
"""The search starts from the one that a plain regression prefers."""
MOST_STRETCH = 2.0
_USUAL_GEOMETRY = np.array([np.log(0.5), np.log(0.1), 0.0, 0.0])
_GEOMETRY_DEVIATIONS = np.array([1.5, 2.0, 0.5, 0.5])
"""Of normal priors on the logarithms of the two ranges, and on the anisotropy. They decide where the data cannot."""
_LEAST_NOISE = 1e-6
_TOLERANCE = 0.02
_ROUGH_TOLERANCE = 0.5
"""Of log likelihood, for a climb that another will follow."""
_CLEAR_GAIN = 2.0
_BEYOND_DOUBT = 20.0
"""Of log likelihood."""
_MOST_ROUNDS = 6
_SHORT = -9
_AREA = -8
_NOISE = -6
_POWER = -1
_GEOMETRY = slice(-5, -1)
_LOG_DISPERSIONS = (-4.0, -2.0, -1.0, 0.0, 1.5, 3.0)
_OVERDISPERSED_FROM = 2.71 / 2


@dataclass(frozen=True, eq=False)
class Estimate:
    hyper: Hyperparameters
    power: float
    gains: Floats
    """The log likelihood that is lost without each coefficient's surface."""
    converged: bool

    @property
    def varies(self) -> Flags:
        """Whether each coefficient clearly varies over the map."""
        return self.gains > _CLEAR_GAIN


@dataclass(frozen=True, eq=False)
class _Evaluation:
    """The blocks' likelihoods, and the prior of the ranges and the anisotropy."""

    point: Floats
    values: Sequence[float]
    block_slopes: Callable[[], Sequence[Slopes]]

    @property
    def _prior_scores(self) -> Floats:
        return (self.point[_GEOMETRY] - _USUAL_GEOMETRY) / _GEOMETRY_DEVIATIONS

    @property
    def value(self) -> float:
        return float(sum(self.values) - self._prior_scores @ self._prior_scores / 2)

    @cached_property
    def slopes(self) -> Slopes:
        parts = self.block_slopes()
        gradient = np.sum([part.gradient for part in parts], axis=0)
        information = np.sum([part.information for part in parts], axis=0)
        gradient[_GEOMETRY] -= self._prior_scores / _GEOMETRY_DEVIATIONS
        information[_GEOMETRY, _GEOMETRY] += np.diag(_GEOMETRY_DEVIATIONS**-2)
        return Slopes(gradient, information)


class _Search(ABC):
    """A point of the search is the vector of the hyperparameters, and then the power."""

    def __init__(self, features: Features, points: Points, rows: Sequence[Ints], runner: Runner) -> None:
        self.rows = rows
        self.runner = runner
        self.blocks = [Block(points[some], features.term_of_column) for some in rows]
        self.evaluations = 0
        p = points.X.shape[1]
        self.template = Hyperparameters(
            surfaces=np.append(0.2, np.full(p - 1, 0.05 / max(p - 1, 1))),
            smooths=np.full(len(features.bends) + p - 1, 0.02 / max(p - 1, 1)),
            short=0.1,
            area=0.05,
            cluster=0.05 * features.has_clusters,
            noise=0.4,
            reach=float(np.exp(_USUAL_GEOMETRY[0])),
            short_reach=float(np.exp(_USUAL_GEOMETRY[1])),
        )

    def box(self, least_noise: float, most_noise: float, largest: float) -> Box:
        latent = np.where(self.template.variances[:-1] > 0, largest, 0.0)
        shortest, longest = np.log([REACHES, SHORT_REACHES]).T
        stretches = np.full(2, MOST_STRETCH)
        lower = np.concatenate([0 * latent, [least_noise], shortest, -stretches, [POWERS[0]]])
        upper = np.concatenate([latent, [most_noise], longest, stretches, [POWERS[1]]])
        return Box(lower, upper, np.append(np.full(len(latent) + 1, np.inf), [1.0, 1.0, 0.5, 0.5, 0.5]))

    def evaluate(self, point: Floats) -> _Evaluation:
        self.evaluations += 1
        self.runner.report(self.evaluations / (self.evaluations + 15))
        return self._evaluate(point, self.template.at(point[:_POWER]))

    @abstractmethod
    def _evaluate(self, point: Floats, hyper: Hyperparameters) -> _Evaluation: ...

    def _gain(self, summit: Summit[_Evaluation], box: Box, term: int) -> float:
        """Return the log likelihood that is lost without one coefficient's surface.

        The level varies through the short-range surface too, and area effects take over from both. Other terms may
        make up for the loss, so they are estimated again where that could change the finding.
        """
        dropped = [term] if term else [term, _SHORT]
        if not summit.point[dropped].any():
            return 0.0
        without = summit.point.copy()
        if term == 0:
            without[_AREA] += without[dropped].sum()
        for place in dropped:
            without[place] = 0.0
            box = box.fixing(place, 0.0)
        gain = summit.evaluation.value - self.evaluate(without).value
        if _CLEAR_GAIN < gain < _BEYOND_DOUBT:
            return summit.evaluation.value - climb(self.evaluate, without, box, _ROUGH_TOLERANCE).evaluation.value
        return gain

    def estimate(self, summit: Summit[_Evaluation], box: Box) -> Estimate:
        hyper = self.template.at(summit.point[:_POWER])
        power = float(summit.point[_POWER])
        gains = [self._gain(summit, box.fixing(_POWER, power), term) for term in range(len(hyper.surfaces))]
        return Estimate(hyper, power, np.array(gains), summit.converged)


class NormalSearch(_Search):
    """``response(power)`` is the outcome on that scale, over its slope's geometric mean and its residuals' spread."""

    def __init__(
        self,
        features: Features,
        points: Points,
        rows: Sequence[Ints],
        runner: Runner,
        response: Callable[[float], Floats],
        usual_factors: Floats,
    ) -> None:
        super().__init__(features, points, rows, runner)
        self.response = response
        self.usual_factors = [usual_factors[some] for some in rows]
        self.noise_factors = self.usual_factors
        self.latest: list[NormalLikelihood] = []

    def _evaluate(self, point: Floats, hyper: Hyperparameters) -> _Evaluation:
        power = point[_POWER]
        z = self.response(power)
        parts = zip(self.blocks, self.rows, self.noise_factors, strict=True)
        likelihoods = [NormalLikelihood(block, hyper, z[rows], factors) for block, rows, factors in parts]

        def slopes() -> list[Slopes]:
            self.latest = likelihoods
            by_power = (self.response(power + 1e-3) - self.response(power - 1e-3)) / 2e-3
            return [each.slopes(by_power[rows]) for each, rows in zip(likelihoods, self.rows, strict=True)]

        return _Evaluation(point, [each.value for each in likelihoods], slopes)

    def _reweigh(self, noise: float) -> None:
        renewed = []
        for likelihood, factors, usual in zip(self.latest, self.noise_factors, self.usual_factors, strict=True):
            variances = 1 / np.maximum(likelihood.regression.P.diagonal(), 1e-12)
            errors = likelihood.regression.alpha * variances
            renewed.append(inflated_noise(errors, variances, noise * factors, noise * usual) / noise)
        self.noise_factors = renewed

    def _robust_summit(self, point: Floats, box: Box) -> Summit[_Evaluation]:
        """Climb, give outliers their own noise, and climb again, until the usual noise settles."""
        summit = climb(self.evaluate, point, box, _ROUGH_TOLERANCE)
        for rounds in range(_MOST_ROUNDS):
            noise = self.template.at(summit.point[:_POWER]).noise
            self._reweigh(noise)
            summit = climb(self.evaluate, summit.point, box, _TOLERANCE if rounds else _ROUGH_TOLERANCE)
            if rounds and self.template.at(summit.point[:_POWER]).noise > 0.9 * noise:
                break
        return summit

    def best(self, *, free_power: bool, least_gain: float) -> Estimate:
        """A power other than 1 stays only if it gains ``least_gain``, as far as the likelihood's curvature tells."""
        box = self.box(_LEAST_NOISE, 1e3, 1e7)
        plain = box.fixing(_POWER, 1.0)
        power = min(_FIRST_POWERS, key=lambda each: self.response(each).var()) if free_power else 1.0
        summit = self._robust_summit(np.append(self.template.vector, power), box if free_power else plain)
        gain = (summit.point[_POWER] - 1) ** 2 * _profile_information(summit.evaluation.slopes.information) / 2
        if free_power and gain < least_gain:
            summit = self._robust_summit(summit.point, plain)
        return self.estimate(summit, box)


def _profile_information(information: Floats) -> float:
    """Return the information on the power, with the noise variance following it."""
    return float(
        information[_POWER, _POWER] - information[_POWER, _NOISE] ** 2 / (information[_NOISE, _NOISE] + 1e-300)
    )


class LaplaceSearch(_Search):
    def __init__(
        self,
        features: Features,
        points: Points,
        rows: Sequence[Ints],
        runner: Runner,
        outcomes: Outcomes,
        offset: Floats,
    ) -> None:
        super().__init__(features, points, rows, runner)
        self.outcomes = outcomes
        self.offset = offset
        self.latents: list[Floats] = [np.zeros(len(some)) for some in rows]

    def _evaluate(self, point: Floats, hyper: Hyperparameters) -> _Evaluation:
        outcomes = self.outcomes
        likelihoods = [
            LaplaceLikelihood(block, hyper, outcomes[rows], self.offset[rows], start)
            for block, rows, start in zip(self.blocks, self.rows, self.latents, strict=True)
        ]

        def slopes() -> list[Slopes]:
            self.latents = [each.mode.latent for each in likelihoods]
            return [each.slopes() for each in likelihoods]

        return _Evaluation(point, [each.value for each in likelihoods], slopes)

    def _best_dispersion(self, point: Floats) -> Poisson:
        def loss(log_dispersion: float) -> float:
            self.outcomes = replace(self.outcomes, family=Poisson(float(np.exp(log_dispersion))))
            return -self.evaluate(point).value

        return Poisson(float(np.exp(refine(loss, _LOG_DISPERSIONS, [loss(each) for each in _LOG_DISPERSIONS], 0.05))))

    def best(self) -> Estimate:
        """Afterwards, ``outcomes`` has the family with its dispersion, if a likelihood-ratio test finds any."""
        box = self.box(0.0, 0.0, 50.0).fixing(_POWER, 1.0)
        start = np.append(self.template.vector, 1.0)
        summit = climb(self.evaluate, start, box, _TOLERANCE)
        if self.outcomes.family != POISSON:
            return self.estimate(summit, box)
        plain = self.outcomes
        point = np.clip(start, box.lower, box.upper)
        for _ in range(2):
            self.outcomes = replace(plain, family=self._best_dispersion(point))
            overdispersed = climb(self.evaluate, point, box, _TOLERANCE)
            point = overdispersed.point
        if overdispersed.evaluation.value - summit.evaluation.value > _OVERDISPERSED_FROM:
            return self.estimate(overdispersed, box)
        self.outcomes = plain
        return self.estimate(summit, box)
