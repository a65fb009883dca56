"""The direct estimator: each area's own sample, with its survey weights."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from engine.arrays import Floats
from engine.data.family import BINOMIAL, POISSON, LinkFamily
from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.data.transform import IDENTITY
from engine.indicators.distribution import AreaDistribution, by_area
from engine.indicators.names import Figures
from engine.indicators.smearing import census_distribution, with_census_means
from engine.messages import area_warning
from engine.models.area_level.direct_estimates import DirectEstimates, from_table
from engine.models.family_choice import link_family
from engine.models.options import PAPERS_ERRORS, FitOptions
from engine.models.protocol import Errors, Model, ModelReport, Needs, Offers
from engine.parallel.runner import Runner
from engine.uncertainty.bootstrap import bootstrap_mse, where_defined
from engine.uncertainty.design_based import Strata, finite_population_factor, small_sample_factor
from engine.uncertainty.direct_errors import DirectErrors
from engine.uncertainty.direct_limits import effective_sizes, gamma_limits, korn_graubard


class Direct(Model):
    """mean_j = sum(w_i y_i) / sum(w_i) over the area's sample (Hájek 1971), and likewise its distribution function."""

    name = "direct"
    label = "Survey only"
    acronym = "Direct"
    summary = "Each area's own sample, with no model. Unsampled areas get no figure."
    needs = Needs(units=False, population=False)
    offers = Offers(borrowed_strength=False, families=True, area_coefficients=False)

    def fit(self, study: Study, options: FitOptions, runner: Runner) -> FittedDirect:
        data = ModelData.of(study, with_frame=False, transform=IDENTITY)
        shares = data.shares(weighted=True)
        if study.is_area_level:
            return GivenDirect(data, options, shares, from_table(study, IDENTITY))
        family = link_family(study, self, options)
        return FittedDirect(data, options, shares) if family is None else DirectCounts(data, options, shares, family)


@dataclass(frozen=True, eq=False)
class FittedDirect:
    data: ModelData
    options: FitOptions
    shares: Floats
    """Of each unit in its area. In a bootstrap replicate, some are 0."""

    @cached_property
    def sample_means(self) -> Floats:
        return self.data.area_sums(self.shares * self.data.y)

    def estimates(self, names: Sequence[str], runner: Runner) -> Figures:
        data = self.data
        has_sample = data.area_sums(self.shares) > 0

        def indicators(area: int) -> dict[str, float] | None:
            return self._distribution(area).indicators(names, self.options.threshold) if has_sample[area] else None

        means = with_census_means(data, np.where(has_sample, self.sample_means, np.nan))
        return {"mean": means} | by_area(indicators, names, data.m, runner)

    def _distribution(self, area: int) -> AreaDistribution:
        if self.data.is_census[area]:
            return census_distribution(self.data, area)
        rows = self.data.sample_rows(area)
        return AreaDistribution.known(self.data.y[rows], self.shares[rows], IDENTITY)

    def errors(self, names: Sequence[str], estimates: Figures, runner: Runner) -> Errors:
        errors = DirectErrors(self.data, self.shares, textbook=self.options.mse in PAPERS_ERRORS)
        mean = errors.of_means
        mse = {"mean": mean.mse} | errors.of_indicators(names, self.options.threshold, runner.step(0.0, 0.1))
        if self.options.mse == "bootstrap":
            step = runner.step(0.1, 1.0, "Refitting on bootstrap replicates")
            drawn = self._bootstrap_mse(names, estimates, step)
            mse = where_defined(
                {name: errors.moderated(drawn[name], errors.pooled_for(name, mse)) for name in drawn}, mse
            )
        return Errors(
            mse, mean.df, skewness=errors.skewness, area_columns=errors.design_columns(), messages=errors.messages()
        )

    def _bootstrap_mse(self, names: Sequence[str], estimates: Figures, runner: Runner) -> Figures:
        data = self.data
        if data.design.is_complex:
            replicate = partial(self._with_clusters_resampled, Strata.of(data), names, estimates)
            factor = finite_population_factor(data)
        else:
            replicate = partial(self._with_units_resampled, names, estimates)
            factor = small_sample_factor(data)
        mse = bootstrap_mse(replicate, self.options.replicates, self.options.seed, runner)
        return {
            name: np.where((value > 0) & (data.segments.per_area > 1), value * factor, np.nan)
            for name, value in mse.items()
        }

    def _with_weights(self, data: ModelData, weights: Floats) -> FittedDirect:
        totals = data.area_sums(weights)[data.sample.area]
        return FittedDirect(data, self.options, weights / np.where(totals > 0, totals, 1.0))

    def _with_units_resampled(
        self, names: Sequence[str], estimates: Figures, random: np.random.Generator
    ) -> tuple[Figures, Figures]:
        """Draw each area's own units again, with equal chances. Each keeps its weight."""
        data = self.data
        area = data.sample.area
        picks = data.bounds[area] + (random.random(len(area)) * data.sample_sizes[area]).astype(int)
        again = self._with_weights(replace(data, y=data.y[picks]), self.shares[picks])
        return again.estimates(names, Runner()), estimates

    def _with_clusters_resampled(
        self, strata: Strata, names: Sequence[str], estimates: Figures, random: np.random.Generator
    ) -> tuple[Figures, Figures]:
        again = self._with_weights(self.data, self.shares * strata.bootstrap_factors(random))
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


