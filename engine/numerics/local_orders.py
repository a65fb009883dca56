"""Each sampled unit's order q among the M-quantile lines that are fitted at its own location."""

from typing import NamedTuple

import numpy as np

from engine.arrays import Flags, Floats, Ints
from engine.numerics.compiled import kernel, kernel_part
from engine.numerics.gwr import centre_window
from engine.numerics.huber import HuberSettings, Scratch, least_squares, move_towards
from engine.numerics.kernels import KEEP_SAME_LOCATION, Kernel, PackedSample, Window
from engine.numerics.neighbourhoods import Neighbourhood, Neighbourhoods
from engine.numerics.quantile_lines import unit_orders
from engine.numerics.restriction import RestrictedLines, fan_for, fit_centre_and_spread, fit_line
from engine.numerics.sites import FAILED, SCALE, STATISTIC_COUNT, TOO_FAR
from engine.parallel.runner import Runner

_UNITS_ALWAYS_SCANNED = 60
_EFFORT_OF_A_FIT = 3.0
_FITS_OF_A_SEARCH = 10
_ROUGH_CROSSING = 0.1
"""Fits that end early are said to cross only by more than this share of their tolerance."""


class Placing(NamedTuple):
    """How units are placed on the grid."""

    grid: Floats
    steady_rise: float
    """Between two orders, a unit's fit is taken to be monotone if it rises by this share of the local mean fit's
    rise. With 0, the whole grid is scanned for a unit whose fits are out of order."""


class _Curve(NamedTuple):
    """Scratch space for one unit."""

    lines: Floats
    """Row g has the coefficients and then the scale at order g."""
    is_fitted: Flags


@kernel_part
def _fitted_value(units: PackedSample, unit: int, beta: Floats) -> float:
    total = 0.0
    for a in range(len(beta)):
        total += units.X[a, unit] * beta[a]
    return total


@kernel_part
def _doubtful_order(y: float, values: Floats, curve: _Curve, gram: Floats, steady_rise: float) -> tuple[int, int, int]:
    """Return an order whose fit may be nearer to y than those so far, and the fitted ones round it, or else -1.

    Where a fit rises too little between two orders, it is allowed to stray beyond them by as much as it falls short.
    The grid's ends are in doubt if that happens anywhere.
    """
    below, above = -1e300, 1e300
    for g in range(len(values)):
        if curve.is_fitted[g] and values[g] < y:
            below = max(below, values[g])
        elif curve.is_fitted[g]:
            above = min(above, values[g])
    is_steady = True
    first = last = -1
    for g in range(len(values)):
        if not curve.is_fitted[g]:
            continue
        if last < 0:
            first = g
        else:
            mean_rise = 0.0
            for a in range(len(gram)):
                mean_rise += gram[a, 0] * (curve.lines[g, a] - curve.lines[last, a])
            margin = max(steady_rise * abs(mean_rise) / gram[0, 0] - (values[g] - values[last]), 0.0)
            is_steady &= margin == 0.0
            least, most = min(values[last], values[g]) - margin, max(values[last], values[g]) + margin
            if g > last + 1 and least < above and most > below:
                return (last + g) // 2, last, g
        last = g
    if not is_steady and first > 0:
        return 0, first, first
    if not is_steady and last < len(values) - 1:
        return len(values) - 1, last, last
    return -1, -1, -1


@kernel_part
def _fill_gaps(values: Floats, is_fitted: Flags) -> None:
    """Let an order that was passed over copy the last fitted one. Those before the first lie below all the rest."""
    least, most = 1e300, -1e300
    for g in range(len(values)):
        if is_fitted[g]:
            least, most = min(least, values[g]), max(most, values[g])
    value = least - (most - least)
    for g in range(len(values)):
        if is_fitted[g]:
            value = values[g]
        values[g] = value


