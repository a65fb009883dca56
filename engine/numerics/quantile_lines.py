"""Global M-quantile lines at many orders (Breckling and Chambers 1988), with or without a spline penalty."""

from dataclasses import dataclass

import numpy as np

from engine.arrays import Flags, Floats, Ints
from engine.numerics.algebra import dot
from engine.numerics.compiled import kernel
from engine.numerics.huber import HuberSettings, Scratch, least_squares
from engine.numerics.kernels import PackedSample
from engine.numerics.memberships import memberships
from engine.numerics.restriction import RestrictedLines, fan_for, fit_centre_and_spread, fit_line
from engine.parallel.runner import Runner

GRID = np.arange(1, 100) / 100
"""The orders between which a unit's q is interpolated."""

_SD_PER_MEAN_DEVIATION = 1.2533
"""sqrt(pi / 2), the ratio of the standard deviation to the mean absolute deviation of a normal variable."""


@dataclass(frozen=True)
class QuantileLines:
    """M-quantile lines, one a row."""

    q: Floats
    beta: Floats
    scale: Floats
    converged: Flags

    def take(self, index: np.ndarray | int) -> "QuantileLines":
        """Return the lines at these positions."""
        return QuantileLines(self.q[index], self.beta[index], self.scale[index], self.converged[index])


@kernel
def _fit_lines(
    units: PackedSample,
    k: Floats,
    rule: HuberSettings,
    orders: Floats,
    beta: Floats,
    out: Floats,
    fan: RestrictedLines | None,
    work: Scratch,
) -> None:
    """Fill a row of ``out`` for each order with the coefficients, the scale and whether the fit converged.

    Each fit starts from the last. The first starts from ``beta``, or from least squares if that is zero.
    """
    p = len(beta)
    scale = rule.floor
    fan_converged = True
    if dot(beta, beta) == 0.0:
        least_squares(units, k, rule.ridge, beta, work)
    if fan is not None:
        scale, fan_converged = fit_centre_and_spread(units, k, rule, beta, scale, fan, work)
    for g in range(len(orders)):
        scale, converged = fit_line(units, k, orders[g], rule, beta, scale, fan, work)
        for a in range(p):
            out[g, a] = beta[a]
        out[g, p] = scale
        out[g, p + 1] = converged and fan_converged


def _fit_orders(
    shared: tuple[PackedSample, HuberSettings], orders: Floats, fan: RestrictedLines | None = None
) -> Floats:
    units, rule = shared
    p = len(units.X)
    if fan is None:
        fan = fan_for(units, rule)
    out = np.zeros((len(orders), p + 2))
    _fit_lines(units, units.case_weights, rule, orders, np.zeros(p), out, fan, Scratch.over(units))
    return out


def median_without(units: PackedSample, rule: HuberSettings, omitted: slice, start: Floats) -> tuple[Floats, float]:
    """Return the median line and its scale, with no weight on some units."""
    k = units.case_weights.copy()
    k[omitted] = 0.0
    out = np.zeros((1, len(start) + 2))
    _fit_lines(units, k, rule, np.array([0.5]), start.copy(), out, fan_for(units, rule), Scratch.over(units))
    return out[0, :-2], float(out[0, -2])


def fit_lines(units: PackedSample, rule: HuberSettings, orders: Floats, runner: Runner | None = None) -> QuantileLines:
    """Solve sum_i psi_q(r_i / s) x_i = lambda G beta at each order q (Pratesi 2008, eq. 2)."""
    runner = runner or Runner()
    distinct, index = np.unique(orders, return_inverse=True)
    operations_per_step = units.X.size * len(units.X)
    # A task's first line is the slowest to fit, but Cancel waits for a whole task.
    task_size = min(max(16, int(2e7 / operations_per_step)), 1 + int(1.6e9 / operations_per_step))
    tasks = [distinct[start : start + task_size] for start in range(0, len(distinct), task_size)]
    out = np.concatenate(list(runner.map(_fit_orders, (units, rule), tasks)))
    return QuantileLines(q=distinct, beta=out[:, :-2], scale=out[:, -2], converged=out[:, -1] > 0).take(index)


def fit_restricted_lines(units: PackedSample, rule: HuberSettings) -> RestrictedLines:
    """Return the median line and the line for the spread (He 1997), fitted to the whole sample."""
    fan = RestrictedLines.over(units)
    _fit_orders((units, rule._replace(restricted=True)), np.array([0.5]), fan)
    return fan


