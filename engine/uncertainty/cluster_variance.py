"""The variance that clusters add, from the differences between the clusters of one area.

With sigma_i**2 the variance function's value, a unit varies about its cluster by alpha sigma_i**2, and a cluster about
its area by tau times its units' mean pooled variance: that they are alike says little of how their cluster differs
from others. An area's own clusters then scale both, as far as their few
degrees of freedom warrant.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats, Ints
from engine.data.model_data import ModelData
from engine.messages import Message, area_warning, warning
from engine.parallel.runner import Runner
from engine.uncertainty.linear_weights import LinearWeights
from engine.uncertainty.variance_function import VarianceFunction, moment_ratio, prior_degrees_of_freedom


@dataclass(frozen=True, eq=False)
class ClusterContrasts:
    """Each segment's mean less that of its area, or less the whole sample's if no area has two clusters."""

    data: ModelData
    unit_shares: Floats
    """Of each unit in its segment."""
    segment_shares: Floats
    """Of each segment in its group."""
    group: Ints

    @classmethod
    def of(cls, data: ModelData, shares: Floats) -> ClusterContrasts:
        segments = data.segments
        in_area = segments.sums(shares)
        unit_shares = shares / in_area[segments.of_unit]
        if segments.per_area.max() > 1:
            return cls(data, unit_shares, in_area, np.cumsum(data.is_sampled)[segments.area] - 1)
        return cls(data, unit_shares, in_area / in_area.sum(), np.zeros(len(segments), int))

    def _group_sums(self, values: Floats) -> Floats:
        starts = np.flatnonzero(np.diff(self.group, prepend=-1))
        return np.add.reduceat(values, starts, axis=0)[self.group]

    def centred(self, by_segment: Floats) -> Floats:
        return by_segment - self._group_sums((by_segment.T * self.segment_shares).T)

    def of_values(self, unit_values: Floats) -> Floats:
        return self.centred(self.data.segments.sums(self.unit_shares * unit_values))

    def variances(self, segment_variances: Floats) -> Floats:
        """Return the contrasts' variances, were the segments' means independent."""
        shares = self.segment_shares
        return (1 - 2 * shares) * segment_variances + self._group_sums(shares**2 * segment_variances)

    def of_residuals(self, fitted: LinearWeights) -> LinearWeights:
        """Return the weights on y of the residuals' contrasts, from those of each segment's mean prediction."""
        residuals = fitted.of_residuals(self.unit_shares)
        return residuals.with_group_means(self.group, self.segment_shares, own=1.0, mean=-1.0)


@dataclass(frozen=True, kw_only=True)
class ClusterVariance:
    unit_variances: Floats
    """alpha sigma_i**2, for each sampled unit."""
    within_share: float
    ratio: float
    """tau."""
    segment_deviations: Floats
    """The standard deviation of the cluster's effect, in each segment."""
    own_factors: Floats
    """Each area's squared contrasts over what alpha and tau expect."""
    own_df: Floats
    prior_df: float
    is_confounded: bool
    """Whether no area has two clusters, so that tau holds the differences between areas too."""

    def moderated(self, own: Floats, pooled: Floats | float) -> Floats:
        known = np.where(self.own_df > 0, own, 0.0)
        return (self.own_df * known + self.prior_df * pooled) / (self.own_df + self.prior_df)

    def degrees_of_freedom(self, data: ModelData, shares: Floats, unit_df: Floats) -> Floats:
        """Return Satterthwaite's (1946), from those of the area's factor and of its units' part in the variance."""
        from_units, from_clusters = self.variances_of_mean(data, shares)
        unit_part = from_units / np.maximum(from_units + from_clusters, 1e-300)
        return 1 / (1 / (self.own_df + self.prior_df) + unit_part**2 / unit_df)

    def variances_of_mean(self, data: ModelData, shares: Floats) -> tuple[Floats, Floats]:
        """Return what units and what clusters add to the variance of each area's weighted sample mean."""
        from_clusters = data.segments.area_sums((data.segments.sums(shares) * self.segment_deviations) ** 2)
        return data.area_sums(shares**2 * self.unit_variances), from_clusters

    @property
    def area_factors(self) -> Floats:
        return self.moderated(self.own_factors, 1.0)

    @property
    def intracluster_correlation(self) -> float:
        return self.ratio / (self.ratio + self.within_share)

    def sampling_variance(self, weights: LinearWeights, own_effect: Floats | None = None) -> Floats:
        """Return the variance that unit errors and cluster effects bring to each area's weighted sum of y."""
        from_clusters = weights.cluster_effect_variance(self.segment_deviations, own_effect)
        return self.area_factors * (weights.variance(self.unit_variances) + from_clusters)

    def design_effects(self, data: ModelData, shares: Floats) -> Floats:
        """Return what clustering multiplies the variance of each area's weighted mean by (Kish 1965)."""
        by_cluster = data.segments.area_sums(data.segments.sums(shares) ** 2)
        cluster_size = by_cluster / np.maximum(data.area_sums(shares**2), 1e-300)
        return 1 + self.intracluster_correlation * np.maximum(cluster_size - 1, 0.0)

    @classmethod
    def of(
        cls,
        contrasts: ClusterContrasts,
        observed: Floats,
        residuals: Floats,
        variance: VarianceFunction,
        weights: LinearWeights | None = None,
        runner: Runner | None = None,
    ) -> ClusterVariance:
        """``weights`` are those of the ``observed`` contrasts on y. Without them, the contrasts are of y itself."""
        data = contrasts.data
        segments = data.segments
        variances = variance.unit_variances
        within_share = _within_share(data, residuals, variances)
        unit_variances = within_share * variances
        segment_variances = segments.means(variances) / variance.area_factors[segments.area]
        if weights is None:
            noise = contrasts.variances(segments.sums(contrasts.unit_shares**2 * unit_variances))
            exposure = contrasts.variances(segment_variances)
        else:
            deviations = np.sqrt(segment_variances)
            noise, exposure = weights.in_one_pass(
                lambda each: (each.variance(unit_variances), each.cluster_effect_variance(deviations)),
                runner or Runner(),
            )
        usable = (contrasts.segment_shares < 1 - 1e-9) & (exposure > 0)
        ratio = moment_ratio(observed[usable], noise[usable], exposure[usable]) if usable.any() else 0.0
        scores = np.where(usable, observed**2 / np.maximum(noise + ratio * exposure, 1e-300), 0.0)
        own_factors = segments.area_sums(scores) / np.maximum(segments.per_area, 1)
        own_df = np.maximum(segments.per_area - 1.0, 0.0)
        is_confounded = not own_df.any()
        return cls(
            unit_variances=unit_variances,
            within_share=within_share,
            ratio=ratio,
            segment_deviations=np.sqrt(ratio * segment_variances),
            own_factors=own_factors,
            own_df=own_df,
            prior_df=max(len(segments) - 1.0, 1.0) if is_confounded else prior_degrees_of_freedom(own_factors, own_df),
            is_confounded=is_confounded,
        )


def _within_share(data: ModelData, residuals: Floats, variances: Floats) -> float:
    segments = data.segments
    df = len(residuals) - len(segments)
    centred = residuals - segments.means(residuals)[segments.of_unit]
    return max(float(np.sum(centred**2 / variances)) / df, 1e-12) if df else 1.0


def about_lone_clusters(data: ModelData) -> list[Message]:
    if data.segments.per_area.max() == 1:
        text = (
            "No area has two sampled clusters, so a cluster's effect cannot be told from its area's. The errors take "
            "all differences between areas as if they were between clusters, and may be too large."
        )
        return [warning("clusters_confounded", text)]
    text = "The sample has only one cluster in {areas}. How much clusters differ there is borrowed from other areas."
    return area_warning("one_cluster", text, data.areas, data.segments.per_area == 1)
