"""The search for a yes or no or a count, which also looks for overdispersion."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from engine.arrays import Floats
from engine.data.family import POISSON, Poisson
from engine.models.gp.covariance import Hyperparameters
from engine.models.gp.likelihood import LaplaceLikelihood, Slopes, Units
from engine.models.gp.points import Features
from engine.models.gp.search import POWER, Likelihoods, Peak, Search
from engine.models.latent.mode import Outcomes
from engine.numerics.search import refine
from engine.parallel.runner import Runner

_LOG_DISPERSIONS = (-4.0, -2.0, -1.0, 0.0, 1.5, 3.0)
_OVERDISPERSED_FROM = 2.71 / 2


class LaplaceSearch(Search):
    def __init__(
        self, features: Features, parts: Sequence[Units], runner: Runner, outcomes: Outcomes, offset: Floats
    ) -> None:
        super().__init__(features, parts, runner)
        self.outcomes = outcomes
        self.offset = offset
        self.latents: list[Floats] = [np.zeros(len(part.rows)) for part in parts]

    def _evaluate(self, point: Floats, hyper: Hyperparameters) -> Likelihoods:
        def of_part(part: Units, start: Floats) -> LaplaceLikelihood:
            return LaplaceLikelihood(part, hyper, self.outcomes[part.rows], self.offset[part.rows], start)

        likelihoods = self.runner.map_locally(of_part, self.parts, self.latents)

        def slopes() -> list[Slopes]:
            self.latents = [each.mode.latent for each in likelihoods]
            return self.runner.map_locally(LaplaceLikelihood.slopes, likelihoods)

        return Likelihoods(point, likelihoods, slopes)

    def _best_dispersion(self, point: Floats) -> Poisson:
        def loss(log_dispersion: float) -> float:
            self.outcomes = replace(self.outcomes, family=Poisson(float(np.exp(log_dispersion))))
            return -self.evaluate(point).value

        return Poisson(float(np.exp(refine(loss, _LOG_DISPERSIONS, [loss(each) for each in _LOG_DISPERSIONS], 0.05))))

    def peak(self, pilot: Hyperparameters | None) -> Peak:
        """Afterwards, ``outcomes`` has the family with its dispersion, if a likelihood-ratio test finds any."""
        box = self.box(0.0, 0.0, 50.0).fixing(POWER, 1.0)
        start = np.append((pilot or self.template).vector, 1.0)
        summit = self.climb(start, box, self.tolerance)
        if self.outcomes.family != POISSON:
            return Peak(summit, box)
        plain = self.outcomes
        point = np.clip(start, box.lower, box.upper)
        for _ in range(1 if pilot else 2):
            self.outcomes = replace(plain, family=self._best_dispersion(point))
            overdispersed = self.climb(point, box, self.tolerance)
            point = overdispersed.point
        if overdispersed.evaluation.value - summit.evaluation.value > _OVERDISPERSED_FROM:
            return Peak(overdispersed, box)
        self.outcomes = plain
        return Peak(summit, box)
