"""Mean squared errors of area means on the model's scale, from the predictor's weights on the sampled y."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from engine.analysis import Analysis
from engine.arrays import Floats
from engine.indicators.means import clipped
from engine.uncertainty.between import area_weights
from engine.uncertainty.spread import Spread


@dataclass(frozen=True)
class Errors:
    mse: Floats
    df: Floats
    """For Student's t; infinite for the normal."""
    parameters: dict[str, Any] = field(default_factory=dict)


def error_weights(analysis: Analysis, adjusted: bool) -> Floats:
    """(m, n): the weights of the estimate, less the 1 / N that each sampled unit has in its area's true mean."""
    data, area = analysis.data, analysis.data.sample.area
    if not adjusted:
        return analysis.frame.weights - (data.sample_sizes / data.population_sizes)[:, None] * analysis.sample.weights
    weights = analysis.frame.weights - analysis.sample.weights
    weights[area, np.arange(len(area))] += analysis.shares - 1 / data.population_sizes[area]
    return weights


def _rest(analysis: Analysis) -> Floats:
    """(N - n) / N^2: times a unit's variance, it is the noise of the unsampled units."""
    return (1 - analysis.data.sample_sizes / analysis.data.population_sizes) / analysis.data.population_sizes


def _squares(weights: Floats, variances: Floats) -> Floats:
    return np.einsum("jn,jn,n->j", weights, weights, variances)


def _bias(analysis: Analysis, weights: Floats, expected: Floats, truth: Floats) -> Floats:
    return weights @ expected + analysis.data.area_sums(expected) / analysis.data.population_sizes - truth


def _residuals_in_use(analysis: Analysis, residuals: Floats) -> tuple[Floats, Floats]:
    """The residuals that the predictor lets through, and the squared bias of each area from clipping the rest."""
    if analysis.predictor != "robust":
        return residuals, np.zeros(analysis.data.m)
    cut = analysis.residuals - clipped(analysis.residuals)
    return clipped(residuals), analysis.data.area_sums(analysis.shares * cut) ** 2 + cut.mean() ** 2


def _design_based(analysis: Analysis) -> Errors:
    """The linearised variance of a weighted mean, for sampling without replacement within areas."""
    data, counts = analysis.data, analysis.data.sample_sizes
    centred = analysis.residuals - analysis.shifts[data.sample.area]
    mse = (
        (1 - counts / data.population_sizes)
        * counts
        / np.maximum(counts - 1, 1)
        * data.area_sums((analysis.shares * centred) ** 2)
    )
    return Errors(np.where(counts > 1, mse, np.nan), np.maximum(counts - 1.0, 1.0))


def published(analysis: Analysis, median_fit: Floats | None = None) -> Errors:
    """Prasad-Rao for mixed models, and eq. 18 of Salvati et al. (2009) for M-quantile ones.

    ``median_fit`` gives population-level residuals in place of those at each area's theta.
    """
    data, components, normal = analysis.data, analysis.estimation.components, np.full(analysis.data.m, np.inf)
    if analysis.model == "direct":
        return Errors(_design_based(analysis).mse, normal)
    if components is not None:
        terms = components.terms(data, analysis.frame)
        mse: Floats = (1 - data.sample_sizes / data.population_sizes) ** 2 * (terms.g1 + terms.g2 + 2 * terms.g3)
        return Errors(mse + _rest(analysis) * components.sigma2_e, normal, terms.parameters)
    weights = error_weights(analysis, analysis.predictor != "plugin")
    residuals, mse = _residuals_in_use(analysis, analysis.residuals if median_fit is None else data.y - median_fit)
    mse += _squares(weights, residuals**2)
    mse += _rest(analysis) * data.area_sums(residuals**2) / np.maximum(data.sample_sizes - 1, 1)
    if analysis.predictor == "plugin":
        mse += _bias(analysis, weights, analysis.sample.values, analysis.synthetic) ** 2
    return Errors(np.where(data.sample_sizes > 1, mse, np.nan), normal)


