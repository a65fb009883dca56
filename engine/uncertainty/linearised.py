"""Errors of quantiles, poverty measures, the Gini and log-model means, from the error of the area's level.

An area is sketched as a small table of predictions by residuals, and each indicator by its influence function on
that table. The indicator then errs in four ways: through the level, the slope of y on its predictions, the shape of
the residuals, and the chance in the area's own unsampled units.
"""

import numpy as np

from engine.analysis import Analysis
from engine.arrays import Floats
from engine.indicators.areas import borrowing, smearing
from engine.indicators.distribution import condensed, order_of
from engine.models.table import MODELS
from engine.parallel.runner import Runner

_PREDICTIONS, _RESIDUALS = 24, 100


def _influence(name: str, table: Floats, ordered: Floats, threshold: float) -> tuple[float, Floats]:
    """The indicator of a table of outcomes, and each cell's influence on it, up to a constant."""
    order = order_of(name)
    if order is not None:
        reach = min(0.05, max(min(order, 1 - order) / 3, 0.01))
        steps = np.array([order - reach, order, order + reach]) * (len(ordered) - 1)
        low, value, high = np.interp(steps, np.arange(len(ordered)), ordered)
        return float(value), (table > value).astype(float) * float(high - low) / (2 * reach)
    if name == "gini":
        mean, count = ordered.mean(), len(ordered)
        rank = np.searchsorted(ordered, table)
        distance = table * (2 * rank / count - 1) + mean - 2 * np.append(0.0, np.cumsum(ordered))[rank] / count
        value = distance.mean() / (2 * mean)
        return float(value), (distance - value * table) / mean
    if name == "poverty_rate":
        table = (table < threshold).astype(float)
    elif name == "poverty_gap":
        table = np.maximum(1 - table / threshold, 0.0)
    return float(table.mean()), table


def _slope_errors(analysis: Analysis) -> tuple[float, Floats]:
    """Within an area, y may rise faster or slower than its predictions do, which widens or narrows its distribution.

    Returns the mean square of that excess slope, by moments from the areas' samples; and, for a local model, each
    area's noise in its fitted level, which over the variance of its predictions is the noise in its fitted slope.
    """
    data, unit = analysis.data, analysis.spread.unit
    centred = analysis.sample.values - data.area_sums(data.shares(False) * analysis.sample.values)[data.sample.area]
    squares, noise = data.area_sums(centred**2), data.area_sums(centred**2 * unit)
    usable = squares > 1e-12 * data.y.var()
    scores = data.area_sums(centred * analysis.residuals)[usable] ** 2 / noise[usable]
    excess = max(float((scores - 1).sum() / (squares[usable] ** 2 / noise[usable]).sum()), 0.0) if usable.any() else 0.0
    weights = analysis.frame.weights
    return excess, np.einsum("jn,jn,n->j", weights, weights, unit) * MODELS[analysis.model].local


def indicator_mse(analysis: Analysis, names: list[str], level_mse: Floats, runner: Runner) -> dict[str, Floats]:
    data, threshold, borrows = analysis.data, analysis.options["threshold"] or 0.0, borrowing(analysis)
    out = {name: np.full(data.m, np.nan) for name in names}
    standard, deviations = condensed(analysis.spread.standard, _RESIDUALS), np.sqrt(analysis.unit_variance)
    unsampled = 1 - data.sample_sizes / data.population_sizes
    effective = 1 / np.maximum(data.area_sums(analysis.shares**2), 1e-300)
    behind_shape = np.where(borrows, analysis.spread.prior + 1, effective)
    excess_slope, fit_noise = _slope_errors(analysis)

    def outcomes(residuals: Floats, predictions: Floats) -> tuple[Floats, Floats]:
        table = residuals[:, None] + predictions
        table = np.exp(table) if analysis.log else table
        return table, np.sort(table, axis=None)

    for j, (own, shares) in enumerate(smearing(analysis)):
        if j % 64 == 0:
            runner.report(j / data.m)
        if not np.isfinite(level_mse[j]) or len(own) == 0:
            continue
        predictions = condensed(np.sort(analysis.frame.values[slice(*data.frame_bounds[j : j + 2])]), _PREDICTIONS)
        residuals, predictions = deviations[j] * standard, predictions + shares @ own
        # Three-point Gauss-Hermite: these errors may be too large for a tangent.
        lift, centred = np.sqrt(3 * level_mse[j]), predictions - predictions.mean()
        tilt = centred * np.sqrt(3 * min(excess_slope + fit_noise[j] / (centred.var() + 1e-200), 1 / 3))
        table, *moved = (outcomes(residuals, predictions + move) for move in (0.0, -lift, lift, -tilt, tilt))
        for name in names:
            value, cells = _influence(name, *table, threshold)
            changes = [(_influence(name, *other, threshold)[0] - value) ** 2 / 6 for other in moved]
            by_residual = cells.mean(axis=1) - cells.mean()
            slope = by_residual @ residuals / max(residuals @ residuals, 1e-300)
            level = sum(changes[:2]) if borrows[j] or slope == 0 else slope**2 * level_mse[j]
            shape = np.var(by_residual - slope * residuals) / behind_shape[j]
            chance = max(cells.var() - by_residual.var(), 0.0) / data.population_sizes[j]
            out[name][j] = level + unsampled[j] * (sum(changes[2:]) + shape + chance)
    return out