@dataclass(frozen=True, eq=False)
class DirectCounts(FittedDirect):
    """Proportions and mean counts, with limits on the effective sample size."""

    family: LinkFamily

    @cached_property
    def _exposure_ratios(self) -> Floats:
        """The population's mean exposure over the sample's."""
        data = self.data
        if data.sample.exposure is None or data.mean_exposures is None or self.family != POISSON:
            return np.ones(data.m)
        in_sample = data.area_sums(self.shares * data.sample.exposure)
        return np.where(in_sample > 0, data.mean_exposures / np.maximum(in_sample, 1e-300), np.nan)

    @cached_property
    def _of_means(self) -> FittedDirect:
        """With exposures, the mean is the sample's rate times the area's mean exposure: a ratio, here linearised."""
        data = self.data
        area = data.sample.area
        y = data.y
        if data.sample.exposure is not None and self.family == POISSON:
            in_sample = np.maximum(data.area_sums(self.shares * data.sample.exposure), 1e-300)
            expected = (self.sample_means / in_sample)[area] * data.sample.exposure
            y = np.nan_to_num(self._exposure_ratios)[area] * (self.sample_means[area] + y - expected)
        return FittedDirect(replace(data, y=y), self.options, self.shares)

    def estimates(self, names: Sequence[str], runner: Runner) -> Figures:
        figures = super().estimates(names, runner)
        return figures | {"mean": with_census_means(self.data, figures["mean"] * self._exposure_ratios)}

    def errors(self, names: Sequence[str], estimates: Figures, runner: Runner) -> Errors:
        data = self.data
        errors = self._of_means.errors([], estimates, runner.step(0.0, 0.5))
        others = super().errors(names, estimates, runner.step(0.5, 1.0)).mse if names else {}
        means = np.clip(estimates["mean"], *self.family.possible_range(data.y))
        relative = DirectErrors(data, self.shares).relative_variances * finite_population_factor(data)
        by_design = 1 / np.maximum(relative * self._exposure_ratios, 1e-12)
        mse = errors.mse["mean"]
        sizes = effective_sizes(self.family.variance(means), mse, errors.df, data.sample_sizes, by_design)
        limits = korn_graubard(means, sizes) if self.family == BINOMIAL else gamma_limits(means, sizes)
        return replace(errors, mse=others | errors.mse, limits=limits)

    def report(self) -> ModelReport:
        return replace(super().report(), parameters={"family": self.family.name})


@dataclass(frozen=True, eq=False)
class GivenDirect(FittedDirect):
    """The estimates of an area-level study, whose errors come with them."""

    given: DirectEstimates

    def errors(self, names: Sequence[str], estimates: Figures, runner: Runner) -> Errors:
        given = self.given
        df = given.df if self.options.mse == "corrected" else np.full(self.data.m, np.inf)
        return Errors({"mean": given.variances}, df, messages=given.messages)


MODEL = Direct()
