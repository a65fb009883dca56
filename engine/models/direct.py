"""The direct estimator: each area's own sample, with its survey weights."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from engine.arrays import Floats
from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.data.transform import IDENTITY, Transform
from engine.indicators.distribution import AreaDistribution, by_area
from engine.indicators.names import Figures
from engine.indicators.smearing import census_distribution, with_census_means
from engine.messages import area_warning
from engine.models.options import FitOptions
from engine.models.protocol import Errors, Model, ModelReport, Needs, Offers
from engine.parallel.runner import Runner
from engine.uncertainty.bootstrap import bootstrap_mse, where_defined
from engine.uncertainty.design_based import design_variance, pooled_variance, small_sample_factor
from engine.uncertainty.linearised import AreaSketch, sketched_residuals
from engine.uncertainty.mean_errors import MeanErrors
from engine.uncertainty.variance_function import ResidualDegreesOfFreedom, VarianceFunction, effective_sample_sizes


class Direct(Model):
    """mean_j = sum(w_i y_i) / sum(w_i) over the area's sample (Hájek 1971), and likewise its distribution function."""

    name = "direct"
    label = "Survey only"
    acronym = "Direct"
    summary = "Each area's own sample, with no model. Unsampled areas get no figure."
    needs = Needs(population=False)
    offers = Offers(borrowed_strength=False, area_coefficients=False)

    def transform(self, study: Study) -> Transform:
        return IDENTITY

    def fit(self, study: Study, options: FitOptions, runner: Runner) -> FittedDirect:
        return FittedDirect(ModelData.of(study, with_frame=False, transform=IDENTITY), options)


@dataclass(frozen=True, eq=False)
class FittedDirect:
    data: ModelData
    options: FitOptions

    @cached_property
    def shares(self) -> Floats:
        return self.data.shares(weighted=True)

    @cached_property
    def sample_means(self) -> Floats:
        return self.data.area_sums(self.shares * self.data.y)

    @cached_property
    def df(self) -> ResidualDegreesOfFreedom:
        return ResidualDegreesOfFreedom.of_outcomes(self.data, self.shares)

    @cached_property
    def variance(self) -> VarianceFunction:
        return VarianceFunction.of(self.data, np.zeros(len(self.data.y)), self.data.y, self.shares, self.df)

    def estimates(self, names: Sequence[str], runner: Runner) -> Figures:
        data = self.data

        def indicators(area: int) -> dict[str, float] | None:
            return self._distribution(area).indicators(names, self.options.threshold) if data.is_sampled[area] else None

        means = with_census_means(data, np.where(data.is_sampled, self.sample_means, np.nan))
        return {"mean": means} | by_area(indicators, names, data.m, runner)

    def _distribution(self, area: int) -> AreaDistribution:
        if self.data.is_census[area]:
            return census_distribution(self.data, area)
        rows = self.data.sample_rows(area)
        return AreaDistribution.known(self.data.y[rows], self.shares[rows], IDENTITY)

    def errors(self, names: Sequence[str], estimates: Figures, runner: Runner) -> Errors:
        mean = self._mean_errors()
        mse = {"mean": mean.mse} | self._linearised_mse(names, mean.mse, runner.step(0.0, 0.1))
        if self.options.mse == "bootstrap":
            step = runner.step(0.1, 1.0, "Refitting on bootstrap replicates")
            mse = where_defined(self._bootstrap_mse(names, estimates, step), mse)
        return Errors(mse, mean.df)

    def _mean_errors(self) -> MeanErrors:
        """By default, an area with one unit, or with equal values, borrows the pooled variance."""
        design = design_variance(self.data, self.shares, self.sample_means)
        if self.options.mse in ("published", "conditional"):
            return MeanErrors.normal(design.mse)
        pooled = pooled_variance(self.data, self.shares, self.variance, self.df)
        varies = design.mse > 1e-24 * self.sample_means**2
        return MeanErrors(np.where(varies, design.mse, pooled.mse), np.where(varies, design.df, pooled.df))

    def _linearised_mse(self, names: Sequence[str], mean_mse: Floats, runner: Runner) -> Figures:
        data = self.data
        residuals = sketched_residuals(self.variance)
        deviations = np.sqrt(self.variance.at(self.variance.area_levels) * self.variance.area_factors)
        effective_sizes = effective_sample_sizes(data, self.shares)

        def mse(area: int) -> dict[str, float] | None:
            if not np.isfinite(mean_mse[area]):
                return None
            sketch = AreaSketch(
                predictions=self.sample_means[[area]],
                residuals=deviations[area] * residuals,
                transform=IDENTITY,
                level_mse=mean_mse[area],
                shape_size=effective_sizes[area],
                sampling_fraction=data.sampling_fraction[area],
                nonsampled_variance_factor=data.nonsampled_variance_factor[area],
            )
            return sketch.mse(names, self.options.threshold)

        return by_area(mse, names, data.m, runner)

    def _bootstrap_mse(self, names: Sequence[str], estimates: Figures, runner: Runner) -> Figures:
        replicate = partial(self._resampled, names, estimates)
        mse = bootstrap_mse(replicate, self.options.replicates, self.options.seed, runner)
        return {
            name: np.where(value > 0, value * small_sample_factor(self.data), np.nan) for name, value in mse.items()
        }

    def _resampled(
        self, names: Sequence[str], estimates: Figures, random: np.random.Generator
    ) -> tuple[Figures, Figures]:
        """Draw each area's own sample again, in proportion to its weights."""
        data = self.data
        area = data.sample.area
        draws = np.cumsum(data.is_sampled)[area] - 1 + random.random(len(area))
        picks = np.clip(np.searchsorted(np.cumsum(self.shares), draws), data.bounds[area], data.bounds[area + 1] - 1)
        again = FittedDirect(replace(data, y=data.y[picks]), self.options)
        return again.estimates(names, Runner()), estimates

    def report(self) -> ModelReport:
        data = self.data
        text = "No direct estimate exists for {areas} with no sample. Fit a model for them."
        return ModelReport(
            fitted=self.sample_means[data.sample.area],
            is_synthetic=np.zeros(data.m, bool),
            is_extrapolated=np.zeros(data.m, bool),
            messages=area_warning("no_direct_estimate", text, data.areas, ~data.is_sampled),
        )


MODEL = Direct()
