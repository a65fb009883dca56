"""Global M-quantile lines at many orders, with or without a spline penalty."""

from dataclasses import dataclass

import numpy as np

from engine.arrays import Flags, Floats
from engine.numerics.algebra import dot
from engine.numerics.compiled import kernel
from engine.numerics.huber import Huber, Scratch, least_squares
from engine.numerics.kernels import PackedSample
from engine.numerics.restriction import Fan, fan_for, line, open_fan
from engine.parallel.runner import Runner

GRID = np.arange(1, 100) / 100


@dataclass(frozen=True)
class Lines:
    q: Floats
    beta: Floats
    scale: Floats
    converged: Flags

    def take(self, index: np.ndarray) -> "Lines":
        return Lines(self.q[index], self.beta[index], self.scale[index], self.converged[index])


@kernel
def _fit_lines(
    units: PackedSample,
    k: Floats,
    rule: Huber,
    orders: Floats,
    beta: Floats,
    out: Floats,
    fan: Fan | None,
    work: Scratch,
) -> None:
    """``out`` gets the coefficients, the scale and convergence. Each fit starts from the last."""
    p = len(beta)
    scale, settled = rule.floor, True
    if dot(beta, beta) == 0.0:
        least_squares(units, k, rule.ridge, beta, work)
    if fan is not None:
        scale, settled = open_fan(units, k, rule, beta, scale, fan, work)
    for g in range(len(orders)):
        scale, converged = line(units, k, orders[g], rule, beta, scale, fan, work)
        for a in range(p):
            out[g, a] = beta[a]
        out[g, p], out[g, p + 1] = scale, converged and settled


def _run(shared: tuple[PackedSample, Huber], orders: Floats, fan: Fan | None = None) -> Floats:
    units, rule = shared
    p = len(units.X)
    out = np.zeros((len(orders), p + 2))
    _fit_lines(units, units.present, rule, orders, np.zeros(p), out, fan or fan_for(units, rule), Scratch.over(units))
    return out


def median_without(units: PackedSample, rule: Huber, omitted: slice, start: Floats) -> tuple[Floats, float]:
    """The median line and its scale, with no weight on some units."""
    k, out = units.present.copy(), np.zeros((1, len(start) + 2))
    k[omitted] = 0.0
    _fit_lines(units, k, rule, np.array([0.5]), start.copy(), out, fan_for(units, rule), Scratch.over(units))
    return out[0, :-2], float(out[0, -2])


def fit_lines(units: PackedSample, rule: Huber, orders: Floats, runner: Runner | None = None) -> Lines:
    distinct, index = np.unique(orders, return_inverse=True)
    size = max(16, int(2e7 / (units.X.size * len(units.X))))
    chunks = [distinct[start : start + size] for start in range(0, len(distinct), size)]
    out = np.concatenate(list((runner or Runner()).map(_run, (units, rule), chunks)))
    return Lines(distinct, out[:, :-2], out[:, -2], out[:, -1] > 0).take(index)


def global_fan(units: PackedSample, rule: Huber) -> Fan:
    fan = Fan.over(units)
    _run((units, rule._replace(restricted=True)), np.array([0.5]), fan)
    return fan


def floored_rule(units: PackedSample, rule: Huber) -> tuple[Huber, bool]:
    """The rule with a floor under its scale, and whether the robust scale was 0.

    The floor is a hundredth of the median line's scale. Where most residuals are tied, that scale is 0, and the
    floor is the scale that the mean absolute residual gives.
    """
    present = units.present > 0
    y = units.y[present]
    gaps = np.abs(y - np.median(y))
    spread = float(np.median(gaps[gaps > 0])) if gaps.any() else 1.0
    trial = rule._replace(floor=1e-6 * spread, kernel_scale=False, restricted=False)
    median = fit_lines(units, trial, np.array([0.5]))
    if median.scale[0] > 10 * trial.floor:
        return rule._replace(floor=0.01 * float(median.scale[0])), False
    residuals = y - (median.beta[0] @ units.X)[present]
    return rule._replace(floor=max(1.2533 * float(np.abs(residuals).mean()), trial.floor)), True


def unit_orders(y: Floats, fitted: Floats, grid: Floats) -> tuple[Floats, Flags]:
    """Each unit's q, between the nearest fit below its y and the nearest above; and whether its fits cross."""
    gap = y[:, None] - fitted
    tiny = 1e-9 * (np.abs(gap).max(axis=1, keepdims=True) + 1e-4 * np.abs(y[:, None]))
    below, above = np.where(gap > 0, gap, np.inf), np.where(gap <= 0, -gap, np.inf)
    under, over = below.min(axis=1), above.min(axis=1)
    q_under, q_over = grid[below.argmin(axis=1)], grid[above.argmin(axis=1)]
    with np.errstate(invalid="ignore"):
        between = q_under + (q_over - q_under) * under / (under + over)
    q = np.where(np.isinf(under), q_over, np.where(np.isinf(over), q_under, between))
    on_every_line = (np.abs(gap) <= tiny).all(axis=1)
    return np.where(on_every_line, 0.5, q), (np.diff(fitted, axis=1) < -tiny).any(axis=1)


def sandwich(X: Floats, k: Floats, r: Floats, q: float, limit: Floats, ridge: Floats) -> Floats:
    """Covariances of M-quantile coefficients (Street, Carroll and Ruppert 1988), one for each row of k and r."""
    tilted = k * np.where(r > 0, 2 * q, 2 * (1 - q))
    inside, score = tilted * (np.abs(r) <= limit), tilted * np.clip(r, -limit, limit)
    bread = np.linalg.pinv(np.stack([(X.T * w) @ X for w in inside]) + np.diag(ridge), hermitian=True)
    meat = np.stack([(X.T * w) @ X for w in score**2])
    effective = k.sum(axis=1) ** 2 / (k**2).sum(axis=1)
    small_sample = effective / np.maximum(effective - np.count_nonzero(ridge == 0), 1.0)
    return small_sample[:, None, None] * bread @ meat @ bread
