"""A unit-level regression as a model: tuned, estimated, and carried over the frame."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from engine.arrays import Flags, Floats
from engine.data.model_data import ModelData
from engine.data.sorted_units import SortedUnits
from engine.data.study import Study
from engine.indicators.means import Predictor, residual_adjustments
from engine.messages import Message
from engine.models.informative_weights import with_regression_weights
from engine.models.linear.estimator import Estimator, Regression, Tuning
from engine.models.linear.fitted import FittedRegression, RegressionSetup
from engine.models.linear.prediction import WEIGHTS_AT_ONCE, WEIGHTS_KEPT, predict
from engine.models.options import FitOptions
from engine.models.protocol import FittedModel, PredictiveModel, TunedModel
from engine.models.scale_choice import check_scale_suits, on_chosen_scale
from engine.numerics.precision import FACTOR_NUMBERS_PER_AREA
from engine.parallel.resources import cores
from engine.parallel.runner import Runner


class LinearModel(PredictiveModel):
    fitted_class: ClassVar[type[FittedRegression]]

    @property
    def options(self) -> tuple[str, ...]:
        return (*super().options, "transform", "regression_weights")

    @abstractmethod
    def choose_tuning(self, study: Study, data: ModelData, options: FitOptions, runner: Runner) -> Tuning: ...

    def reads_locations(self, study: Study, options: FitOptions) -> bool:
        """Say whether a unit's prediction depends on where it lies."""
        return False

    def _prepared(self, study: Study, data: ModelData, options: FitOptions) -> tuple[ModelData, list[Message]]:
        """Return the data on the model's scale, and with the weights that its regression is to use."""
        check_scale_suits(study, options.transform)
        data, about_scale = on_chosen_scale(study, data, options.transform)
        data, about_weights = with_regression_weights(data, options)
        return data, about_scale + about_weights

    def fit(self, study: Study, options: FitOptions, runner: Runner) -> FittedModel:
        data, messages = self._prepared(study, ModelData.of(study), options)
        tuning = self.choose_tuning(study, data, options, runner.step(0.0, 0.2, "Fitting the model"))
        setup = RegressionSetup(
            options=options,
            tuning=replace(tuning, messages=[*tuning.messages, *messages]),
            is_local=self.offers.local_coefficients,
            sample_at_centroids=at_centroids(study, data) if self.reads_locations(study, options) else None,
        )
        return self.fitted_class.of(setup, data, runner.step(0.2, 1.0))

    def tune(self, study: Study, data: ModelData, options: FitOptions, runner: Runner) -> TunedModel:
        return self._tuned(study, data, options, runner)

    def _tuned(self, study: Study, data: ModelData, options: FitOptions, runner: Runner) -> TunedRegression:
        data, _ = self._prepared(study, data, options)
        tuning = self.choose_tuning(study, data, options, runner.step(0.0, 0.4))
        estimator = tuning.estimator
        regression = estimator.estimate(data, runner.step(0.4, 1.0))
        return TunedRegression(data, options.predictor, regression, estimator.for_folds(regression), tuning.parameters)

    def memory_needed(self, study: Study, options: FitOptions) -> int:
        """A fit holds a sorted copy of the frame, and a bounded share of the linear weights of a few passes."""
        n, p = study.sample.X.shape
        m = len(study.areas)
        rows = 0 if study.frame is None else len(study.frame.area)
        clusters = 0 if study.sample.cluster is None else int(study.sample.cluster.max()) + 1
        weights = min(6 * (m + clusters) * n, 3 * WEIGHTS_KEPT + 6 * WEIGHTS_AT_ONCE * cores())
        numbers = rows * (p + 10) + weights
        if self.needs.neighbours:
            numbers += FACTOR_NUMBERS_PER_AREA * m
        if options.mse == "bootstrap" and study.frame is not None and study.sizes is not None:
            numbers += 8 * int(study.sizes.sum()) * cores()
        return 8 * numbers + super().memory_needed(study, options)


def at_centroids(study: Study, data: ModelData) -> SortedUnits | None:
    """Return the sample moved to its areas' centroids, if it has places of its own that the frame lacks."""
    if study.has_located_frame or study.centroids is None:
        return None
    coords = study.centroids[data.sample.area] - data.origin
    return None if np.array_equal(coords, data.sample.coords) else replace(data.sample, coords=coords)


@dataclass(frozen=True)
class TunedRegression:
    data: ModelData
    predictor: Predictor
    regression: Regression
    estimator: Estimator
    parameters: Mapping[str, Any]
    shortcuts: Sequence[Message] = ()
    equivalent: str | None = None

    @property
    def adds_mean_residual(self) -> bool:
        return self.predictor == "adjusted"

    def predict_left_out_areas(self, runner: Runner) -> Floats:
        left_out = predict(self.regression.smoother, self.data, self.data.sample, runner, mode="left_out")
        return left_out.values + self.regression.left_out_gain(self.data)

    def predict_held_out(self, held: Flags) -> Floats:
        kept = self.data.keeping(~held)
        units = self.data.sample[held]
        smoother = self.estimator.estimate(kept, Runner()).smoother
        predictions = predict(smoother, kept, units, Runner()).values
        if self.predictor == "plugin":
            return predictions
        residuals = kept.y - predict(smoother, kept, kept.sample, Runner()).values
        return predictions + residual_adjustments(kept, residuals, self.predictor)[units.area]
