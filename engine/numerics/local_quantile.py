"""Geographically weighted M-quantile fits, each with its own Huber weights.

At location u, beta_q(u) solves sum_i k_i(u) psi_q(r_i / s) x_i = 0 (Salvati et al. 2009, eq. 11).
"""

import numpy as np

from engine.arrays import Flags, Floats
from engine.numerics.algebra import cholesky_solve, copy, linear_predictor
from engine.numerics.compiled import kernel, kernel_part
from engine.numerics.gwr import add_linear_weights, centre_window
from engine.numerics.huber import HuberSettings, Scratch, irls_weights, least_squares
from engine.numerics.kernels import KEEP_SAME_LOCATION, Kernel, PackedSample, Window, distance_weights
from engine.numerics.quantile_lines import unit_orders
from engine.numerics.restriction import RestrictedLines, fan_for, fit_centre_and_spread, fit_line
from engine.numerics.sites import FAILED, FLOORED, SCALE, LocalFits, Sites
from engine.parallel.runner import Runner

_UNITS_ALWAYS_SCANNED = 60


@kernel
def _fit_sites(
    units: PackedSample,
    kernel: Kernel,
    rule: HuberSettings,
    sites: Sites,
    orders: Floats,
    out: LocalFits,
    window: Window,
    fan: RestrictedLines | None,
    work: Scratch,
) -> None:
    scale = rule.floor
    for s in range(len(orders)):
        beta = out.beta[s]
        statistics = out.statistics[s]
        centre_window(units, kernel, window, sites.coords[s], sites.skip[s], KEEP_SAME_LOCATION, statistics)
        # Within an area, each fit starts from its neighbour's.
        if s == 0 or sites.area[s] != sites.area[s - 1]:
            least_squares(units, window.k, rule.ridge, beta, work)
        else:
            copy(out.beta[s - 1], beta)
        fan_converged = True
        if fan is not None:
            scale, fan_converged = fit_centre_and_spread(units, window.k, rule, beta, scale, fan, work)
        scale, converged = fit_line(units, window.k, orders[s], rule, beta, scale, fan, work)
        statistics[FAILED] = not (converged and fan_converged)
        statistics[FLOORED] = scale <= rule.floor
        statistics[SCALE] = scale
        if len(out.weights):
            # The linear weights are W X (X'WX)^-1 totals, with the final IRLS weights W.
            irls_weights(units.X, window.k, orders[s], rule.c * scale, rule.ridge, work)
            copy(sites.totals[s], work.step)
            cholesky_solve(work.factor, work.step)
            direction = work.score  # free once the fit has ended
            linear_predictor(units.X, work.step, direction)
            total = out.weights[sites.row[s]]
            out.leverage[s] = add_linear_weights(work.w, direction, sites.own[s], sites.totals[s, 0], total)


def fit_sites(
    units: PackedSample, kernel: Kernel, rule: HuberSettings, sites: Sites, orders: Floats, rows: int
) -> LocalFits:
    """Return each site's coefficients at its own order, and ``rows`` rows of linear weights."""
    out = LocalFits.empty(sites, rows, len(units.y))
    _fit_sites(units, kernel, rule, sites, orders, out, Window.over(units), fan_for(units, rule), Scratch.over(units))
    return out


@kernel_part
def _fitted_value(units: PackedSample, unit: int, beta: Floats) -> float:
    total = 0.0
    for a in range(len(beta)):
        total += units.X[a, unit] * beta[a]
    return total


