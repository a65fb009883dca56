"""Errors of quantiles, poverty measures, the Gini and log-model means, from the error of the area's level.

An area is sketched as a small table of predictions by residuals, and each indicator by its influence function on
that table. The indicator then errs in three ways: through the level, through the shape of the residuals, and
through the chance in the area's own unsampled units.
"""

import numpy as np

from engine.analysis import Analysis
from engine.arrays import Floats
from engine.indicators.areas import borrowing, smearing
from engine.indicators.distribution import condensed, order_of
from engine.runner import Runner

_PREDICTIONS, _RESIDUALS = 24, 100


def _influence(name: str, table: Floats, ordered: Floats, threshold: float) -> tuple[float, Floats]:
    """The indicator of a table of outcomes, and each cell's influence on it, up to a constant."""
    order = order_of(name)
    if order is not None:
        reach = min(0.08, order, 1 - order)
        steps = np.array([order - reach, order, order + reach]) * (len(ordered) - 1)
        low, value, high = np.interp(steps, np.arange(len(ordered)), ordered)
        return float(value), np.where(table > value, (high - low) / (2 * reach), 0.0)
    if name == "gini":
        mean, count = ordered.mean(), len(ordered)
        rank = np.searchsorted(ordered, table)
        distance = table * (2 * rank / count - 1) + mean - 2 * np.append(0.0, np.cumsum(ordered))[rank] / count
        value = distance.mean() / (2 * mean)
        return float(value), (distance - value * table) / mean
    cells = {"mean": table, "poverty_rate": table < threshold}.get(name)
    cells = np.maximum(1 - table / threshold, 0.0) if cells is None else cells.astype(float)
    return float(cells.mean()), cells


def indicator_mse(analysis: Analysis, names: list[str], level_mse: Floats, runner: Runner) -> dict[str, Floats]:
    problem, threshold, borrows = analysis.problem, analysis.options["threshold"] or 0.0, borrowing(analysis)
    out = {name: np.full(problem.m, np.nan) for name in names}
    standard, deviations = condensed(analysis.spread.standard, _RESIDUALS), np.sqrt(analysis.unit_variance)
    unsampled = 1 - problem.counts / problem.sizes
    effective = 1 / np.maximum(problem.sums(analysis.shares**2), 1e-300)
    behind_shape = np.where(borrows, analysis.spread.prior + 1, effective)
    for j, (own, shares) in enumerate(smearing(analysis)):
        if j % 64 == 0:
            runner.report(j / problem.m)
        if not np.isfinite(level_mse[j]) or len(own) == 0:
            continue
        predictions = condensed(np.sort(analysis.frame.values[slice(*problem.frame_bounds[j : j + 2])]), _PREDICTIONS)
        residuals = deviations[j] * standard
        table = (shares @ own + residuals)[:, None] + predictions
        # Three-point Gauss-Hermite: the level's error may be too large for a tangent.
        step, ordered = np.sqrt(3 * level_mse[j]), np.sort(table, axis=None)
        tables = [(np.exp(table + move), np.exp(ordered + move)) if analysis.log else (table + move, ordered + move)
                  for move in (0.0, -step, step)]  # fmt: skip
        for name in names:
            value, cells = _influence(name, *tables[0], threshold)
            by_residual = cells.mean(axis=1) - cells.mean()
            slope = by_residual @ residuals / max(residuals @ residuals, 1e-300)
            level = slope**2 * level_mse[j]
            if borrows[j] or level == 0:
                level = sum((_influence(name, *moved, threshold)[0] - value) ** 2 for moved in tables[1:]) / 6
            shape = np.var(by_residual - slope * residuals) / behind_shape[j]
            chance = max(cells.var() - by_residual.var(), 0.0) / problem.sizes[j]
            out[name][j] = level + unsampled[j] * (shape + chance)
    return out
