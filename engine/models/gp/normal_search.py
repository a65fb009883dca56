"""The search for a continuous outcome, which also chooses the scale and gives outliers their own noise."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from engine.arrays import Floats
from engine.models.gp.ascent import Box, Summit
from engine.models.gp.covariance import Hyperparameters
from engine.models.gp.likelihood import NormalLikelihood, Slopes, Units
from engine.models.gp.outliers import inflated_noise
from engine.models.gp.points import Features
from engine.models.gp.search import NOISE, POWER, Likelihoods, Peak, Search
from engine.parallel.runner import Runner

_FIRST_POWERS = (0.0, 0.25, 0.5, 0.75, 1.0)
"""The search starts from the one that a plain regression prefers."""
_LEAST_NOISE = 1e-6
_MOST_ROUNDS = 6


class NormalSearch(Search):
    """``response(power)`` is the outcome on that scale, over its slope's geometric mean and its residuals' spread."""

    def __init__(
        self,
        features: Features,
        parts: Sequence[Units],
        runner: Runner,
        response: Callable[[float], Floats],
        usual_factors: Floats,
    ) -> None:
        super().__init__(features, parts, runner)
        self.response = response
        self.usual_factors = [usual_factors[part.rows] for part in parts]
        self.noise_factors = self.usual_factors

    def _evaluate(self, point: Floats, hyper: Hyperparameters) -> Likelihoods:
        power = point[POWER]
        z = self.response(power)

        def of_part(part: Units, factors: Floats) -> NormalLikelihood:
            return NormalLikelihood(part, hyper, z[part.rows], factors)

        likelihoods = self.runner.map_locally(of_part, self.parts, self.noise_factors)

        def slopes() -> list[Slopes]:
            by_power = (self.response(power + 1e-3) - self.response(power - 1e-3)) / 2e-3
            of_parts = [by_power[part.rows] for part in self.parts]
            return self.runner.map_locally(NormalLikelihood.slopes, likelihoods, of_parts)

        return Likelihoods(point, likelihoods, slopes)

    def _reweigh(self, at: Likelihoods) -> None:
        noise = at.point[NOISE]
        renewed = []
        for likelihood, factors, usual in zip(at.likelihoods, self.noise_factors, self.usual_factors, strict=True):
            left_out = likelihood.regression.left_out()
            renewed.append(inflated_noise(left_out.errors, left_out.variances, noise * factors, noise * usual) / noise)
        self.noise_factors = renewed

    def _robust_summit(self, here: Likelihoods, box: Box) -> Summit[Likelihoods]:
        """Give outliers their own noise, and climb, until the usual noise settles."""
        for rounds in range(_MOST_ROUNDS):
            self._reweigh(here)
            summit = self.climb(here.point, box, self.tolerance if rounds else self.rough_tolerance)
            if rounds and summit.point[NOISE] > 0.9 * here.point[NOISE]:
                break
            here = summit.evaluation
        return summit

    def _from_afar(self, point: Floats, box: Box) -> Summit[Likelihoods]:
        return self._robust_summit(self.climb(point, box, self.rough_tolerance).evaluation, box)

    def peak(self, start: tuple[Hyperparameters, float] | None, *, free_power: bool, least_gain: float) -> Peak:
        """A power other than 1 must gain ``least_gain``. The ``start`` is a pilot's parameters and power, if any."""
        box = self.box(_LEAST_NOISE, 1e3, 1e7)
        plain = box.fixing(POWER, 1.0)
        if start is None:
            power = min(_FIRST_POWERS, key=lambda each: self.response(each).var()) if free_power else 1.0
            is_free = free_power
            summit = self._from_afar(np.append(self.template.vector, power), box if is_free else plain)
        else:
            point = np.clip(np.append(start[0].vector, start[1]), box.lower, box.upper)
            is_free = start[1] != 1
            summit = self._robust_summit(self.evaluate(point), box if is_free else plain)
        if free_power and not is_free and _gain_of_power(summit, is_free=False) >= least_gain:
            is_free = True
            summit = self._from_afar(summit.point, box)
        if is_free and _gain_of_power(summit, is_free=True) < least_gain:
            summit = self._from_afar(summit.point, plain)
        return Peak(summit, box)


def _gain_of_power(summit: Summit[Likelihoods], *, is_free: bool) -> float:
    """Return what the best power gains over 1, as far as the likelihood's slope and curvature tell."""
    slopes = summit.slopes
    information = _profile_information(slopes.information)
    best = summit.point[POWER] + (0.0 if is_free else slopes.gradient[POWER] / information)
    return float((best - 1) ** 2 * information / 2)


def _profile_information(information: Floats) -> float:
    """Return the information on the power, with the noise variance following it."""
    return float(information[POWER, POWER] - information[POWER, NOISE] ** 2 / (information[NOISE, NOISE] + 1e-300))
