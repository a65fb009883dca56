"""Every indicator of every area, from any model's predictions and residuals."""

from collections.abc import Iterator

import numpy as np

from engine.analysis import Analysis
from engine.arrays import Flags, Floats
from engine.indicators.distribution import Distribution, condensed
from engine.parallel.runner import Runner

FEWEST_RESIDUALS = 5
"""An area with fewer sampled units borrows the pooled residuals."""
_POOLED = 200


def borrowing(analysis: Analysis) -> Flags:
    if analysis.model == "direct":
        return np.zeros(analysis.data.m, bool)
    return (analysis.data.sample_sizes < FEWEST_RESIDUALS) | analysis.unseen


def smearing(analysis: Analysis, most: int | None = _POOLED) -> Iterator[tuple[Floats, Floats]]:
    """Each area's residuals and their shares. Their mean is what the predictor adds to an unsampled unit.

    For the adjusted predictor these are the area's residuals as they stand. Other predictors centre them, which
    narrows them, so they are widened again. Borrowed residuals are scaled to the area's variance.
    """
    data, borrows, adjusted = analysis.data, borrowing(analysis), analysis.predictor == "adjusted"
    residuals = analysis.residuals if analysis.centred_sample is None else data.y - analysis.centred_sample
    means = data.area_sums(analysis.shares * residuals)
    levels = np.zeros(data.m) if analysis.predictor == "plugin" else analysis.shifts
    if borrows.any():
        pooled = condensed(analysis.spread.standard, most or len(data.y))
        deviations = np.sqrt(analysis.unit_variance)
        if analysis.between is not None and analysis.estimation.components is None:
            # A robust line passes below the mean of a skewed outcome, and centred residuals would not restore it.
            levels = np.where(analysis.unseen, analysis.between.offset * deviations, levels)
    for j, count in enumerate(data.sample_sizes):
        own = slice(data.bounds[j], data.bounds[j + 1])
        if borrows[j]:
            yield levels[j] + deviations[j] * pooled, np.full(len(pooled), 1 / len(pooled))
        elif adjusted:
            yield residuals[own] + (levels[j] - means[j]), analysis.shares[own]
        else:
            yield levels[j] + (residuals[own] - means[j]) * np.sqrt(count / (count - 1)), analysis.shares[own]


def _level_variances(analysis: Analysis) -> Floats:
    """How much an area's true level varies about its predicted one; negative where the prediction is the noisier."""
    data, components = analysis.data, analysis.estimation.components
    if components is not None:
        return components.effect_variances(analysis.frame)
    noise = data.area_sums(analysis.shares**2 * analysis.spread.unit) * (analysis.predictor != "plugin")
    unseen = 0.0 if analysis.between is None else analysis.between.ratio * analysis.typical
    return np.where(analysis.unseen, unseen, -noise * borrowing(analysis))


def area_means(analysis: Analysis) -> Floats:
    """For log(y), smearing undoes the logarithm, and the sampled units count as they were observed."""
    data = analysis.data
    outcome = np.exp(data.y) if analysis.log else data.y
    if analysis.log:
        smear = np.array([shares @ np.exp(residuals) for residuals, shares in smearing(analysis, None)])
        rest = data.frame_means(np.exp(analysis.frame.values))
        rest -= data.area_sums(np.exp(analysis.sample.values)) / data.population_sizes
        means = data.area_sums(outcome) / data.population_sizes + rest * smear * np.exp(_level_variances(analysis) / 2)
    else:
        means = analysis.synthetic + analysis.shifts
    return np.where(data.sample_sizes == data.population_sizes, data.area_sums(outcome) / data.population_sizes, means)


def distributions(analysis: Analysis) -> Iterator[Distribution]:
    data, unknown = analysis.data, np.ones(len(analysis.data.frame), bool)
    if data.frame_row is not None:
        unknown[data.frame_row] = False
    for j, (residuals, shares) in enumerate(smearing(analysis)):
        y, units = data.y[data.bounds[j] : data.bounds[j + 1]], slice(*data.frame_bounds[j : j + 2])
        if len(y) == data.population_sizes[j]:
            yield Distribution.known(y, analysis.log)
        else:
            observed = np.sort(y if data.frame_row is not None else y[:0])
            yield Distribution(np.sort(analysis.frame.values[units][unknown[units]]), residuals, shares, observed,
                               analysis.log)  # fmt: skip


def area_indicators(analysis: Analysis, names: list[str], runner: Runner) -> dict[str, Floats]:
    """The mean, and the named indicators that need a distribution. The direct estimator gives NaN with no sample."""
    data = analysis.data
    blank = (data.sample_sizes == 0) & (analysis.model == "direct")
    found = {"mean": np.where(blank, np.nan, area_means(analysis))} | {name: np.full(data.m, np.nan) for name in names}
    for j, distribution in enumerate(distributions(analysis) if names else ()):
        if not blank[j]:
            for name, value in distribution.indicators(names, analysis.options["threshold"]).items():
                found[name][j] = value
        if j % 64 == 0:
            runner.report(j / data.m)
    return found
