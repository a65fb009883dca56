"""He's (1997) quantile lines that cannot cross: beta_q = beta_0.5 + kappa_q gamma.

The line gamma for the spread is the median line of the absolute residuals from beta_0.5.
"""

from typing import NamedTuple

import numpy as np

from engine.arrays import Floats
from engine.numerics.algebra import copy, dot, linear_predictor
from engine.numerics.compiled import kernel_part, thin_part
from engine.numerics.huber import HuberSettings, Scratch, fit
from engine.numerics.kernels import PackedSample, aligned_zeros


class RestrictedLines(NamedTuple):
    """The two lines from which all the restricted ones follow."""

    centre: Floats
    """The coefficients of the median line."""
    spread: Floats
    """The coefficients of the line for the spread."""
    residuals: Floats
    """The sample's residuals from the median line."""
    widths: Floats
    """The sample's fitted spreads."""

    @classmethod
    def over(cls, units: PackedSample) -> "RestrictedLines":
        """Allocate the space for this sample."""
        p, n = units.X.shape
        residuals, widths = aligned_zeros(2, n)
        return cls(np.zeros(p), np.zeros(p), residuals, widths)


def fan_for(units: PackedSample, rule: HuberSettings) -> RestrictedLines | None:
    """Return None for free lines. numba then compiles a kernel without the restriction, in far less time."""
    return RestrictedLines.over(units) if rule.restricted else None


@kernel_part
def _keep_spread_positive(units: PackedSample, k: Floats, floor: float, fan: RestrictedLines) -> None:
    """Flatten the spread until, at every sampled unit, it is at least a twentieth of its weighted mean."""
    linear_predictor(units.X, fan.spread, fan.widths)
    mean = max(dot(k, fan.widths) / dot(k, units.present), floor)
    least = mean
    for i in range(len(fan.widths)):
        if units.present[i] > 0.0:
            least = min(least, fan.widths[i])
    share_kept = 1.0 if least >= 0.05 * mean else 0.95 * mean / (mean - least)
    for a in range(len(fan.spread)):
        fan.spread[a] *= share_kept
    fan.spread[0] += (1.0 - share_kept) * mean
    linear_predictor(units.X, fan.spread, fan.widths)


@kernel_part
def fit_centre_and_spread(
    units: PackedSample, k: Floats, rule: HuberSettings, beta: Floats, scale: float, fan: RestrictedLines, work: Scratch
) -> tuple[float, bool]:
    """Fit both lines, starting from ``beta``. Return the median line's scale, and whether both converged."""
    copy(beta, fan.centre)
    both_converged = True
    # A loop, so that ``fit`` is inlined only once.
    for stage in range(2):
        is_centre = stage == 0
        y = units.y if is_centre else fan.widths
        coefficients = fan.centre if is_centre else fan.spread
        fitted_scale, converged = fit(units, y, k, 0.5, rule, coefficients, scale, work)
        both_converged &= converged
        if is_centre:
            scale = fitted_scale
            for i in range(len(fan.residuals)):
                fan.residuals[i] = work.residuals[i]
                fan.widths[i] = abs(work.residuals[i])
            for a in range(len(beta)):
                fan.spread[a] = scale if a == 0 else 0.0
    _keep_spread_positive(units, k, rule.floor, fan)
    return scale, both_converged


@kernel_part
def solve_kappa(fan: RestrictedLines, shift: float, k: Floats, q: float, limit: float) -> float:
    """Solve sum k psi_q(residual - shift - kappa width) = 0 for kappa, by Newton steps inside a bracket."""
    kappa = 0.0
    low, high = -1e300, 1e300
    for _ in range(200):
        value = slope = 0.0
        for i in range(len(k)):
            r = fan.residuals[i] - shift - kappa * fan.widths[i]
            weight = k[i] * (q if r > 0.0 else 1.0 - q)
            value += weight * min(max(r, -limit), limit)
            slope += weight * fan.widths[i] if abs(r) < limit else 0.0
        if value > 0.0:
            low = kappa
        else:
            high = kappa
        longest_step = 1.0 + abs(kappa)
        step = min(max(value / max(slope, 1e-200), -longest_step), longest_step)
        if abs(step) < 1e-10 or high - low < 1e-10:
            break
        kappa = kappa + step if low < kappa + step < high else 0.5 * (low + high)
    return kappa


@thin_part
def fit_line(
    units: PackedSample,
    k: Floats,
    q: float,
    rule: HuberSettings,
    beta: Floats,
    scale: float,
    fan: RestrictedLines | None,
    work: Scratch,
) -> tuple[float, bool]:
    """Set beta to the line of order q: restricted, given a fitted fan and its scale, or else fitted freely."""
    if fan is None:
        return fit(units, units.y, k, q, rule, beta, scale, work)
    kappa = solve_kappa(fan, 0.0, k, q, rule.c * scale)
    for a in range(len(beta)):
        beta[a] = fan.centre[a] + kappa * fan.spread[a]
    for i in range(len(k)):
        work.residuals[i] = fan.residuals[i] - kappa * fan.widths[i]
    return scale, True
