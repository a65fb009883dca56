"""The errors of direct estimates: the textbook ones, and by default those steadied by what all areas show.

With one to three clusters an area, the textbook variance is 0 or wild. The default is (d own + nu pooled) / (d + nu),
with d the area's clusters less one. The pooled variance and its worth nu come from ClusterVariance.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.arrays import Floats, Ints
from engine.data.model_data import ModelData
from engine.data.transform import IDENTITY
from engine.errors import counted
from engine.indicators.distribution import by_area
from engine.indicators.names import Figures
from engine.indicators.weighted_values import WeightedValues
from engine.messages import Message, area_warning, marked_areas, warning
from engine.parallel.runner import Runner
from engine.uncertainty import design_based
from engine.uncertainty.cluster_variance import ClusterContrasts, ClusterVariance, about_lone_clusters
from engine.uncertainty.influence import influence
from engine.uncertainty.intervals import skewness_of_means
from engine.uncertainty.linearised import AreaSketch, sketched_residuals
from engine.uncertainty.mean_errors import MeanErrors
from engine.uncertainty.variance_function import ResidualDegreesOfFreedom, VarianceFunction, effective_sample_sizes

_DISTRIBUTION_BINS = 400
_WIDEST_REACH = 0.15
"""Of the two quantiles from which a small sample's density is taken."""


