"""The error that an area's lack of a sample brings, as seen when sampled areas are left out in turn."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from engine.arrays import Flags, Floats
from engine.parallel.runner import Runner
from engine.uncertainty.cluster_variance import ClusterVariance
from engine.uncertainty.linear_weights import LinearWeights
from engine.uncertainty.variance_function import VarianceFunction, moment_ratio

_FEWEST_FOR_TREND = 20
"""Sampled areas."""


@dataclass(frozen=True)
class BetweenAreaVariance:
    """An area's effect has a variance of ``ratio`` times that of its units."""

    ratio: float
    ratio_variance: float
    unit_variances: Floats
    """The variance function's mean over each area's sample, without the area's factor."""
    mean_error: float
    """The mean left-out error, in unit standard deviations."""
    standardised_errors: Floats
    """The left-out errors, with mean 0 and variance 1."""
    squared_trend_bias: Floats
    """For each area: see ``squared_trend_bias``."""

    @property
    def areas_seen(self) -> int:
        return len(self.standardised_errors)

    @classmethod
    def of(
        cls,
        left_out: Floats,
        weights: LinearWeights,
        variance: VarianceFunction,
        clusters: ClusterVariance | None,
        levels: Floats,
        runner: Runner,
    ) -> BetweenAreaVariance:
        """Solve E(error_j**2) = noise_j + ratio exposure_j, where error_j is the area's mean left-out error.

        ``left_out`` predicts each sampled unit without its area, and ``weights`` are those of its area means.
        ``levels`` are all areas' mean predictions without their samples.
        Cluster effects count as noise only where the frame shows how many an area has, and so how far they average out.
        """
        data = weights.data
        sampled = data.is_sampled
        shares = data.shares(weighted=False)
        errors = data.area_sums(shares * (data.y - left_out))[sampled]
        unit_variances = data.area_sums(shares * variance.at(left_out))

        def sums(of_errors: LinearWeights) -> tuple[Floats, Floats]:
            if clusters is not None and not clusters.is_confounded and data.frame.cluster is not None:
                noise = clusters.sampling_variance(of_errors)
            else:
                noise = of_errors.variance(variance.unit_variances)
            return noise[sampled], of_errors.area_effect_variance(unit_variances)[sampled]

        noise, exposure = weights.with_own_units(-shares).in_one_pass(sums, runner)
        ratio = moment_ratio(errors, noise, exposure)
        total = noise + ratio * exposure
        scores = errors / np.sqrt(total)
        # A squared normal score has variance 2. A few wild areas raise it, and leave the ratio less certain.
        ratio_variance = max(2.0, float(np.var(scores**2, ddof=1))) / np.sum((exposure / total) ** 2)
        mean_error = np.average(errors / np.sqrt(unit_variances[sampled]), weights=unit_variances[sampled] / total)
        standardised = (scores - scores.mean()) / (scores.std() or 1.0)
        trend = squared_trend_bias(errors, total, levels, sampled)
        return cls(ratio, float(ratio_variance), unit_variances, float(mean_error), standardised, trend)


def squared_trend_bias(errors: Floats, variances: Floats, levels: Floats, sampled: Flags) -> Floats:
    """Return each prediction's squared bias beyond the average, where left-out errors plainly rise or fall with it.

    They do when like people live together: poor areas are then poorer than their covariates say. The variance between
    areas spreads that error evenly, though it falls on the highest and lowest. The slope comes from weighted least
    squares with a sandwich error, and its square counts only as far as it exceeds that of three such errors.
    """
    weights = 1 / variances
    distances = levels - np.average(levels[sampled], weights=weights)
    loads = weights * distances[sampled]
    spread = loads @ distances[sampled]
    if len(errors) < _FEWEST_FOR_TREND or spread <= 1e-12 * (weights @ levels[sampled] ** 2):
        return np.zeros(len(levels))
    slope = loads @ errors / spread
    residuals = errors - np.average(errors, weights=weights) - slope * distances[sampled]
    slope_variance = np.sum((loads * residuals) ** 2) / spread**2
    beyond_average = np.maximum(distances**2 - spread / weights.sum(), 0.0)
    return max(slope**2 - 3**2 * slope_variance, 0.0) * beyond_average
