"""Holding the posterior's variances to the errors that left-out units and areas really have."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats
from engine.models.gp.outliers import SURPRISING
from engine.models.gp.regression import NormalRegression
from engine.uncertainty.variance_function import moment_ratio, prior_degrees_of_freedom

_FEWEST_DF = 4
_FEWEST_AREAS = 3


@dataclass(frozen=True, eq=False)
class Calibration:
    factors: Floats
    """What each area's posterior variance is multiplied by."""
    df: Floats
    prior_df: float
    scores: Floats
    """The units' leave-one-out errors, over their standard deviations if none is an outlier."""
    noise: float
    """The variance of a unit's noise, outliers included."""
    outlier_variance: float
    """Of the part of those errors that the process does not follow."""

    @classmethod
    def of(cls, regression: NormalRegression) -> Calibration:
        """A sampled area's factor is its mean squared score, shrunk as the variance function's is."""
        data = regression.data
        hyper = regression.posterior.prior.hyper
        alone = regression.left_out.alone
        signal = np.maximum(alone.variances - 1 / regression.posterior.evidence.precisions, 0.0)
        deviations = np.sqrt(signal + hyper.noise)
        errors = alone.errors - regression.level(alone.errors)
        scores = alone.errors / deviations
        passed = np.clip(scores, -SURPRISING, SURPRISING)
        n = data.sample_sizes
        own_factors = data.area_sums(passed**2) / np.maximum(n, 1) / max(float(np.mean(passed**2)), 1e-12)
        own_df = np.maximum(n - 1.0, 0.0)
        prior_df = prior_degrees_of_freedom(own_factors, own_df)
        factors = (own_df * own_factors + prior_df) / (own_df + prior_df)
        unequal_weights = data.area_sums(regression.usual_factors**-2) / np.maximum(n, 1)
        unsampled_factor, unsampled_df = _between_areas(regression)
        return cls(
            factors=np.where(data.is_sampled, factors * unequal_weights, unsampled_factor),
            df=np.where(data.is_sampled, np.maximum(own_df + prior_df, _FEWEST_DF), unsampled_df),
            prior_df=prior_df,
            scores=scores,
            noise=hyper.noise * float(np.mean((errors / deviations) ** 2)),
            outlier_variance=float(np.var((scores - passed) * deviations)),
        )


def _between_areas(regression: NormalRegression) -> tuple[float, float]:
    """Return the factor for areas with no sample, which is at least 1, and its degrees of freedom.

    It explains the sampled areas' mean errors, when each is left out, beyond their units' noise.
    """
    data = regression.data
    sampled = data.is_sampled
    n = data.sample_sizes[sampled]
    errors = data.area_sums(regression.left_out.with_area.errors)[sampled] / n
    noise = data.area_sums(1 / regression.posterior.evidence.precisions)[sampled] / n**2
    signal = np.maximum(data.area_sums(regression.left_out.area_covariances)[sampled] / n**2 - noise, 1e-9 * noise)
    if len(n) < _FEWEST_AREAS:
        return 1.0, _FEWEST_DF
    factor = max(moment_ratio(errors, noise, signal), 1.0)
    total = noise + factor * signal
    variance = max(2.0, float(np.var(errors**2 / total, ddof=1))) / np.sum((signal / total) ** 2)
    return factor, float(np.clip(2 * factor**2 / variance, _FEWEST_DF, max(len(n) - 1, _FEWEST_DF)))
