"""The errors of area means that the papers give. Their intervals are normal.

The papers' samples have no clusters. In one that has, each error gains what the clusters add.
"""

from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats
from engine.data.model_data import ModelData
from engine.uncertainty.linear_predictor import LinearPredictor
from engine.uncertainty.linear_weights import LinearWeights
from engine.uncertainty.mean_errors import MeanErrors


@dataclass(frozen=True)
class PrasadRaoTerms:
    """The error from the area effect (g1), from beta (g2) and from the variances (g3), in an infinite population."""

    g1: Floats
    g2: Floats
    g3: Floats


def prasad_rao(data: ModelData, terms: PrasadRaoTerms, sigma2_e: float) -> MeanErrors:
    """Return (1 - f)**2 (g1 + g2 + 2 g3) + (N - n) sigma2_e / N**2.

    This is the error of Prasad and Rao (1990), scaled to a finite population as by Chandra et al. (2010, eq. 18).
    """
    model_error = (1 - data.sampling_fraction) ** 2 * (terms.g1 + terms.g2 + 2 * terms.g3)
    return MeanErrors.normal(model_error + data.nonsampled_variance_factor * sigma2_e)


def model_based(
    weights: LinearWeights, effect_error: Floats, g3: Floats, sigma2_e: float, cluster_ratio: float
) -> MeanErrors:
    """Return the same as ``prasad_rao`` for any linear predictor, with its variance in place of the best one's."""
    data = weights.data
    population = data.cluster_population
    from_units = weights.variance() + data.nonsampled_variance_factor
    from_clusters = weights.cluster_effect_variance(np.ones(len(data.segments)), population.segment_shares)
    noise = sigma2_e * (from_units + cluster_ratio * (from_clusters + population.other_squared_shares))
    return MeanErrors.normal(noise + effect_error + 2 * (1 - data.sampling_fraction) ** 2 * g3)


def m_quantile(fit: LinearPredictor, weights: LinearWeights, *, residuals: Floats) -> MeanErrors:
    """Return sum_i a_ji**2 r_i**2 + (N - n) / N**2 sum_j r_i**2 / (n - 1) (Salvati et al. 2009, eq. 18).

    The plug-in predictor adds its squared bias (Salvati 2005, eqs. 15 to 17). An area needs two sampled units.
    """
    data = fit.data
    predictions = fit.predictions
    is_plugin = predictions.predictor == "plugin"
    squares = fit.passed(residuals) ** 2
    mse = fit.squared_clipping_bias + weights.variance(squares) + fit.cluster_excess(weights)
    mse += data.nonsampled_variance_factor * data.area_sums(squares) / np.maximum(data.sample_sizes - 1, 1)
    if is_plugin:
        mse += fit.conditional_bias(weights, predictions.fitted, predictions.mean_predictions) ** 2
    return MeanErrors.normal(np.where(data.sample_sizes > 1, mse, np.nan))


def conditional(
    fit: LinearPredictor, weights: LinearWeights, *, unshrinking: Floats, leverage: Floats, effect_variances: Floats
) -> MeanErrors:
    """Return sum_i a_ji**2 v_i + (N - n) mean(v) / N**2 + bias**2, with v_i = r_i**2 / lambda_i.

    This is eqs. 13 to 17 of Chandra et al. (2010). ``unshrinking`` is added to each area's predictions to give
    unbiased expected values, and lambda is the ``leverage`` of the residuals about those. An unsampled area adds the
    variance of its effect (eqs. 23 and 24).
    """
    data = fit.data
    predictions = fit.predictions
    expected = predictions.fitted + unshrinking[data.sample.area]
    squares = fit.passed(data.y - expected) ** 2
    variances = np.where(leverage > 1e-6, squares / np.maximum(leverage, 1e-6), fit.variance.unit_variances)
    mse = fit.squared_clipping_bias + weights.variance(variances) + data.nonsampled_variance_factor * variances.mean()
    mse += fit.cluster_excess(weights)
    mse += fit.conditional_bias(weights, expected, predictions.mean_predictions + unshrinking) ** 2
    return MeanErrors.normal(mse + np.where(data.is_sampled, 0.0, effect_variances))
