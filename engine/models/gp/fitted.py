"""A fitted process, carried over the frame: its figures and their errors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from engine.arrays import Floats
from engine.data.model_data import ModelData
from engine.indicators.means import AreaPredictor
from engine.indicators.names import Figures
from engine.indicators.smearing import POOL_WORTH, Smearing, with_census_means
from engine.messages import Message, note
from engine.models.gp.areas import AreaVariances, frame_means
from engine.models.gp.calibration import Calibration
from engine.models.gp.regression import LinkRegression, NormalRegression
from engine.models.gp.report import gp_report
from engine.models.latent.mode import offsets
from engine.models.latent.predictive import Predictive, Shifts, UnitPredictors
from engine.models.options import PAPERS_ERRORS, FitOptions
from engine.models.protocol import Errors, ModelReport
from engine.parallel.runner import Runner
from engine.uncertainty.indicator_errors import ShapeUncertainty, indicator_mse
from engine.uncertainty.intervals import skewness_of_means
from engine.uncertainty.linearised import excess_slope_variance
from engine.uncertainty.variance_function import effective_sample_sizes


def _about_method(options: FitOptions) -> list[Message]:
    if options.mse == "corrected":
        return []
    kind = "plain" if options.mse in PAPERS_ERRORS else "corrected"
    return [note("posterior_errors", f"gp has no {options.mse} error. These are its posterior's, {kind}.")]


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedNormal:
    regression: NormalRegression
    options: FitOptions
    length_unit: str
    predicted: Floats
    """For each row of the frame, on the model's scale."""
    area_surfaces: Floats
    variances: AreaVariances

    @classmethod
    def of(cls, regression: NormalRegression, options: FitOptions, length_unit: str, runner: Runner) -> FittedNormal:
        data = regression.data
        latent, area_surfaces = frame_means(regression.process, data, runner.step(0.0, 0.5, "Predicting every unit"))
        predicted = data.frame.X @ regression.beta + latent
        within_sample = np.clip(predicted, data.y.min(), data.y.max())
        slopes = 1 / data.transform.slope(data.transform.inverse(within_sample))
        variances = AreaVariances.of(
            regression.process, data, predicted, slopes, runner.step(0.5, 1.0, "Finding errors")
        )
        return cls(
            regression=regression,
            options=options,
            length_unit=length_unit,
            predicted=predicted,
            area_surfaces=area_surfaces,
            variances=variances,
        )

    @property
    def data(self) -> ModelData:
        return self.regression.data

    @cached_property
    def calibration(self) -> Calibration:
        return Calibration.of(self.regression)

    @cached_property
    def _level(self) -> float:
        return self.regression.level(self.regression.left_out.alone.errors)

    @cached_property
    def _unit_variances(self) -> Floats:
        """Of a unit's outcome about its prediction, apart from the area's own error."""
        return self.calibration.noise + self.variances.within

    @cached_property
    def smearing(self) -> Smearing:
        data = self.data
        scores = self.calibration.scores
        n = data.sample_sizes
        return Smearing(
            predictions=AreaPredictor(data, "plugin", self.regression.fitted, self.predicted),
            residuals=self.regression.left_out.alone.errors,
            levels=np.full(data.m, self._level),
            borrows=n < 2,
            own_weights=n / (n + POOL_WORTH),
            pooled=np.sort(scores - scores.mean()) / (scores.std() or 1.0),
            deviations=np.sqrt(self._unit_variances),
        )

    def estimates(self, names: Sequence[str], runner: Runner) -> Figures:
        data = self.data
        if data.transform.is_linear:
            means = self.smearing.predictions.means + (1 - data.sampling_fraction) * self._level
        else:
            means = self.smearing.means(self.variances.of_mean)
        figures = {"mean": with_census_means(data, means)}
        return figures | self.smearing.indicators(names, self.options.threshold, runner) if names else figures

    def _level_mse(self) -> tuple[Floats, Floats]:
        """Return (1 - f)**2 (c_j V_j + the outliers' part) + (N - n) noise / N**2, and its df."""
        data = self.data
        nonsampled = (1 - data.sampling_fraction) ** 2
        if self.options.mse in PAPERS_ERRORS:
            noise = self.regression.posterior.prior.hyper.noise
            return nonsampled * self.variances.of_mean + data.nonsampled_variance_factor * noise, np.full(
                data.m, np.inf
            )
        calibration = self.calibration
        level = calibration.factors * self.variances.of_mean + calibration.outlier_variance / len(data.y)
        return nonsampled * level + data.nonsampled_variance_factor * calibration.noise, calibration.df

    def _shape_uncertainty(self) -> ShapeUncertainty:
        data = self.data
        alone = self.regression.left_out.alone
        predictions = replace(self.smearing.predictions, fitted=data.y - alone.errors)
        return ShapeUncertainty(
            own_sizes=effective_sample_sizes(data, predictions.shares),
            pooled_size=self.calibration.prior_df + 1,
            excess_slope=excess_slope_variance(predictions, self._unit_variances[data.sample.area]),
            prediction_noise=np.zeros(data.m),
        )

    def errors(self, names: Sequence[str], estimates: Figures, runner: Runner) -> Errors:
        data = self.data
        level_mse, df = self._level_mse()
        mse = {"mean": level_mse}
        nonlinear = [*names] if data.transform.is_linear else [*names, "mean"]
        is_corrected = self.options.mse not in PAPERS_ERRORS
        if nonlinear:
            threshold = self.options.threshold
            found, added = indicator_mse(
                self.smearing, level_mse, self._shape_uncertainty(), nonlinear, threshold, runner
            )
            mse |= {name: found[name] + is_corrected * added[name] for name in nonlinear}
        skewness = is_corrected * skewness_of_means(self.regression.left_out.alone.errors, data.sample_sizes * 1.0)
        return Errors(mse, df, skewness=skewness, messages=_about_method(self.options))

    def report(self) -> ModelReport:
        regression = self.regression
        usual = regression.posterior.prior.hyper.noise * regression.usual_factors
        weights = usual * regression.posterior.evidence.precisions
        report = gp_report(regression, regression.fitted, self.area_surfaces, self.length_unit)
        return replace(report, unit_columns={"outlier_weight": weights})


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedLink:
    regression: LinkRegression
    options: FitOptions
    length_unit: str
    predictive: Predictive
    area_surfaces: Floats

    @classmethod
    def of(cls, regression: LinkRegression, options: FitOptions, length_unit: str, runner: Runner) -> FittedLink:
        data = regression.data
        family = regression.family
        latent, area_surfaces = frame_means(regression.process, data, runner.step(0.0, 0.5, "Predicting every unit"))
        eta = offsets(data.frame) + data.frame.X @ regression.beta + latent
        step = runner.step(0.5, 1.0, "Finding errors")
        variances = AreaVariances.of(regression.process, data, eta, family.mean_slope(eta), step)
        predictive = Predictive(
            data=data,
            family=family,
            frame=UnitPredictors(eta, variances.within[data.frame.area]),
            sample=UnitPredictors(regression.eta, variances.within[data.sample.area]),
            shifts=Shifts.normal(variances.of_mean),
        )
        return cls(
            regression=regression,
            options=options,
            length_unit=length_unit,
            predictive=predictive,
            area_surfaces=area_surfaces,
        )

    @property
    def data(self) -> ModelData:
        return self.regression.data

    def estimates(self, names: Sequence[str], runner: Runner) -> Figures:
        return {"mean": self.predictive.means}

    def errors(self, names: Sequence[str], estimates: Figures, runner: Runner) -> Errors:
        limits = self.predictive.limits(estimates["mean"])
        df = np.full(self.data.m, np.inf)
        return Errors({"mean": self.predictive.mse}, df, limits=limits, messages=_about_method(self.options))

    def report(self) -> ModelReport:
        family = self.regression.family
        report = gp_report(self.regression, family.mean(self.regression.eta), self.area_surfaces, self.length_unit)
        return replace(report, parameters=family.parameters | report.parameters)
