"""Errors of direct estimates, from the way that the sample was drawn.

Each takes linearised values z_i = share_i (influence_i - its weighted mean in the area), which sum to 0 in an area.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats, Ints
from engine.data.model_data import ModelData
from engine.uncertainty.mean_errors import MeanErrors
from engine.uncertainty.variance_function import ResidualDegreesOfFreedom, VarianceFunction


def linearised(data: ModelData, shares: Floats, influence: Floats) -> Floats:
    return shares * (influence - data.area_sums(shares * influence)[data.sample.area])


def finite_population_factor(data: ModelData) -> Floats:
    return 1 - data.sample_sizes / data.population_sizes


def design_df(data: ModelData) -> Floats:
    """Return the area's clusters, or units, less one."""
    return np.maximum(data.segments.per_area - 1.0, 1.0)


def design_variance(data: ModelData, shares: Floats, z: Floats) -> Floats:
    """Return the textbook variance for the design. It is NaN for an area with under two clusters, or units."""
    if data.design.replicate_weights is not None:
        variance = _by_replicates(data, shares, z)
    elif data.design.is_complex:
        variance = Strata.of(data).variance(data.segments.sums(z))
    else:
        variance = small_sample_factor(data) * data.area_sums(z**2)
    return np.where(data.segments.per_area > 1, variance, np.nan)


def small_sample_factor(data: ModelData) -> Floats:
    """Return (1 - n / N) n / (n - 1).

    Times sum(z**2), it gives the variance for sampling without replacement within areas (Särndal, Swensson and Wretman
    1992, section 5.7).
    """
    n = data.sample_sizes
    return finite_population_factor(data) * n / np.maximum(n - 1, 1)


def _by_replicates(data: ModelData, shares: Floats, z: Floats) -> Floats:
    """Return C sum_r (estimate_r - estimate)**2. A replicate that leaves an area empty adds nothing to it."""
    design = data.design
    assert design.replicate_weights is not None and design.replicate_scale is not None
    factors = design.replicate_weights
    if design.survey_weights is not None:
        factors = factors / design.survey_weights[:, None]
    weight = data.area_sums(factors * shares[:, None])
    changes = data.area_sums(factors * z[:, None]) / np.where(np.abs(weight) > 1e-9, weight, np.inf)
    return design.replicate_scale * (changes**2).sum(axis=1)


@dataclass(frozen=True, eq=False)
class Strata:
    """The strata's parts in each area. Clusters are taken as drawn with replacement within strata."""

    data: ModelData
    of_cluster: Ints
    clusters: Ints
    """The number in each stratum."""
    part: Ints
    """For each segment, the number of its pair of area and stratum."""
    part_area: Ints
    part_clusters: Ints
    """The clusters of the whole stratum, those outside the area included."""

    @classmethod
    def of(cls, data: ModelData) -> Strata:
        segments = data.segments
        stratum = np.zeros(len(segments), int)
        if data.design.stratum is not None:
            stratum = np.unique(data.design.stratum[segments.bounds[:-1]], return_inverse=True)[1]
        of_cluster = np.zeros(segments.cluster_count, int)
        of_cluster[segments.cluster] = stratum
        clusters = np.bincount(of_cluster)
        keys, part = np.unique(segments.area * len(clusters) + stratum, return_inverse=True)
        return cls(data, of_cluster, clusters, part, keys // len(clusters), clusters[keys % len(clusters)])

    def _part_sums(self, segment_values: Floats) -> Floats:
        return np.bincount(self.part, segment_values).astype(float)

    def _combined(self, squares: Floats, squared_sums: Floats) -> Floats:
        k = self.part_clusters
        by_part = np.where(k > 1, (k * squares - squared_sums) / np.maximum(k - 1, 1), squares)
        return np.bincount(self.part_area, np.maximum(by_part, 0.0), self.data.m).astype(float)

    def variance(self, totals: Floats) -> Floats:
        """Return the sum over strata of k / (k - 1) sum_c (t_c - mean t)**2, with t = 0 outside the area.

        A stratum's only cluster adds its total squared, which errs on the large side (Lumley 2010, section 3.2).
        """
        return self._combined(self._part_sums(totals**2), self._part_sums(totals) ** 2)

    def few_clusters_factor(self, shares: Floats) -> Floats:
        """Return the true variance over the mean of ``variance``, were the clusters' means alike and independent.

        Totals are taken about the area's own mean, so with k clusters of a larger stratum it is about k / (k - 1).
        """
        segments = self.data.segments
        h = segments.sums(shares)
        true = segments.area_sums(h**2)
        part_share = self._part_sums(h)
        squares = self._part_sums(h**2 * (1 - 2 * h + true[segments.area]))
        squared_sums = self._part_sums(h**2) * (1 - 2 * part_share) + part_share**2 * true[self.part_area]
        return true / np.maximum(self._combined(squares, squared_sums), 1e-12)

    def bootstrap_factors(self, random: np.random.Generator) -> Floats:
        """Return what one replicate multiplies each unit's weight by (Rao and Wu 1988).

        It draws k - 1 of each stratum's k clusters. A stratum's only cluster is left out or doubled, by even chances.
        """
        members = np.argsort(self.of_cluster, kind="stable")
        first = np.cumsum(self.clusters) - self.clusters
        stratum = np.repeat(np.arange(len(self.clusters)), self.clusters - 1)
        drawn = members[first[stratum] + random.integers(0, self.clusters[stratum])]
        k = self.clusters[self.of_cluster]
        factors = np.bincount(drawn, minlength=len(k)) * k / np.maximum(k - 1, 1)
        factors[k == 1] = 2.0 * random.integers(0, 2, np.count_nonzero(k == 1))
        return factors[self.data.segments.cluster_of_unit]


def pooled_variance(
    data: ModelData, shares: Floats, variance: VarianceFunction, df: ResidualDegreesOfFreedom
) -> MeanErrors:
    """Return sum((share_i - 1 / N)**2 sigma_i**2) + (N - n) sigma_j**2 / N**2, by the pooled variance function."""
    sampled = data.area_sums((shares - data.weights_in_mean) ** 2 * variance.unit_variances)
    nonsampled = data.nonsampled_variance_factor * variance.at(variance.area_levels) * variance.area_factors
    return MeanErrors(np.where(data.is_sampled & df.centred, sampled + nonsampled, np.nan), df.area + variance.prior_df)


def unclustered_variance(data: ModelData, shares: Floats) -> Floats:
    """Return s**2 / n, the variance of the mean of a simple random sample with replacement, to set a design against."""
    n = data.sample_sizes
    squares = data.area_sums(linearised(data, shares, data.y) ** 2 / shares)
    return np.where(n > 1, squares / np.maximum(n - 1, 1), np.nan)
