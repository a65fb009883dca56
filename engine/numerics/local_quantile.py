"""Geographically weighted M-quantile fits, each with its own Huber weights.

At location u, beta_q(u) solves sum_i k_i(u) psi_q(r_i / s) x_i = 0 (Salvati et al. 2009, eq. 11).
"""

from engine.arrays import Floats
from engine.numerics.algebra import cholesky_solve, copy, linear_predictor
from engine.numerics.compiled import kernel
from engine.numerics.gwr import add_linear_weights, centre_window
from engine.numerics.huber import HuberSettings, Scratch, irls_weights, least_squares, move_towards
from engine.numerics.kernels import KEEP_SAME_LOCATION, Kernel, PackedSample, Window
from engine.numerics.restriction import RestrictedLines, fan_for, fit_centre_and_spread, fit_line
from engine.numerics.sites import FAILED, FLOORED, SCALE, TOO_FAR, LocalFits, Sites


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
    last = -1  # the site that was last fitted
    for s in range(len(orders)):
        beta = out.beta[s]
        statistics = out.statistics[s]
        centre_window(units, kernel, window, sites.coords[s], sites.skip[s], KEEP_SAME_LOCATION, statistics)
        if statistics[TOO_FAR]:
            continue
        # Within an area, each fit starts from its neighbour's. One that may end early starts from any neighbour's.
        if last < 0 or (sites.area[s] != sites.area[last] and rule.tolerance == 0.0):
            least_squares(units, window.k, rule.ridge, beta, work)
        else:
            copy(out.beta[last], beta)
            if rule.tolerance > 0.0 and fan is None:
                move_towards(units, window, orders[s], rule.c * scale, beta, work)
        last = s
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
    out = LocalFits.empty(sites, rows, units.near)
    _fit_sites(units, kernel, rule, sites, orders, out, Window.over(units), fan_for(units, rule), Scratch.over(units))
    return out
