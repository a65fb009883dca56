"""A model fitted and swept over the sample and the frame: all that indicators and errors are made from."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from engine.arrays import Flags, Floats
from engine.data.model_data import ModelData, SortedUnits
from engine.data.study import Study
from engine.indicators.means import area_shifts, predictor_of
from engine.models.estimation import Estimation, Options, estimator
from engine.models.table import MODELS
from engine.parallel.runner import Runner
from engine.smoothers.sweep import Sweep, sweep
from engine.uncertainty.between import Between
from engine.uncertainty.spread import Freedom, Spread

LATTICE_FROM = 1e8
"""Frame units times sampled units, from which local fits are interpolated."""


@dataclass(frozen=True, eq=False)
class Analysis:
    study: Study
    data: ModelData
    model: str
    options: Options
    estimation: Estimation
    sample: Sweep
    frame: Sweep
    freedom: Freedom
    centred_sample: Floats | None
    """Sampled units' predictions at their area's centroid, when that is where the frame's units sit."""
    tolerance: Floats | None
    between: Between | None = None

    @property
    def predictor(self) -> str:
        return predictor_of(self.model, self.options)

    @property
    def log(self) -> bool:
        return self.study.log_outcome and self.model != "direct"

    @cached_property
    def shares(self) -> Floats:
        return self.data.shares(self.predictor != "plugin")

    @cached_property
    def residuals(self) -> Floats:
        return self.data.y - self.sample.values

    @cached_property
    def shifts(self) -> Floats:
        return area_shifts(self.data, self.residuals, self.predictor)

    @cached_property
    def synthetic(self) -> Floats:
        """Each area's mean prediction."""
        return self.data.frame_means(self.frame.values)

    @cached_property
    def unseen(self) -> Flags:
        """Areas whose figure takes nothing from a sample of their own, beyond its part in the regression."""
        return (self.data.sample_sizes == 0) | bool(self.options.get("synthetic"))

    @cached_property
    def spread(self) -> Spread:
        return Spread.of(self.data, self.sample.values, self.residuals, self.shares, self.freedom)

    @cached_property
    def typical(self) -> Floats:
        """Each area's mean unit variance by the variance function, before its own factor."""
        lift = self.data.area_sums(self.shares * self.residuals) * self.freedom.centred
        return self.data.frame_means(self.spread.at(self.frame.values + lift[self.data.frame.area]))

    @property
    def unit_variance(self) -> Floats:
        return self.typical * self.spread.factors


def problem_for(study: Study, model: str) -> ModelData:
    """The direct estimator reads neither the frame nor the logarithm: its frame is one blank unit an area."""
    if model != "direct":
        return ModelData.of(study)
    data = ModelData.of(replace(study, log_outcome=False), with_frame=False)
    m, p = data.m, len(study.terms)
    return replace(data, frame=SortedUnits(np.zeros((m, p)), np.arange(m), np.zeros((m, 2))))


def _tolerance(data: ModelData, model: str, options: Options, residuals: Floats) -> Floats | None:
    """What interpolation may add to a unit's prediction: 0.4% of about the area mean's standard error."""
    large = len(data.frame) * len(data.y) >= LATTICE_FROM
    if not MODELS[model].local or options["shortcuts"] == "off" or not (large or options["shortcuts"] == "on"):
        return None
    return 0.004 * np.median(np.abs(residuals)) / 0.6745 / np.sqrt(data.sample_sizes + 1)


def _at_centroids(study: Study, data: ModelData, model: str) -> SortedUnits | None:
    """The sample moved to its areas' centroids, if it has places of its own that the frame lacks and the model uses."""
    unplaced = study.frame is None or study.frame.coords is None
    if not unplaced or study.centroids is None or not (MODELS[model].local or "spline" in MODELS[model].options):
        return None
    coords = study.centroids[data.sample.area] - data.origin
    return None if np.array_equal(coords, data.sample.coords) else replace(data.sample, coords=coords)


def analyse(
    study: Study, data: ModelData, model: str, options: Options, runner: Runner, like: Analysis | None = None
) -> Analysis:
    """A bootstrap replicate gives the first fit as ``like``, borrows its degrees of freedom, and needs no weights."""
    estimation = estimator(model)(study, data, options, runner.step(0.0, 0.45, "Fitting the model"))
    smoother, weights = estimation.smoother, like is None
    shares = data.shares(predictor_of(model, options) != "plugin")
    step = runner.step(0.45, 0.55, "Predicting the sample")
    sample = sweep(smoother, data, data.sample, step, weights=weights, shares=shares)
    tolerance = _tolerance(data, model, options, data.y - sample.values)
    step = runner.step(0.55, 0.92, "Predicting every unit")
    frame = sweep(smoother, data, data.frame, step, weights=weights, tolerance=tolerance)
    moved = _at_centroids(study, data, model)
    centred = None if moved is None else sweep(smoother, data, moved, runner.step(0.92, 0.93)).values
    freedom = like.freedom if like else Freedom.of(data, sample, shares)
    analysis = Analysis(study, data, model, options, estimation, sample, frame, freedom, centred, tolerance)
    if like is not None:
        return replace(analysis, between=like.between)
    wanted = analysis.unseen.any() or options["mse"] == "bootstrap"
    if model == "direct" or not wanted or np.count_nonzero(data.sample_sizes) < 2:
        return analysis
    step = runner.step(0.93, 1.0, "Leaving out each area")
    left_out = sweep(smoother, data, moved or data.sample, step, mode="left_out", weights=True)
    if estimation.left_out_shift is not None:
        left_out.values[:] += estimation.left_out_shift
    return replace(analysis, between=Between.of(data, left_out, analysis.spread))