def with_scale_floor(units: PackedSample, rule: HuberSettings) -> tuple[HuberSettings, bool]:
    """Return the rule with a floor under its scale, and whether the robust scale was 0.

    The floor is a hundredth of the median line's scale. Where most residuals are tied, that scale is 0, and the
    floor is the scale that the mean absolute residual gives.
    """
    present = units.present > 0
    y = units.y[present]
    deviations = np.abs(y - np.median(y))
    typical_deviation = float(np.median(deviations[deviations > 0])) if deviations.any() else 1.0
    trial = rule._replace(floor=1e-6 * typical_deviation, kernel_scale=False, restricted=False)
    median_line = fit_lines(units, trial, np.array([0.5]))
    robust_scale = float(median_line.scale[0])
    if robust_scale > 10 * trial.floor:
        return rule._replace(floor=0.01 * robust_scale), False
    residuals = y - (median_line.beta[0] @ units.X)[present]
    mean_scale = _SD_PER_MEAN_DEVIATION * float(np.abs(residuals).mean())
    return rule._replace(floor=max(mean_scale, trial.floor)), True


def unit_orders(y: Floats, fitted: Floats, grid: Floats) -> tuple[Floats, Flags]:
    """Return each unit's M-quantile coefficient q (Chambers and Tzavidis 2006), and whether its lines cross.

    ``fitted`` has a column for each order of the grid. A unit's q is interpolated between the nearest fit below its
    y and the nearest above, and is the nearest fit's order if y lies beyond them all.
    """
    residuals = y[:, None] - fitted
    to_fits_below = np.where(residuals > 0, residuals, np.inf)
    to_fits_above = np.where(residuals <= 0, -residuals, np.inf)
    gap_below = to_fits_below.min(axis=1)
    gap_above = to_fits_above.min(axis=1)
    q_below = grid[to_fits_below.argmin(axis=1)]
    q_above = grid[to_fits_above.argmin(axis=1)]
    with np.errstate(invalid="ignore"):
        q = q_below + (q_above - q_below) * gap_below / (gap_below + gap_above)
    q = np.where(np.isinf(gap_above), q_below, q)
    q = np.where(np.isinf(gap_below), q_above, q)

    rounding = 1e-9 * (np.abs(residuals).max(axis=1, keepdims=True) + 1e-4 * np.abs(y[:, None]))
    on_every_line = (np.abs(residuals) <= rounding).all(axis=1)
    crossed = (np.diff(fitted, axis=1) < -rounding).any(axis=1)
    return np.where(on_every_line, 0.5, q), crossed


def sandwich_covariance(
    X: Floats, k: Floats, r: Floats, q: float, limit: Floats, ridge: Floats, cluster: Ints | None = None
) -> Floats:
    """Return the covariance of M-quantile coefficients (Street, Carroll and Ruppert 1988) for each row of k and r.

    It is n / (n - p) A^-1 B A^-1, with A = X' diag(k psi_q'(r)) X + lambda G and B = X' diag(k psi_q(r))^2 X.
    Here n is the effective sample size (sum k)^2 / sum k^2, and p counts the unpenalised coefficients.
    With each unit's ``cluster``, B squares the clusters' summed scores, and n counts clusters (Liang and Zeger 1986).
    """
    tilted = k * np.where(r > 0, 2 * q, 2 * (1 - q))
    derivatives = tilted * (np.abs(r) <= limit)
    scores = tilted * np.clip(r, -limit, limit)
    jacobians = np.stack([(X.T * w) @ X for w in derivatives]) + np.diag(ridge)
    bread = np.linalg.pinv(jacobians, hermitian=True)
    if cluster is None:
        meat = np.stack([(X.T * w) @ X for w in scores**2])
    else:
        Z = memberships(cluster)
        totals = (Z.T @ (X * w[:, None]) for w in scores)
        meat = np.stack([each.T @ each for each in totals])
        k = k @ Z
    effective_size = k.sum(axis=1) ** 2 / (k**2).sum(axis=1)
    correction = effective_size / np.maximum(effective_size - np.count_nonzero(ridge == 0), 1.0)
    return correction[:, None, None] * bread @ meat @ bread