@kernel
def _fit_along_grid(
    units: PackedSample,
    kernel: Kernel,
    rule: HuberSettings,
    placing: Placing,
    placed: Ints,
    scan: Flags,
    fitted: Floats,
    statistics: Floats,
    curve: _Curve,
    window: Window,
    fan: RestrictedLines | None,
    work: Scratch,
    coords: Floats,
    none_skipped: Ints,
) -> None:
    """Fill in each placed unit's own fitted values along the grid."""
    p = len(units.X)
    count = len(placing.grid)
    middle = (count - 1) // 2
    lines = curve.lines
    median_beta = lines[middle, :p]
    has_started = False
    for s, unit in enumerate(placed):
        values = fitted[s]
        centre_window(units, kernel, window, coords[s], none_skipped, KEEP_SAME_LOCATION, statistics[s])
        if statistics[s, TOO_FAR]:
            continue
        if not has_started:
            least_squares(units, window.k, rule.ridge, median_beta, work)
            lines[middle, p] = rule.floor
        elif rule.tolerance > 0.0 and fan is None:
            move_towards(units, window, placing.grid[middle], rule.c * lines[middle, p], median_beta, work)
        has_started = True
        all_converged = True
        if fan is not None:
            scale, all_converged = fit_centre_and_spread(
                units, window.k, rule, median_beta, lines[middle, p], fan, work
            )
            lines[middle, p] = scale

        # Bisect. Then fit the orders that are in doubt, or scan from the middle up to the top and down to the bottom.
        # One loop does all three, so that the fit is inlined only once.
        for g in range(count):
            curve.is_fitted[g] = False
        low, high = -1, count
        must_scan = scan[s]
        scanned = 0
        while True:
            bisecting = high - low > 1
            # Choose the order g, and the two fitted orders from whose mean it starts.
            if bisecting:
                g = (low + high) // 2
                before = low if low >= 0 else high
                after = high if high < count else low
            elif placing.steady_rise > 0.0:
                g, before, after = _doubtful_order(units.y[unit], values, curve, window.gram, placing.steady_rise)
                if g < 0:
                    break
            elif must_scan and scanned < count:
                g = middle + scanned if middle + scanned < count else count - 1 - scanned
                before = after = g - 1 if g > middle else g + 1
                scanned += 1
            else:
                break
            if g != middle:
                for a in range(p + 1):
                    lines[g, a] = 0.5 * (lines[before, a] + lines[after, a])

            beta = lines[g, :p]
            lines[g, p], converged = fit_line(units, window.k, placing.grid[g], rule, beta, lines[g, p], fan, work)
            all_converged &= converged
            values[g] = _fitted_value(units, unit, beta)
            curve.is_fitted[g] = True
            if bisecting:
                must_scan |= (low >= 0 and values[g] < values[low]) or (high < count and values[g] > values[high])
                if values[g] < units.y[unit]:
                    low = g
                else:
                    high = g
        _fill_gaps(values, curve.is_fitted)
        statistics[s, FAILED] = not all_converged
        statistics[s, SCALE] = lines[middle, p]


def _interpolate_bisected(y: Floats, fitted: Floats, grid: Floats) -> Floats:
    """Interpolate q between the last order that is below y and the next, for fitted values that are in order."""
    count_below = np.count_nonzero(fitted < y[:, None], axis=1)
    low = np.maximum(count_below - 1, 0)
    high = np.minimum(count_below, len(grid) - 1)
    unit = np.arange(len(y))
    fit_below = fitted[unit, low]
    fit_above = fitted[unit, high]
    gap = np.where(fit_above > fit_below, fit_above - fit_below, 1.0)
    return grid[low] + (grid[high] - grid[low]) * (y - fit_below) / gap


def _orders_of(
    shared: tuple[Neighbourhoods, HuberSettings, Placing, Flags, float], placed: Ints
) -> tuple[Floats, Flags, Flags]:
    around, rule, placing, scan, effort = shared
    grid = placing.grid
    coords = around.coords(placed)
    fitted = np.zeros((len(placed), len(grid)))
    statistics = np.zeros((len(placed), STATISTIC_COUNT))
    curve = _Curve(np.zeros((len(grid), len(around.sample.X) + 1)), np.zeros(len(grid), bool))

    def work(chosen: Ints, part: Neighbourhood) -> Flags:
        units = part.units
        own = part.members.searchsorted(placed[chosen])
        values, facts = fitted[chosen], statistics[chosen]
        scratch = curve, Window.over(units), fan_for(units, rule), Scratch.over(units)
        sites = coords[chosen], np.zeros(2, np.int64)
        _fit_along_grid(units, around.kernel, rule, placing, own, scan[placed[chosen]], values, facts, *scratch, *sites)
        fitted[chosen], statistics[chosen] = values, facts
        return facts[:, TOO_FAR] > 0

    around.visit(coords, work, effort)
    y = around.sample.y[placed]
    q, crossed = unit_orders(y, fitted, grid)
    q = np.where(crossed | (q == 0.5), q, _interpolate_bisected(y, fitted, grid))
    least_drop = _ROUGH_CROSSING * rule.tolerance * statistics[:, [SCALE]]
    return q, crossed & (np.diff(fitted) < -least_drop).any(axis=1), statistics[:, FAILED] > 0


def local_orders(
    around: Neighbourhoods, rule: HuberSettings, placing: Placing, runner: Runner, *, scan: bool = False
) -> tuple[Floats, Flags, Flags]:
    """Return each sampled unit's q at its own location, whether its lines cross, and whether a fit failed.

    Bisection needs 7 fits for a grid of 99. Given a steady rise, only the orders that could change the unit's q follow.
    Otherwise the whole grid is scanned where those 7 are out of order, and also for a few units of all ranks of y,
    since bisection alone sees only about one crossing in ten.
    """
    n = len(around.everyone)
    rank_step = 1 if scan else max(1, n // _UNITS_ALWAYS_SCANNED)
    scanned = np.zeros(n, bool)
    scanned[np.argsort(around.sample.y[:n])[::rank_step]] = True
    effort = _EFFORT_OF_A_FIT * (len(placing.grid) if scan else _FITS_OF_A_SEARCH)
    tasks = around.tasks(around.everyone, effort, most=max(n // 12, 32))
    found = runner.map(_orders_of, (around, rule, placing, scanned, effort), tasks)
    place = np.argsort(np.concatenate(tasks))
    q, crossed, failed = (np.concatenate(parts)[place] for parts in zip(*found, strict=True))
    return q, crossed, failed
