"""Geographically weighted M-quantile fits (Salvati et al. 2009, eq. 11), each with its own Huber weights."""

import numpy as np

from engine.arrays import Flags, Floats
from engine.numerics.algebra import combine, copy, solve
from engine.numerics.compiled import kernel, kernel_part
from engine.numerics.gwr import add_row
from engine.numerics.huber import Huber, Scratch, least_squares, reweigh
from engine.numerics.kernels import Kernel, PackedSample, Window, support, weigh
from engine.numerics.quantile_lines import unit_orders
from engine.numerics.restriction import Fan, fan_for, line, open_fan
from engine.numerics.sites import FAILED, FLOORED, SCALE, SUPPORT, WIDENED, Sites, Solved
from engine.parallel.runner import Runner

_PILOTS = 60


@kernel
def _fit_sites(
    units: PackedSample,
    kernel: Kernel,
    rule: Huber,
    sites: Sites,
    orders: Floats,
    out: Solved,
    window: Window,
    fan: Fan | None,
    work: Scratch,
) -> None:
    scale = rule.floor
    for s in range(len(orders)):
        beta, facts = out.beta[s], out.facts[s]
        east, north = sites.coords[s, 0], sites.coords[s, 1]
        peak, widening = weigh(units, kernel, window, east, north, sites.skip[s, 0], sites.skip[s, 1], -1.0)
        if s == 0 or sites.area[s] != sites.area[s - 1]:
            least_squares(units, window.k, rule.ridge, beta, work)
        else:
            copy(out.beta[s - 1], beta)
        settled = True
        if fan is not None:
            scale, settled = open_fan(units, window.k, rule, beta, scale, fan, work)
        scale, converged = line(units, window.k, orders[s], rule, beta, scale, fan, work)
        facts[SUPPORT], facts[WIDENED] = support(window, peak, widening), widening > 1.0
        facts[FAILED], facts[FLOORED], facts[SCALE] = not (converged and settled), scale <= rule.floor, scale
        if len(out.weights):
            reweigh(units.X, window.k, orders[s], rule.c * scale, rule.ridge, work)
            copy(sites.totals[s], work.step)
            solve(work.A, work.step)
            combine(units.X, work.step, work.score)
            out.leverage[s] = add_row(work.w, work.score, sites.own[s], sites.totals[s, 0], out.weights[sites.row[s]])


def fit_sites(units: PackedSample, kernel: Kernel, rule: Huber, sites: Sites, orders: Floats, rows: int) -> Solved:
    out = Solved.empty(sites, rows, len(units.y))
    _fit_sites(units, kernel, rule, sites, orders, out, Window.over(units), fan_for(units, rule), Scratch.over(units))
    return out


@kernel_part
def _value(units: PackedSample, unit: int, beta: Floats) -> float:
    total = 0.0
    for a in range(len(beta)):
        total += units.X[a, unit] * beta[a]
    return total


@kernel
def _bracket(
    units: PackedSample,
    kernel: Kernel,
    rule: Huber,
    first: int,
    grid: Floats,
    scan: Flags,
    fitted: Floats,
    failed: Floats,
    lines: Floats,
    window: Window,
    fan: Fan | None,
    work: Scratch,
) -> None:
    """Each unit's own fitted values along the grid. Orders that bisection passes over copy a fitted neighbour."""
    count, p = len(grid), len(units.X)
    middle = (count - 1) // 2
    for s in range(len(fitted)):
        unit, values = first + s, fitted[s]
        weigh(units, kernel, window, units.east[unit], units.north[unit], 0, 0, -1.0)
        if s == 0:
            least_squares(units, window.k, rule.ridge, lines[middle, :p], work)
            lines[middle, p] = rule.floor
        settled = True
        if fan is not None:
            lines[middle, p], settled = open_fan(units, window.k, rule, lines[middle, :p], lines[middle, p], fan, work)
        # Bisect. If the fits are then out of order, scan from the middle up to the top and down to the bottom.
        low, high, crossed, scanned = -1, count, scan[unit], 0
        while high - low > 1 or (crossed and scanned < count):
            bisecting = high - low > 1
            if bisecting:
                g = (low + high) // 2
                before, after = (low if low >= 0 else high), (high if high < count else low)
            else:
                g = middle + scanned if middle + scanned < count else count - 1 - scanned
                before = after = g - 1 if g > middle else g + 1
                scanned += 1
            if g != middle:
                for a in range(p + 1):
                    lines[g, a] = 0.5 * (lines[before, a] + lines[after, a])
            lines[g, p], converged = line(units, window.k, grid[g], rule, lines[g, :p], lines[g, p], fan, work)
            settled &= converged
            value, start, stop = _value(units, unit, lines[g, :p]), g, g + 1
            if bisecting:
                crossed |= (low >= 0 and value < values[low]) or (high < count and value > values[high])
                if value < units.y[unit]:
                    start, low = low + 1, g
                else:
                    stop, high = high, g
            for h in range(start, stop):
                values[h] = value
        failed[s] = not settled


def _orders_of(
    shared: tuple[PackedSample, Kernel, Huber, Floats, Flags], span: tuple[int, int]
) -> tuple[Floats, Flags, Flags]:
    units, kernel, rule, grid, scan = shared
    first, last = span
    fitted, failed = np.zeros((last - first, len(grid))), np.zeros(last - first)
    lines = np.zeros((len(grid), len(units.X) + 1))
    scratch = Window.over(units), fan_for(units, rule), Scratch.over(units)
    _bracket(units, kernel, rule, first, grid, scan, fitted, failed, lines, *scratch)
    y = units.y[first:last]
    q, crossed = unit_orders(y, fitted, grid)
    # A copied value ties with the order that was fitted, which below y is the last of the tie and not the first.
    below = np.count_nonzero(fitted < y[:, None], axis=1)
    low, high = np.maximum(below - 1, 0), np.minimum(below, len(grid) - 1)
    under, over = (np.take_along_axis(fitted, g[:, None], axis=1)[:, 0] for g in (low, high))
    between = grid[low] + (grid[high] - grid[low]) * (y - under) / np.where(over > under, over - under, 1.0)
    return np.where(crossed | (q == 0.5), q, between), crossed, failed > 0


def local_orders(
    units: PackedSample, kernel: Kernel, rule: Huber, grid: Floats, runner: Runner, *, scan: bool = False
) -> tuple[Floats, Flags, Flags]:
    """Each sampled unit's q at its own location, whether its lines cross, and whether a fit failed.

    Bisection needs 7 fits for a grid of 99. The whole grid is scanned where those fits are out of order. It is also
    scanned for a few units of all ranks of y, since bisection alone sees only about one crossing in ten.
    """
    n = int(units.present.sum())
    scanned = np.zeros(n, bool)
    scanned[np.argsort(units.y[:n])[:: 1 if scan else max(1, n // _PILOTS)]] = True
    size = int(np.clip(n // 12, 32, 128))
    spans = [(first, min(first + size, n)) for first in range(0, n, size)]
    q, crossed, failed = zip(*runner.map(_orders_of, (units, kernel, rule, grid, scanned), spans), strict=True)
    return np.concatenate(q), np.concatenate(crossed), np.concatenate(failed)
