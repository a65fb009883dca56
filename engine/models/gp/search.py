"""Estimating the variances, the ranges and the scale's power, by restricted likelihood.

A large sample's search starts where that of a pilot ends. The pilot's likelihood is the sum of those of a few parts of
the sample: a composite likelihood (Varin, Reid and Firth 2011).
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from engine.arrays import Flags, Floats
from engine.models.gp.ascent import Box, Summit, climb
from engine.models.gp.covariance import Hyperparameters
from engine.models.gp.layout import PILOT_ABOVE
from engine.models.gp.likelihood import LaplaceLikelihood, NormalLikelihood, Slopes, Units
from engine.models.gp.points import Features
from engine.parallel.runner import Runner

REACHES = (0.03, 30.0)
SHORT_REACHES = (0.001, 2.0)
POWERS = (-0.5, 2.0)
MOST_STRETCH = 2.0
_USUAL_GEOMETRY = np.array([np.log(0.5), np.log(0.1), 0.0, 0.0])
_GEOMETRY_DEVIATIONS = np.array([1.5, 2.0, 0.5, 0.5])
"""Of normal priors on the logarithms of the two ranges, and on the anisotropy. They decide where the data cannot."""
_TOLERANCE = 0.02
_ROUGH_TOLERANCE = 0.5
"""Of log likelihood. The rough one is for a climb that another will follow."""
_UNITS_A_TOLERANCE = 5000
_MOST_TOLERANCES = 20
"""A larger sample may stop further below the top: the same loss, shared by more units, moves each estimate less."""
_CLEAR_GAIN = 2.0
_BEYOND_DOUBT = 20.0
"""Of log likelihood."""
_SHORT = -9
_AREA = -8
NOISE = -6
POWER = -1
_GEOMETRY = slice(-5, -1)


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
class Likelihoods:
    """The parts' likelihoods, and the prior of the ranges and the anisotropy."""

    point: Floats
    likelihoods: Sequence[NormalLikelihood | LaplaceLikelihood]
    part_slopes: Callable[[], Sequence[Slopes]]

    @property
    def _prior_scores(self) -> Floats:
        return (self.point[_GEOMETRY] - _USUAL_GEOMETRY) / _GEOMETRY_DEVIATIONS

    @property
    def value(self) -> float:
        return float(sum(each.value for each in self.likelihoods) - self._prior_scores @ self._prior_scores / 2)

    @cached_property
    def slopes(self) -> Slopes:
        parts = self.part_slopes()
        gradient = np.sum([part.gradient for part in parts], axis=0)
        information = np.sum([part.information for part in parts], axis=0)
        gradient[_GEOMETRY] -= self._prior_scores / _GEOMETRY_DEVIATIONS
        information[_GEOMETRY, _GEOMETRY] += np.diag(_GEOMETRY_DEVIATIONS**-2)
        return Slopes(gradient, information)


def usual_start(features: Features) -> Hyperparameters:
    p = len(features.deviations)
    return Hyperparameters(
        surfaces=np.append(0.2, np.full(p - 1, 0.05 / max(p - 1, 1))),
        smooths=np.full(len(features.bends) + p - 1, 0.02 / max(p - 1, 1)),
        short=0.1,
        area=0.05,
        cluster=0.05 * features.has_clusters,
        noise=0.4,
        reach=float(np.exp(_USUAL_GEOMETRY[0])),
        short_reach=float(np.exp(_USUAL_GEOMETRY[1])),
    )


class Peak(NamedTuple):
    summit: Summit[Likelihoods]
    box: Box


class Search(ABC):
    """A point of the search is the vector of the hyperparameters, and then the power."""

    def __init__(self, features: Features, parts: Sequence[Units], runner: Runner) -> None:
        self.parts = parts
        self.runner = runner
        self.evaluations = 0
        self.template = usual_start(features)
        self.units = sum(len(part.rows) for part in parts)
        slack = float(np.clip(self.units / _UNITS_A_TOLERANCE, 1, _MOST_TOLERANCES))
        self.tolerance, self.rough_tolerance = slack * _TOLERANCE, slack * _ROUGH_TOLERANCE

    def box(self, least_noise: float, most_noise: float, largest: float) -> Box:
        latent = np.where(self.template.variances[:-1] > 0, largest, 0.0)
        shortest, longest = np.log([REACHES, SHORT_REACHES]).T
        stretches = np.full(2, MOST_STRETCH)
        lower = np.concatenate([0 * latent, [least_noise], shortest, -stretches, [POWERS[0]]])
        upper = np.concatenate([latent, [most_noise], longest, stretches, [POWERS[1]]])
        longest_step = np.append(np.full(len(latent) + 1, np.inf), [1.0, 1.0, 0.5, 0.5, 0.5])
        return Box(lower, upper, longest_step, is_variance=np.arange(len(lower)) <= len(latent))

    def evaluate(self, point: Floats) -> Likelihoods:
        self.evaluations += 1
        self.runner.report(self.evaluations / (self.evaluations + 15))
        return self._evaluate(point, self.template.at(point[:POWER]))

    @abstractmethod
    def _evaluate(self, point: Floats, hyper: Hyperparameters) -> Likelihoods: ...

    def climb(self, start: Floats, box: Box, tolerance: float) -> Summit[Likelihoods]:
        return climb(self.evaluate, start, box, tolerance, is_large=self.units > PILOT_ABOVE)

    def _gain(self, summit: Summit[Likelihoods], box: Box, term: int) -> float:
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
            return summit.evaluation.value - self.climb(without, box, _ROUGH_TOLERANCE).evaluation.value
        return gain

    def parameters(self, peak: Peak) -> tuple[Hyperparameters, float]:
        return self.template.at(peak.summit.point[:POWER]), float(peak.summit.point[POWER])

    def estimate(self, peak: Peak) -> Estimate:
        summit, box = peak
        hyper, power = self.parameters(peak)
        gains = [self._gain(summit, box.fixing(POWER, power), term) for term in range(len(hyper.surfaces))]
        return Estimate(hyper, power, np.array(gains), summit.converged)
