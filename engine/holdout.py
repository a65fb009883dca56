"""Refitting on part of the sample, for cross-validation."""

from dataclasses import dataclass

import numpy as np

from engine.arrays import Flags, Floats
from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.indicators.means import area_shifts, predictor_of
from engine.models.estimation import Estimation, Options, estimator
from engine.parallel.runner import Runner
from engine.smoothers.sweep import sweep


@dataclass(frozen=True)
class Tuned:
    """A model fitted to the whole sample. Its bandwidth, knots, penalty and neighbours are held in every refit."""

    study: Study
    data: ModelData
    model: str
    options: Options
    estimation: Estimation

    @classmethod
    def of(cls, study: Study, data: ModelData, model: str, options: Options, runner: Runner) -> "Tuned":
        """``options`` come from ``engine.checking.resolve``."""
        estimation = estimator(model)(study, data, options, runner)
        return cls(study, data, model, {**options, **estimation.tuning}, estimation)

    def held_out(self, held: Flags) -> Floats:
        """Predictions for the marked units of ``problem.sample`` from the others, on the model's scale.

        They include the predictor's adjustment for the area, where the area still has units.
        """
        kept, runner = self.data.keeping(~held), Runner()
        smoother = estimator(self.model)(self.study, kept, self.options, runner).smoother
        residuals = kept.y - sweep(smoother, kept, kept.sample, runner).values
        predictor, points = predictor_of(self.model, self.options), self.data.sample[held]
        shifts = np.zeros(kept.m) if predictor == "plugin" else area_shifts(kept, residuals, predictor)
        return sweep(smoother, kept, points, runner).values + shifts[points.area]
