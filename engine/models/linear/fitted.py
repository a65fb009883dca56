"""A regression carried over the sample and the frame: all that its indicators and errors are made from."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from engine.arrays import Flags, Floats
from engine.data.model_data import ModelData
from engine.data.sorted_units import SortedUnits
from engine.indicators.means import NORMAL_MAD, AreaPredictor, residual_shares
from engine.indicators.names import Figures
from engine.indicators.smearing import FEWEST_RESIDUALS, POOL_WORTH, Smearing, with_census_means
from engine.models.extrapolation import beyond_sample
from engine.models.linear import cautions
from engine.models.linear.estimator import Regression, Tuning
from engine.models.linear.prediction import Prediction, predict
from engine.models.options import PAPERS_ERRORS, FitOptions
from engine.models.protocol import Errors, ModelReport
from engine.numerics.sites import FAILED, SUPPORT
from engine.parallel.runner import Runner
from engine.uncertainty.between_areas import BetweenAreaVariance
from engine.uncertainty.bootstrap import BootstrapPopulation, Noise, bootstrap_mse, where_defined
from engine.uncertainty.cluster_variance import ClusterContrasts, ClusterVariance, about_lone_clusters
from engine.uncertainty.indicator_errors import ShapeUncertainty, indicator_mse
from engine.uncertainty.intervals import skewness_of_means
from engine.uncertainty.linear_predictor import LinearPredictor
from engine.uncertainty.linear_weights import LinearWeights
from engine.uncertainty.linearised import excess_slope_variance
from engine.uncertainty.mean_errors import MeanErrors
from engine.uncertainty.variance_function import ResidualDegreesOfFreedom, VarianceFunction, effective_sample_sizes

LATTICE_FROM = 1e8
"""Frame rows times sampled units, from which local fits are interpolated."""
_LATTICE_TOLERANCE = 0.004
"""What interpolation may add to a unit's prediction, as a share of about its area mean's standard error."""


@dataclass(frozen=True, kw_only=True)
class RegressionSetup:
    """What a fit shares with its bootstrap replicates."""

    options: FitOptions
    tuning: Tuning
    is_local: bool
    sample_at_centroids: SortedUnits | None

    def lattice_tolerance(self, data: ModelData, residuals: Floats) -> Floats | None:
        is_large = len(data.frame) * len(data.y) >= LATTICE_FROM
        wanted = {"auto": is_large, "on": True, "off": False}[self.options.shortcuts]
        if not (self.is_local and wanted):
            return None
        return _LATTICE_TOLERANCE * np.median(np.abs(residuals)) / NORMAL_MAD / np.sqrt(data.sample_sizes + 1)


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedRegression(ABC):
    setup: RegressionSetup
    data: ModelData
    regression: Regression
    sample: Prediction
    frame: Prediction
    fitted_at_centroids: Floats | None
    df: ResidualDegreesOfFreedom
    clusters: ClusterVariance | None = None
    between: BetweenAreaVariance | None = None

    @abstractmethod
    def mean_errors(self, runner: Runner) -> MeanErrors:
        """Return the analytic errors that the options name. The bootstrap falls back on the corrected ones."""

    @abstractmethod
    def level_variances(self) -> Floats:
        """Return how much each area's true level varies about its predicted one."""

    @abstractmethod
    def bootstrap_noise(self) -> Noise: ...

    def smearing_levels(self) -> Floats:
        """Return what an unsampled unit of each area adds, on average, to its prediction."""
        if self.options.predictor != "plugin":
            return self.predictions.adjustments
        return self.predictions.cluster_adjustments / np.maximum(1 - self.data.sampling_fraction, 1e-12)

    @classmethod
    def of(cls, setup: RegressionSetup, data: ModelData, runner: Runner, first: Self | None = None) -> Self:
        """A bootstrap replicate borrows the ``first`` fit's degrees of freedom and linear weights."""
        regression = setup.tuning.estimator.estimate(data, runner.step(0.0, 0.3, "Fitting the model"))
        predict_units = partial(predict, regression.smoother, data)
        shares = residual_shares(data, setup.options.predictor)
        step = runner.step(0.3, 0.43, "Predicting the sample")
        sample = predict_units(data.sample, step, with_weights=first is None, shares=shares)
        tolerance = setup.lattice_tolerance(data, data.y - sample.values)
        step = runner.step(0.43, 0.9, "Predicting every unit")
        frame = predict_units(data.frame, step, with_weights=first is None, tolerance=tolerance)
        moved = setup.sample_at_centroids
        at_centroids = None if moved is None else predict_units(moved, runner.step(0.9, 0.91)).values
        if first is not None:
            sample = replace(sample, streamed=first.sample.weights)
            frame = replace(frame, streamed=first.frame.weights)
            return replace(
                first, data=data, regression=regression, sample=sample, frame=frame, fitted_at_centroids=at_centroids
            )
        fitted = cls(
            setup=setup,
            data=data,
            regression=regression,
            sample=sample,
            frame=frame,
            fitted_at_centroids=at_centroids,
            df=ResidualDegreesOfFreedom.of_fit(sample.weights, sample.leverage, shares, runner.step(0.91, 0.92)),
        )
        return fitted._with_cluster_variance(runner.step(0.92, 0.95))._with_between_area_variance(runner)

    def _with_cluster_variance(self, runner: Runner) -> Self:
        data = self.data
        if not data.has_clusters:
            return self
        contrasts = ClusterContrasts.of(data, self.predictions.shares)
        left_out = predict(
            self.regression.smoother,
            data,
            data.sample,
            runner.step(0.0, 0.5, "Leaving out each cluster"),
            mode="without_cluster",
            with_weights=True,
            shares=contrasts.unit_shares,
            by_segment=True,
        )
        weights = contrasts.of_residuals(left_out.weights)
        observed = contrasts.of_values(data.y - left_out.values)
        step = runner.step(0.5, 1.0, "Leaving out each cluster")
        clusters = ClusterVariance.of(contrasts, observed, self.predictions.residuals, self.variance, weights, step)
        return replace(self, clusters=clusters)

    def _with_between_area_variance(self, runner: Runner) -> Self:
        data = self.data
        wanted = self.is_synthetic.any() or self.options.mse == "bootstrap"
        if not wanted or np.count_nonzero(data.sample_sizes) < 2:
            return self
        units = self.setup.sample_at_centroids or data.sample
        step = runner.step(0.95, 1.0, "Leaving out each area")
        left_out = predict(
            self.regression.smoother, data, units, step.step(0.0, 0.5), mode="left_out", with_weights=True
        )
        values = left_out.values + self.regression.left_out_gain(data)
        levels = self._synthetic_levels(values)
        between = BetweenAreaVariance.of(
            values, left_out.weights, self.variance, self.clusters, levels, step.step(0.5, 1.0)
        )
        return replace(self, between=between)

    def _synthetic_levels(self, left_out: Floats) -> Floats:
        """Return each area's mean prediction over its frame, as it would be with no sample there."""
        fitted = self.sample.values if self.fitted_at_centroids is None else self.fitted_at_centroids
        own_part = self.data.area_sums(self.data.shares(weighted=False) * (fitted - left_out))
        return self.predictions.mean_predictions - own_part

    @property
    def options(self) -> FitOptions:
        return self.setup.options

    @cached_property
    def is_synthetic(self) -> Flags:
        return ~self.data.is_sampled | self.options.synthetic

    @cached_property
    def predictions(self) -> AreaPredictor:
        cluster_weights = self.regression.cluster_weights(self.data)
        return AreaPredictor(self.data, self.options.predictor, self.sample.values, self.frame.values, cluster_weights)

    @cached_property
    def variance(self) -> VarianceFunction:
        predictions = self.predictions
        return VarianceFunction.of(self.data, predictions.fitted, predictions.residuals, predictions.shares, self.df)

    def _cluster_fit_weights(self, shares: Floats) -> LinearWeights:
        # A copy of the sample is predicted as any units are, with no leverage.
        units = self.data.sample[:]
        return predict(self.regression.smoother, self.data, units, Runner(), with_weights=True, shares=shares).weights

    @cached_property
    def linear(self) -> LinearPredictor:
        levels = self.frame.values + self.variance.area_levels[self.data.frame.area]
        return LinearPredictor(
            predictions=self.predictions,
            frame_weights=self.frame.weights,
            sample_weights=self.sample.weights,
            leverage=self.sample.leverage,
            df=self.df,
            variance=self.variance,
            pooled_area_variances=self.data.frame_means(self.variance.at(levels)),
            clusters=self.clusters,
            between=self.between,
            cluster_fit_weights=self._cluster_fit_weights,
            is_synthetic=self.is_synthetic,
            fitted_at_centroids=self.fitted_at_centroids,
        )

    @cached_property
    def smearing(self) -> Smearing:
        fitted = self.sample.values if self.fitted_at_centroids is None else self.fitted_at_centroids
        return Smearing(
            predictions=self.predictions,
            residuals=self.data.y - fitted,
            levels=self.smearing_levels(),
            borrows=(self.data.sample_sizes < FEWEST_RESIDUALS) | self.is_synthetic,
            own_weights=self._own_residual_weights(),
            pooled=self.variance.standardised_residuals,
            deviations=np.sqrt(self._smearing_variances()),
        )

    def _smearing_variances(self) -> Floats:
        """A transform is there to make the variance even, so all areas then share one."""
        if self.data.transform.is_linear:
            return self.linear.area_variances
        return np.full(self.data.m, self.variance.unit_variances.mean())

    def _own_residual_weights(self) -> Floats:
        """On another scale, one outlier would distort its whole area, so its residuals are mixed with the pool."""
        n = self.data.sample_sizes
        return np.ones(self.data.m) if self.data.transform.is_linear else n / np.maximum(n + POOL_WORTH, 1)

    def estimates(self, names: Sequence[str], runner: Runner) -> Figures:
        is_linear = self.data.transform.is_linear
        means = self.predictions.means if is_linear else self.smearing.means(self.level_variances())
        figures = {"mean": with_census_means(self.data, means)}
        return figures | self.smearing.indicators(names, self.options.threshold, runner) if names else figures

    def errors(self, names: Sequence[str], estimates: Figures, runner: Runner) -> Errors:
        analytic_share = 0.01 if self.options.mse == "bootstrap" else 1.0
        nonlinear = list(names)
        if not self.data.transform.is_linear:
            nonlinear.append("mean")
        level_share = analytic_share * (0.3 if nonlinear else 1.0)
        level = self.mean_errors(runner.step(0.0, level_share))
        mse = {"mean": level.mse}
        discrepancies: Figures = {}
        if nonlinear:
            step = runner.step(level_share, analytic_share)
            threshold = self.options.threshold
            shape = self._shape_uncertainty(step.step(0.0, 0.0))
            linearised, discrepancies = indicator_mse(self.smearing, level.mse, shape, nonlinear, threshold, step)
            mse |= linearised
        if self.options.mse == "bootstrap":
            step = runner.step(analytic_share, 1.0, "Refitting on bootstrap replicates")
            mse = where_defined(self._bootstrap_mse(names, step), mse)
        if self.options.mse not in PAPERS_ERRORS:
            mse |= {name: mse[name] + added for name, added in discrepancies.items()}
        messages = cautions.about_lattice(self.data, self.frame, level.mse)
        return Errors(mse, level.df, skewness=self._skewness(), messages=messages)

    def _shape_uncertainty(self, runner: Runner) -> ShapeUncertainty:
        data = self.data
        shares = self.predictions.shares
        variances = self.variance.unit_variances
        design_effects = 1.0 if self.clusters is None else self.clusters.design_effects(data, shares)
        local_noise: Floats = np.zeros(data.m)
        if self.setup.is_local:
            local_noise = self.linear.frame_weights.in_one_pass(lambda each: each.variance(variances), runner)
        return ShapeUncertainty(
            own_sizes=effective_sample_sizes(data, shares) / design_effects,
            pooled_size=self.variance.prior_df + 1,
            excess_slope=excess_slope_variance(self.predictions, variances),
            prediction_noise=local_noise,
        )

    def _skewness(self) -> Floats | float:
        if self.options.mse in PAPERS_ERRORS:
            return 0.0
        predictions = self.predictions
        residuals = predictions.residuals - self.variance.area_levels[self.data.sample.area]
        return skewness_of_means(residuals, effective_sample_sizes(self.data, predictions.shares))

    def _bootstrap_mse(self, names: Sequence[str], runner: Runner) -> Figures:
        data = self.data
        synthetic = partial(predict, self.regression.smoother, data, runner=runner.step(0.0, 0.0), mode="synthetic")
        tolerance = self.setup.lattice_tolerance(data, self.predictions.residuals)
        population = BootstrapPopulation(
            data,
            synthetic(data.sample).values,
            synthetic(data.frame, tolerance=tolerance).values,
            self.bootstrap_noise(),
        )
        replicate = partial(self._refitted, population, names)
        return bootstrap_mse(replicate, self.options.replicates, self.options.seed, runner.step(0.01, 1.0))

    def _refitted(
        self, population: BootstrapPopulation, names: Sequence[str], random: np.random.Generator
    ) -> tuple[Figures, Figures]:
        y, truth = population.draw(random, names, self.options.threshold)
        again = self.of(self.setup, replace(self.data, y=y), Runner(), first=self)
        return again.estimates(names, Runner()), truth

    def report(self) -> ModelReport:
        data = self.data
        happened = np.maximum(self.frame.statistics, self.sample.statistics) > 1e-12
        parameters = data.transform.parameters | self.setup.tuning.parameters | self.regression.parameters
        parameters["converged"] = parameters.get("converged", True) and not happened[:, FAILED].any()
        messages = [*self.setup.tuning.messages, *self.regression.messages]
        if self.clusters is not None:
            parameters["intracluster_correlation"] = self.clusters.intracluster_correlation
            messages += about_lone_clusters(data)
        if data.survey_weights is not None:
            parameters["weighted"] = data.regression_weights is not None
        if self.fitted_at_centroids is not None:
            messages.append(cautions.AT_CENTROIDS)
        report = ModelReport(
            fitted=self.sample.values,
            is_synthetic=self.is_synthetic,
            is_extrapolated=(beyond_sample(data) | (self.frame.statistics[:, SUPPORT] < 0.5)) & ~data.is_census,
            parameters=parameters,
            messages=messages + self.regression.smoother.cautions(data, happened),
            area_coefficients=self.frame.coefficients @ data.unwhitening,
        )
        if self.regression.coefficients is None:
            return report
        beta, covariance = self.regression.coefficients
        variances = np.diag(data.unwhitening.T @ covariance @ data.unwhitening)
        return replace(
            report, coefficients=beta @ data.unwhitening, coefficient_errors=np.sqrt(np.maximum(variances, 0))
        )
