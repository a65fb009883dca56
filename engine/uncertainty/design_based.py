"""Errors of direct estimates, from the way that the sample was drawn."""

import numpy as np

from engine.arrays import Floats
from engine.data.model_data import ModelData
from engine.uncertainty.mean_errors import MeanErrors
from engine.uncertainty.variance_function import ResidualDegreesOfFreedom, VarianceFunction


def small_sample_factor(data: ModelData) -> Floats:
    """Return (1 - n / N) n / (n - 1)."""
    n = data.sample_sizes
    return (1 - n / data.population_sizes) * n / np.maximum(n - 1, 1)


def design_variance(data: ModelData, shares: Floats, means: Floats) -> MeanErrors:
    """Return (1 - n / N) n / (n - 1) sum(share_i**2 (y_i - mean)**2), on n - 1 degrees of freedom.

    It is the linearised variance of a weighted mean, for sampling without replacement within areas (Särndal, Swensson
    and Wretman 1992, section 5.7).
    """
    linearised = shares * (data.y - means[data.sample.area])
    variance = small_sample_factor(data) * data.area_sums(linearised**2)
    return MeanErrors(np.where(data.sample_sizes > 1, variance, np.nan), np.maximum(data.sample_sizes - 1.0, 1.0))


def pooled_variance(
    data: ModelData, shares: Floats, variance: VarianceFunction, df: ResidualDegreesOfFreedom
) -> MeanErrors:
    """Return sum((share_i - 1 / N)**2 sigma_i**2) + (N - n) sigma_j**2 / N**2, by the pooled variance function."""
    sampled = data.area_sums((shares - data.weights_in_mean) ** 2 * variance.unit_variances)
    nonsampled = data.nonsampled_variance_factor * variance.at(variance.area_levels) * variance.area_factors
    return MeanErrors(np.where(data.is_sampled & df.centred, sampled + nonsampled, np.nan), df.area + variance.prior_df)
