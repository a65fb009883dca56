"""The default error of an area mean, ``corrected``, for any predictor that is linear in y.

With a_ji the weights of the estimate less those of the true mean, and sigma_i**2 the variance function's value,

    noise_j = sum_i a_ji**2 sigma_i**2 + (N_j - n_j) sigma_j**2 / N_j**2 + clipping_j**2

    sampled area:    MSE_j = noise_j + model risk_j + centroid bias_j**2
    unsampled area:  MSE_j = noise_j + bias_j**2 + tau sum_h A_jh**2 v_h + trend bias_j**2

In a clustered sample, each cluster adds its variance times its squared sum of a_ji to the noise: see ClusterVariance.

The model risk is the model's to give: see ``m_quantile`` and ``mixed``. A_jh is the sum of a_ji over area h, less
1 - f_j where h = j. v_h is the variance function's mean in area h, and tau the ratio of BetweenAreaVariance.
The noise and the bias follow Chandra et al. (2010), eqs. 13 to 17. The rest is our addition.
"""

import numpy as np

from engine.arrays import Floats
from engine.uncertainty.between_areas import BetweenAreaVariance
from engine.uncertainty.linear_predictor import LinearPredictor
from engine.uncertainty.linear_weights import LinearWeights
from engine.uncertainty.mean_errors import MeanErrors
from engine.uncertainty.variance_function import VarianceFunction

_FEWEST_DF = 4


def m_quantile(fit: LinearPredictor, weights: LinearWeights) -> MeanErrors:
    """The model risk is the squared conditional bias, plus the square of the adjustment that plugin forgoes.

    The weights are those of the adjusted predictor for all three, since the area's quantile follows its own residuals.
    """
    predictions = fit.predictions
    risk = squared_bias = _squared_bias(fit, weights)
    if predictions.predictor == "plugin":
        risk = risk + (predictions.mean_residuals - predictions.adjustments) ** 2
    return _corrected(fit, weights, risk, squared_bias)


def mixed(
    fit: LinearPredictor, weights: LinearWeights, effect_error: Floats, g3: Floats, bias: Floats | float
) -> MeanErrors:
    """The model risk is the random effects' error, plus 2 (1 - f)**2 g3, plus any squared smoothing bias."""
    risk = np.maximum(effect_error, 0.0) + 2 * (1 - fit.data.sampling_fraction) ** 2 * g3 + bias**2
    return _corrected(fit, weights, risk, _squared_bias(fit, weights))


def _corrected(fit: LinearPredictor, weights: LinearWeights, model_risk: Floats, squared_bias: Floats) -> MeanErrors:
    noise = _noise(fit, weights)
    mse = noise + model_risk + _squared_centroid_bias(fit)
    df = fit.df.area + fit.variance.prior_df
    if fit.clusters is not None:
        df = fit.clusters.degrees_of_freedom(fit.data, fit.predictions.shares, df)
    if fit.between is None:
        return MeanErrors(np.where(fit.is_synthetic, np.nan, mse), df)
    synthetic = _synthetic(fit, fit.between, weights, noise + squared_bias)
    return MeanErrors(np.where(fit.is_synthetic, synthetic.mse, mse), np.where(fit.is_synthetic, synthetic.df, df))


def _noise(fit: LinearPredictor, weights: LinearWeights) -> Floats:
    """The robust predictor lets less of the sampled units' errors through, but not less of their clusters' effects."""
    predictions = fit.predictions
    noise = fit.noise(weights)
    if predictions.predictor != "robust":
        return noise
    passed = VarianceFunction.of(
        fit.data, predictions.fitted, fit.passed(predictions.residuals), predictions.shares, fit.df
    )
    saved = weights.variance(fit.variance.unit_variances - passed.unit_variances)
    if fit.clusters is not None:
        saved *= fit.clusters.within_share * fit.clusters.area_factors
    return noise - saved + fit.squared_clipping_bias


def _squared_bias(fit: LinearPredictor, weights: LinearWeights) -> Floats:
    return fit.conditional_bias(weights, fit.predictions.fitted, fit.predictions.mean_predictions) ** 2


def _squared_centroid_bias(fit: LinearPredictor) -> Floats:
    """Return the squared error from putting a whole area at its centroid, as far as its sample shows it."""
    data = fit.data
    if fit.fitted_at_centroids is None:
        return np.zeros(data.m)
    shares = fit.predictions.shares
    gaps = fit.predictions.fitted - fit.fitted_at_centroids
    mean = data.area_sums(shares * gaps)
    by_chance = data.area_sums(shares * (gaps - mean[data.sample.area]) ** 2) / np.maximum(data.sample_sizes - 1, 1)
    return np.maximum(mean**2 - by_chance, 0.0)


def _synthetic(fit: LinearPredictor, between: BetweenAreaVariance, weights: LinearWeights, rest: Floats) -> MeanErrors:
    """Add the error between areas to the rest. The degrees of freedom are Satterthwaite's (1946)."""
    data = fit.data
    unit_variances = np.where(data.is_sampled, between.unit_variances, fit.pooled_area_variances)
    exposure = weights.area_effect_variance(unit_variances, own_effect=1 - data.sampling_fraction)
    mse = rest + between.ratio * exposure + between.squared_trend_bias
    df = 2 * mse**2 / np.maximum(exposure**2 * between.ratio_variance, 1e-12 * mse**2 + 1e-300)
    most = between.areas_seen - 1
    return MeanErrors(mse, np.clip(df, min(_FEWEST_DF, most), most))