def conditional(analysis: Analysis) -> Errors:
    """Eqs. 13 to 17, 23 and 24 of Chandra et al. (2010). A mixed model's area effects are unshrunk first."""
    data, components = analysis.data, analysis.estimation.components
    if analysis.model == "direct":
        return published(analysis)
    weights, leverage = error_weights(analysis, analysis.predictor != "plugin"), analysis.sample.leverage
    lift: Floats = np.zeros(data.m)
    if components is not None:
        lift, leverage = data.area_sums(analysis.shares * analysis.residuals), analysis.freedom.unit
    expected = analysis.sample.values + lift[data.sample.area]
    residuals, mse = _residuals_in_use(analysis, data.y - expected)
    usable = (leverage > 1e-6) & (components is None or analysis.freedom.centred)
    variances = np.where(usable, residuals**2 / np.maximum(leverage, 1e-6), analysis.spread.unit)
    mse += _squares(weights, variances) + _rest(analysis) * variances.mean()
    mse += _bias(analysis, weights, expected, analysis.synthetic + lift) ** 2
    if components is not None:
        effects = components.effect_variances(analysis.frame)
    else:
        effects = analysis.typical * (np.nan if analysis.between is None else analysis.between.ratio)
    with_rho = "rho" in analysis.estimation.parameters
    parameters = components.terms(data, analysis.frame).parameters if components and with_rho else {}
    return Errors(mse + np.where(data.sample_sizes == 0, effects, 0.0), np.full(data.m, np.inf), parameters)


def _effect_exposure(analysis: Analysis, weights: Floats, seen_variances: Floats, own_variances: Floats) -> Floats:
    """The variance that independent area effects of these variances bring to each area's error."""
    data, seen = analysis.data, analysis.data.sample_sizes > 0
    loads = area_weights(data, weights)
    loads[np.flatnonzero(seen), np.arange(seen.sum())] -= (1 - data.sample_sizes / data.population_sizes)[seen]
    return loads**2 @ seen_variances + own_variances * ~seen


def _centroid_bias(analysis: Analysis) -> Floats:
    """The squared error from putting a whole area at its centroid, as far as its sample shows it."""
    assert analysis.centred_sample is not None
    data, gaps = analysis.data, analysis.sample.values - analysis.centred_sample
    mean = data.area_sums(analysis.shares * gaps)
    chance = data.area_sums(analysis.shares * (gaps - mean[data.sample.area]) ** 2) / np.maximum(
        data.sample_sizes - 1, 1
    )
    return np.maximum(mean**2 - chance, 0.0)


def corrected(analysis: Analysis) -> Errors:
    """Noise, weighted by honest unit variances, plus whatever the predictor risks by trusting the model."""
    data, components, spread = analysis.data, analysis.estimation.components, analysis.spread
    weights, parameters = error_weights(analysis, components is None), {}
    residuals, mse = _residuals_in_use(analysis, analysis.residuals)
    passed = spread
    if analysis.predictor == "robust":
        passed = Spread.of(data, analysis.sample.values, residuals, analysis.shares, analysis.freedom)
    mse += _squares(weights, passed.unit) + _rest(analysis) * analysis.unit_variance
    bias = _bias(analysis, weights, analysis.sample.values, analysis.synthetic)
    noise, df = mse + bias**2, analysis.freedom.area + spread.prior
    if components is not None:
        terms, ones = components.terms(data, analysis.frame), np.ones(data.m)
        rest, parameters = (1 - data.sample_sizes / data.population_sizes) ** 2, terms.parameters
        if terms.exact:
            effects = rest * (terms.g1 + terms.g2) - components.sigma2_e * _squares(weights, np.ones(len(residuals)))
        else:
            effects = components.sigma2_u * _effect_exposure(analysis, weights, ones[data.sample_sizes > 0], ones)
        mse += np.maximum(effects, 0.0) + 2 * rest * terms.g3
    else:
        untaken = data.area_sums(analysis.shares * residuals) - analysis.shifts
        mse = noise + untaken**2 * (analysis.predictor == "plugin")
    if analysis.centred_sample is not None:
        mse += _centroid_bias(analysis)
    if analysis.model == "direct":
        design = _design_based(analysis)
        varies = design.mse > 1e-24 * analysis.shifts**2
        mse = np.where(varies, design.mse, mse if analysis.freedom.centred else np.nan)
        return Errors(mse, np.where(varies, design.df, df))
    between, unseen = analysis.between, analysis.unseen
    if between is None:
        return Errors(np.where(unseen, np.nan, mse), df, parameters)
    exposure = _effect_exposure(analysis, weights, between.typical, analysis.typical)
    total, most = noise + between.ratio * exposure, len(between.typical) - 1
    satterthwaite = 2 * total**2 / np.maximum(exposure**2 * between.ratio_variance, 1e-300)
    return Errors(
        np.where(unseen, total, mse), np.where(unseen, np.clip(satterthwaite, min(4, most), most), df), parameters
    )
