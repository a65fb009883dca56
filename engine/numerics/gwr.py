"""Geographically weighted least squares: beta(u) = (X'K(u)X)^-1 X'K(u)y (Brunsdon et al. 1996)."""

import numpy as np

from engine.arrays import Floats, Ints
from engine.numerics.algebra import combine, copy, project, solve
from engine.numerics.compiled import kernel, kernel_part
from engine.numerics.kernels import Kernel, PackedSample, Window, aligned, support, weigh
from engine.numerics.sites import SUPPORT, WIDENED, Sites, Solved


@kernel_part
def add_row(w: Floats, direction: Floats, own: int, share: float, total: Floats) -> float:
    """Add w * direction, a row of H times a share, to the total. Returns that row of I - H's sum of squares."""
    squares = 0.0
    for i in range(len(w)):
        h = w[i] * direction[i]
        total[i] += h
        squares += h * h
    return squares / share**2 + 1.0 - 2.0 * w[own] * direction[own] / share if own >= 0 else 0.0


@kernel
def _fit_sites(units: PackedSample, kernel: Kernel, sites: Sites, gap: float, out: Solved, window: Window) -> None:
    for s in range(len(sites.coords)):
        east, north = sites.coords[s, 0], sites.coords[s, 1]
        peak, widening = weigh(units, kernel, window, east, north, sites.skip[s, 0], sites.skip[s, 1], gap)
        out.facts[s, SUPPORT], out.facts[s, WIDENED] = support(window, peak, widening), widening > 1.0
        project(units.X, window.k, units.y, out.beta[s])
        solve(window.L, out.beta[s])
        if len(out.weights):
            copy(sites.totals[s], window.vector)
            solve(window.L, window.vector)
            combine(units.X, window.vector, window.squares)
            out.leverage[s] = add_row(
                window.k, window.squares, sites.own[s], sites.totals[s, 0], out.weights[sites.row[s]]
            )


def fit_sites(
    units: PackedSample, kernel: Kernel, sites: Sites, rows: int = 0, *, leave_location: bool = False
) -> Solved:
    """Local coefficients, and ``rows`` rows of linear weights. ``leave_location`` omits units at the site itself."""
    out = Solved.empty(sites, rows, len(units.y))
    _fit_sites(units, kernel, sites, 0.0 if leave_location else -1.0, out, Window.over(units))
    return out


def operator_rows(units: PackedSample, kernel: Kernel, coords: Floats, targets: Floats) -> Floats:
    """(points, n): row s times y is targets[s]' beta at point s. With a unit's own x, it is a row of the hat matrix."""
    index = np.arange(len(coords))
    weights = fit_sites(units, kernel, Sites.at(coords, index, targets, index), len(coords)).weights
    return weights[:, : int(units.present.sum())]


@kernel
def _kernel_rows(
    units: PackedSample, kernel: Kernel, coords: Floats, skip: Ints, rows: Floats, facts: Floats, window: Window
) -> None:
    for s in range(len(coords)):
        peak, widening = weigh(units, kernel, window, coords[s, 0], coords[s, 1], skip[s, 0], skip[s, 1], -1.0)
        facts[s, SUPPORT], facts[s, WIDENED] = support(window, peak, widening), widening > 1.0
        copy(window.k, rows[s])


def kernel_rows(units: PackedSample, kernel: Kernel, coords: Floats, skip: Ints, facts: Floats) -> Floats:
    """(points, padded n) distance weights, the nearest unit's being 1. Support is written into ``facts``."""
    rows = aligned(len(coords), len(units.y))
    _kernel_rows(units, kernel, coords, skip, rows, facts, Window.over(units))
    return rows