@kernel
def _fit_along_grid(
    units: PackedSample,
    kernel: Kernel,
    rule: HuberSettings,
    first: int,
    grid: Floats,
    scan: Flags,
    fitted: Floats,
    failed: Floats,
    lines: Floats,
    window: Window,
    fan: RestrictedLines | None,
    work: Scratch,
) -> None:
    """Fill in each unit's own fitted values along the grid. Orders that bisection passes over copy a fitted one.

    Row g of ``lines`` is scratch space for the coefficients and then the scale at order g.
    """
    p = len(units.X)
    count = len(grid)
    middle = (count - 1) // 2
    median_beta = lines[middle, :p]
    for s in range(len(fitted)):
        unit = first + s
        values = fitted[s]
        distance_weights(units, kernel, window, units.east[unit], units.north[unit], 0, 0, KEEP_SAME_LOCATION)
        if s == 0:
            least_squares(units, window.k, rule.ridge, median_beta, work)
            lines[middle, p] = rule.floor
        all_converged = True
        if fan is not None:
            scale, all_converged = fit_centre_and_spread(
                units, window.k, rule, median_beta, lines[middle, p], fan, work
            )
            lines[middle, p] = scale

        # Bisect. If the fits are then out of order, scan from the middle up to the top and down to the bottom.
        # One loop does both, so that the fit is inlined only once.
        low, high = -1, count
        must_scan = scan[unit]
        scanned = 0
        while high - low > 1 or (must_scan and scanned < count):
            bisecting = high - low > 1
            # Choose the order g, and the two fitted orders from whose mean it starts.
            if bisecting:
                g = (low + high) // 2
                before = low if low >= 0 else high
                after = high if high < count else low
            else:
                g = middle + scanned if middle + scanned < count else count - 1 - scanned
                before = after = g - 1 if g > middle else g + 1
                scanned += 1
            if g != middle:
                for a in range(p + 1):
                    lines[g, a] = 0.5 * (lines[before, a] + lines[after, a])

            beta = lines[g, :p]
            lines[g, p], converged = fit_line(units, window.k, grid[g], rule, beta, lines[g, p], fan, work)
            all_converged &= converged
            value = _fitted_value(units, unit, beta)

            start, stop = g, g + 1
            if bisecting:
                must_scan |= (low >= 0 and value < values[low]) or (high < count and value > values[high])
                if value < units.y[unit]:
                    start = low + 1
                    low = g
                else:
                    stop = high
                    high = g
            for h in range(start, stop):
                values[h] = value
        failed[s] = not all_converged


def _interpolate_bisected(y: Floats, fitted: Floats, grid: Floats) -> Floats:
    """Interpolate q between the last order that is below y and the next, for fitted values that are in order.

    A copied value ties with the order that was fitted, which below y is the last of the tie and not the first.
    """
    count_below = np.count_nonzero(fitted < y[:, None], axis=1)
    low = np.maximum(count_below - 1, 0)
    high = np.minimum(count_below, len(grid) - 1)
    unit = np.arange(len(y))
    fit_below = fitted[unit, low]
    fit_above = fitted[unit, high]
    gap = np.where(fit_above > fit_below, fit_above - fit_below, 1.0)
    return grid[low] + (grid[high] - grid[low]) * (y - fit_below) / gap


def _orders_of(
    shared: tuple[PackedSample, Kernel, HuberSettings, Floats, Flags], span: tuple[int, int]
) -> tuple[Floats, Flags, Flags]:
    units, kernel, rule, grid, scan = shared
    first, last = span
    fitted = np.zeros((last - first, len(grid)))
    failed = np.zeros(last - first)
    lines = np.zeros((len(grid), len(units.X) + 1))
    scratch = Window.over(units), fan_for(units, rule), Scratch.over(units)
    _fit_along_grid(units, kernel, rule, first, grid, scan, fitted, failed, lines, *scratch)
    y = units.y[first:last]
    q, crossed = unit_orders(y, fitted, grid)
    q = np.where(crossed | (q == 0.5), q, _interpolate_bisected(y, fitted, grid))
    return q, crossed, failed > 0


def local_orders(
    units: PackedSample, kernel: Kernel, rule: HuberSettings, grid: Floats, runner: Runner, *, scan: bool = False
) -> tuple[Floats, Flags, Flags]:
    """Return each sampled unit's q at its own location, whether its lines cross, and whether a fit failed.

    Bisection needs 7 fits for a grid of 99. The whole grid is scanned where those fits are out of order. It is also
    scanned for a few units of all ranks of y, since bisection alone sees only about one crossing in ten.
    """
    n = int(units.present.sum())
    rank_step = 1 if scan else max(1, n // _UNITS_ALWAYS_SCANNED)
    scanned = np.zeros(n, bool)
    scanned[np.argsort(units.y[:n])[::rank_step]] = True
    task_size = int(np.clip(n // 12, 32, 128))
    spans = [(first, min(first + task_size, n)) for first in range(0, n, task_size)]
    q, crossed, failed = zip(*runner.map(_orders_of, (units, kernel, rule, grid, scanned), spans), strict=True)
    return np.concatenate(q), np.concatenate(crossed), np.concatenate(failed)
