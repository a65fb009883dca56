"""Sampling variances of a survey's direct means, smoothed so that they do not follow the means' own errors.

With a skewed outcome, a sample that falls low also varies little. Weighted by its own variance, or by one that is read
from its own mean, it would count for more, and every estimate would be too low. So the variance function reads only
the design and the covariates.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from engine.arrays import Floats
from engine.numerics.search import minimise
from engine.uncertainty.variance_function import prior_degrees_of_freedom

_SLOPES = (-4.0, -2.0, -1.0, 0.0, 1.0, 2.0, 4.0)


@dataclass(frozen=True, kw_only=True)
class SmoothedVariances:
    """Each array has one entry for each sampled area."""

    variances: Floats
    own_factors: Floats
    """What each area's own clusters or units suggest that its variance be multiplied by."""
    df: Floats
    total_df: float
    slope: float
    """b, at which the log variance rises with the level."""

    @classmethod
    def of(cls, own: Floats, own_df: Floats, relative: Floats, levels: Floats) -> SmoothedVariances:
        """Fit E(own variance) = relative variance × exp(a + b u) as a gamma regression.

        u is the normal score of the area's level as its covariates predict it, and b has a standard normal prior.
        ``own_df`` is 0 where ``own`` says nothing.
        """
        ratios = np.where(own_df > 0, own / relative, 0.0)
        scores = normal_scores(levels)
        scores -= np.average(scores, weights=own_df)

        def scale(slope: float) -> float:
            return float(np.average(ratios * np.exp(-slope * scores), weights=own_df))

        slope = minimise(lambda slope: own_df.sum() * np.log(scale(slope)) + slope**2, _SLOPES)
        unit_variances = scale(slope) * np.exp(slope * scores)
        factors = ratios / unit_variances
        prior_df = prior_degrees_of_freedom(factors, own_df)
        # Heavy tails leave the common level less sure than its count of clusters says.
        level_variance = np.sum((own_df * (factors - 1)) ** 2) / own_df.sum() ** 2
        return cls(
            variances=relative * unit_variances,
            own_factors=(own_df * factors + prior_df) / (own_df + prior_df),
            df=own_df + prior_df,
            slope=slope,
            total_df=2 / max(float(level_variance), 2 / own_df.sum()),
        )


def normal_scores(values: Floats) -> Floats:
    """Return the normal quantile of each value's rank. Values that differ only by rounding share a score."""
    rounded = np.round(values / (np.abs(values).max() or 1.0), 10)
    _, position, counts = np.unique(rounded, return_inverse=True, return_counts=True)
    return ndtri((np.cumsum(counts) - counts / 2) / len(values))[position]