@dataclass(frozen=True, eq=False)
class DirectErrors:
    data: ModelData
    shares: Floats
    textbook: bool = False

    @cached_property
    def means(self) -> Floats:
        return self.data.area_sums(self.shares * self.data.y)

    @cached_property
    def _df(self) -> ResidualDegreesOfFreedom:
        return ResidualDegreesOfFreedom.of_outcomes(self.data, self.shares)

    @cached_property
    def _variance(self) -> VarianceFunction:
        return VarianceFunction.of(self.data, np.zeros(len(self.data.y)), self.data.y, self.shares, self._df)

    @cached_property
    def _clusters(self) -> ClusterVariance | None:
        if not self.data.has_clusters:
            return None
        contrasts = ClusterContrasts.of(self.data, self.shares)
        y = self.data.y
        return ClusterVariance.of(contrasts, contrasts.of_values(y), y, self._variance)

    @cached_property
    def pooled(self) -> MeanErrors:
        """The variance of each area's mean by the variance function of all areas."""
        data = self.data
        clusters = self._clusters
        if clusters is None:
            return design_based.pooled_variance(data, self.shares, self._variance, self._df)
        from_units, from_clusters = clusters.variances_of_mean(data, self.shares)
        df = clusters.degrees_of_freedom(data, self.shares, self._df.area + self._variance.prior_df)
        variance = design_based.finite_population_factor(data) * (from_units + from_clusters)
        return MeanErrors(np.where(data.is_sampled & self._df.centred, variance, np.nan), df)

    def _own_variance(self, influences: Floats) -> Floats:
        data = self.data
        z = design_based.linearised(data, self.shares, influences)
        variance = design_based.design_variance(data, self.shares, z)
        if self.textbook or not data.design.is_complex or data.design.replicate_weights is not None:
            return variance
        few_clusters = design_based.Strata.of(data).few_clusters_factor(self.shares)
        return variance * few_clusters * design_based.finite_population_factor(data)

    @property
    def unsmoothed(self) -> Floats:
        """The variance of each area's mean from its own clusters or units alone. It is NaN with under two."""
        return self._own_variance(self.data.y)

    @property
    def relative_variances(self) -> Floats:
        """The variance of each area's mean over that of one unit, before any finite population correction."""
        unclustered = self.data.area_sums(self.shares**2)
        if self._clusters is None:
            return unclustered
        return unclustered * self._clusters.design_effects(self.data, self.shares)

    @property
    def skewness(self) -> Floats | float:
        if self.textbook:
            return 0.0
        residuals = self.data.y - self.means[self.data.sample.area]
        return skewness_of_means(residuals, effective_sample_sizes(self.data, self.shares))

    def moderated(self, own: Floats, pooled: Floats) -> Floats:
        return own if self._clusters is None else self._clusters.moderated(own, pooled)

    @cached_property
    def of_means(self) -> MeanErrors:
        """Without clusters, only an area with one unit, or with equal values, borrows the pooled variance."""
        own = self._own_variance(self.data.y)
        if self.textbook:
            return MeanErrors.normal(own)
        if self._clusters is not None:
            return MeanErrors(self.moderated(own, self.pooled.mse), self.pooled.df)
        varies = own > 1e-24 * self.means**2
        df = np.where(varies, design_based.design_df(self.data), self.pooled.df)
        return MeanErrors(np.where(varies, own, self.pooled.mse), df)

    def of_indicators(self, names: Sequence[str], threshold: float | None, runner: Runner) -> Figures:
        if not names:
            return {}
        if not self.data.design.is_complex:
            return self._from_sketches(names, threshold, runner)
        own = {name: self._own_variance(values) for name, values in self._influences(names, threshold).items()}
        if self.textbook:
            return own
        sketched = self._from_sketches(names, threshold, runner)
        if self._clusters is not None:
            return {name: self._clusters.moderated(own[name], sketched[name]) for name in names}
        df = self.data.sample_sizes - 1
        prior_df = self._variance.prior_df
        return {name: (df * np.nan_to_num(own[name]) + prior_df * sketched[name]) / (df + prior_df) for name in names}

    def pooled_for(self, name: str, analytic: Figures) -> Floats:
        """Return what an indicator's bootstrap variance is shrunk towards."""
        return self.pooled.mse if name == "mean" else analytic[name]

    def _influences(self, names: Sequence[str], threshold: float | None) -> dict[str, Floats]:
        """Return each unit's influence on its area's indicators."""
        data = self.data
        found: dict[str, Floats] = {name: np.zeros(len(data.y)) for name in names}
        for area in np.flatnonzero(data.is_sampled).tolist():
            rows = data.sample_rows(area)
            ordered = WeightedValues.of(data.y[rows], self.shares[rows]).bin_means(_DISTRIBUTION_BINS)
            reach = min(data.sample_sizes[area] ** -0.5, _WIDEST_REACH)
            for name in names:
                found[name][rows] = influence(name, data.y[rows], ordered, threshold or 0.0, reach)[1]
        return found

    def _from_sketches(self, names: Sequence[str], threshold: float | None, runner: Runner) -> Figures:
        """Carry the mean's error over to the other indicators, by the shape that the outcome has in all areas."""
        data = self.data
        variance = self._variance
        residuals = sketched_residuals(variance.standardised_residuals)
        deviations = np.sqrt(variance.at(variance.area_levels) * variance.area_factors)
        effective_sizes = effective_sample_sizes(data, self.shares)
        if self._clusters is not None:
            effective_sizes = effective_sizes / self._clusters.design_effects(data, self.shares)
        mean_mse = self.of_means.mse

        def mse(area: int) -> dict[str, float] | None:
            if not np.isfinite(mean_mse[area]):
                return None
            sketch = AreaSketch(
                predictions=self.means[[area]],
                residuals=deviations[area] * residuals,
                transform=IDENTITY,
                level_mse=mean_mse[area],
                shape_size=effective_sizes[area],
                sampling_fraction=data.sampling_fraction[area],
                nonsampled_variance_factor=data.nonsampled_variance_factor[area],
            )
            return sketch.mse(names, threshold)

        return by_area(mse, names, data.m, runner)

    def design_columns(self) -> dict[str, Floats | Ints]:
        """Return each area's clusters, its mean's design effect, and the size of a simple sample that is as precise."""
        data = self.data
        if not data.design.is_complex:
            return {}
        simple = design_based.unclustered_variance(data, self.shares)
        is_defined = (simple > 0) & (self.of_means.mse > 0)
        effect = np.where(is_defined, self.of_means.mse / np.where(is_defined, simple, 1.0), np.nan)
        return {"clusters": data.segments.per_area, "design_effect": effect, "effective_n": data.sample_sizes / effect}

    def messages(self) -> list[Message]:
        data = self.data
        messages = []
        if data.design.stratum is not None and data.design.replicate_weights is None:
            messages += _about_lone_strata(data)
        if self._clusters is None or self.textbook:
            return messages
        text = (
            "The design's own variance rests on few clusters in {areas}, so the errors there lean on a variance "
            "function fitted across all areas. Set mse to published for the design's own."
        )
        leaning = data.is_sampled & (self._clusters.own_df < self._clusters.prior_df)
        return [*messages, *about_lone_clusters(data), *area_warning("variance_shrunk", text, data.areas, leaning)]


def _about_lone_strata(data: ModelData) -> list[Message]:
    strata = design_based.Strata.of(data)
    lone = int(np.count_nonzero(strata.clusters == 1))
    if not lone:
        return []
    concerned = np.bincount(strata.part_area[strata.part_clusters == 1], minlength=data.m) > 0
    text = (
        f"The sample has only one cluster in {counted(lone, 'stratum', 'strata')}. Each is taken about its area's "
        "mean, which errs on the large side. Merge such a stratum with a like one to avoid that."
    )
    return [warning("lone_cluster_stratum", text, marked_areas(data.areas, concerned))]
