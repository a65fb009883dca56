"""MQGWR with local intercepts and global slopes (Salvati et al. 2009, eq. 13)."""

from dataclasses import dataclass

import numpy as np

from engine.arrays import Flags, Floats
from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.models.estimation import Estimation, Options
from engine.models.quantile_family import Setup
from engine.models.spatial_terms import chosen_kernel
from engine.numerics.gwr import kernel_rows
from engine.numerics.huber import Huber, huber_weights
from engine.numerics.kernels import Kernel, PackedSample
from engine.numerics.local_level import level_weights, restricted_lines
from engine.numerics.quantile_lines import Lines, global_fan, unit_orders
from engine.numerics.restriction import Fan
from engine.numerics.sites import FACTS, SCALE, Sites, Solved
from engine.parallel.runner import Runner
from engine.smoothers.linear import leverage
from engine.smoothers.local import LocalSmoother
from engine.smoothers.quantile import QuantileSmoother
from engine.smoothers.sweep import Mode

_CELLS = 2**17
"""Of kernel weights at a time, which then stay in the cache."""


@dataclass(frozen=True)
class LocalLevels(LocalSmoother):
    base: QuantileSmoother
    fan: Fan | None

    def solve(self, sites: Sites, mode: Mode, rows: int) -> Solved:
        units, rule, n = self.units, self.base.rule, int(self.bounds[-1])
        out, size = Solved.empty(sites, rows, len(units.y)), max(8, _CELLS // n)
        areas, starts = np.unique(sites.area, return_index=True)
        for area, first, last in zip(areas, starts, np.append(starts[1:], len(sites.area)), strict=True):
            beta, q, scale, omitted = self.base.fitted(area, mode)
            r, global_rows = units.y - beta @ units.X, self.base.operator(beta, q, scale, omitted) if rows else None
            for start in range(first, last, size):
                part = slice(start, min(start + size, last))
                K = kernel_rows(units, self.kernel, sites.coords[part], sites.skip[part], out.facts[part])
                level = level_weights(K, r, q, scale, rule)
                out.beta[part], out.facts[part, SCALE] = beta, scale
                out.beta[part, 0] += level @ r
                if self.fan is not None:
                    out.beta[part] = restricted_lines(K, self.fan, np.array([q]), scale, rule)[0]
                if global_rows is None:
                    continue
                totals, row, own = sites.totals[part], sites.row[part], sites.own[part]
                if own[0] < 0 and row[0] == row[-1]:
                    level, totals, row = (totals[:, 0] @ level)[None], totals.sum(axis=0)[None], row[:1]
                else:
                    level *= totals[:, :1]
                weights = level[:, :n] + global_rows(totals - level @ units.X.T)
                for target, added in zip(row, weights, strict=True):
                    out.weights[target, :n] += added
                if own[0] >= 0:
                    out.leverage[part] = leverage(weights / totals[:, :1], own)
        return out


def _orders_of(
    shared: tuple[PackedSample, Kernel, Huber, Lines, Floats, Floats, Fan | None], part: slice
) -> tuple[Floats, Flags]:
    """These fits are often not monotone in q, so the whole grid is scanned: two matrix products, as a rule."""
    units, kernel, rule, lines, residuals, weights, fan = shared
    coords, X = np.column_stack([units.east[part], units.north[part]]), units.X[:, part]
    K = kernel_rows(units, kernel, coords, np.zeros(coords.shape, np.int64), np.zeros((len(coords), FACTS)))
    if fan is not None:
        fitted = np.einsum("gsa,as->sg", restricted_lines(K, fan, lines.q, lines.scale[0], rule), X)
    elif rule.kernel_scale:
        levels = [level_weights(K, r, q, s, rule) @ r for r, q, s in zip(residuals, lines.q, lines.scale, strict=True)]
        fitted = (lines.beta @ X + np.array(levels)).T
    else:
        fitted = (lines.beta @ X).T + (K @ (weights * residuals).T) / (K @ weights.T)
    return unit_orders(units.y[part], fitted, lines.q)


def _fan(setup: Setup) -> Fan | None:
    return global_fan(setup.units, setup.rule._replace(kernel_scale=False)) if setup.rule.restricted else None


def smoother_at(setup: Setup, kernel: Kernel, theta: Floats, runner: Runner) -> LocalLevels:
    return LocalLevels(setup.units, kernel, setup.data.bounds, setup.smoother(theta, runner), _fan(setup))


def estimate(study: Study, data: ModelData, options: Options, runner: Runner) -> Estimation:
    kernel, warnings = chosen_kernel(data, options, "location", runner.step(0.0, 0.5, "Choosing the bandwidth"))
    setup, n = Setup.of(study, data, options), len(data.y)
    lines = setup.lines(setup.grid, runner.step(0.5, 0.55, "Finding each unit's quantile"))
    residuals = setup.units.y - lines.beta @ setup.units.X
    weights = huber_weights(residuals, lines.q[:, None], setup.rule.c * lines.scale[:, None])
    shared = (setup.units, kernel, setup.rule, lines, residuals, weights, _fan(setup))
    parts = [slice(start, min(start + 200, n)) for start in range(0, n, 200)]
    found = list(runner.step(0.55, 0.9, "Finding each unit's quantile").map(_orders_of, shared, parts))
    q, crossed = (np.concatenate(column) for column in zip(*found, strict=True))
    theta, chosen = setup.theta(q), {"bandwidth": kernel.bandwidth}
    smoother = smoother_at(setup, kernel, theta, runner.step(0.9, 1.0))
    failed = ~smoother.base.lines.converged[data.sample.area] | (not lines.converged.all())
    estimation = Estimation(smoother, dict(chosen), warnings, chosen, setup.coefficients(smoother.base.lines))
    return setup.report(estimation, q, theta, crossed, failed)
