"""He's (1997) quantile lines that cannot cross: the median line plus kappa_q times a line for the spread."""

from typing import NamedTuple

import numpy as np

from engine.arrays import Floats
from engine.numerics.algebra import combine, copy, dot
from engine.numerics.compiled import kernel_part
from engine.numerics.huber import Huber, Scratch, fit
from engine.numerics.kernels import PackedSample, aligned


class Fan(NamedTuple):
    """The two lines from which all others follow, and their residuals and fitted values at the sample."""

    centre: Floats
    spread: Floats
    residuals: Floats
    widths: Floats

    @classmethod
    def over(cls, units: PackedSample) -> "Fan":
        p, n = units.X.shape
        residuals, widths = aligned(2, n)
        return cls(np.zeros(p), np.zeros(p), residuals, widths)


def fan_for(units: PackedSample, rule: Huber) -> Fan | None:
    """None for free lines. numba then compiles a kernel without the restriction, in far less time."""
    return Fan.over(units) if rule.restricted else None


@kernel_part
def open_fan(
    units: PackedSample, k: Floats, rule: Huber, beta: Floats, scale: float, fan: Fan, work: Scratch
) -> tuple[float, bool]:
    """Fit both lines, starting from ``beta``. The spread is flattened until it is positive at every sampled unit."""
    copy(beta, fan.centre)
    converged = True
    for second in range(2):
        y, coefficients = (fan.widths, fan.spread) if second else (units.y, fan.centre)
        found, settled = fit(units, y, k, 0.5, rule, coefficients, scale, work)
        converged &= settled
        if not second:
            scale = found
            for i in range(len(k)):
                fan.residuals[i], fan.widths[i] = work.r[i], abs(work.r[i])
            for a in range(len(beta)):
                fan.spread[a] = scale if a == 0 else 0.0
    combine(units.X, fan.spread, fan.widths)
    typical = max(dot(k, fan.widths) / dot(k, units.present), rule.floor)
    least = typical
    for i in range(len(k)):
        if units.present[i] > 0.0:
            least = min(least, fan.widths[i])
    keep = 1.0 if least >= 0.05 * typical else 0.95 * typical / (typical - least)
    for a in range(len(beta)):
        fan.spread[a] *= keep
    fan.spread[0] += (1.0 - keep) * typical
    combine(units.X, fan.spread, fan.widths)
    return scale, converged


@kernel_part
def stretch(fan: Fan, shift: float, k: Floats, q: float, limit: float) -> float:
    """The kappa at which sum k psi_q(residual - shift - kappa width) = 0, by Newton steps inside a bracket."""
    kappa, low, high = 0.0, -1e300, 1e300
    for _ in range(200):
        value = slope = 0.0
        for i in range(len(k)):
            r = fan.residuals[i] - shift - kappa * fan.widths[i]
            weight = k[i] * (q if r > 0.0 else 1.0 - q)
            value += weight * min(max(r, -limit), limit)
            slope += weight * fan.widths[i] if abs(r) < limit else 0.0
        low, high = (kappa, high) if value > 0.0 else (low, kappa)
        reach = 1.0 + abs(kappa)
        step = min(max(value / max(slope, 1e-200), -reach), reach)
        if abs(step) < 1e-10 or high - low < 1e-10:
            break
        kappa = kappa + step if low < kappa + step < high else 0.5 * (low + high)
    return kappa


@kernel_part
def line(
    units: PackedSample, k: Floats, q: float, rule: Huber, beta: Floats, scale: float, fan: Fan | None, work: Scratch
) -> tuple[float, bool]:
    """The line of order q: restricted, from an open fan and its scale, or else fitted freely."""
    if fan is None:
        return fit(units, units.y, k, q, rule, beta, scale, work)
    kappa = stretch(fan, 0.0, k, q, rule.c * scale)
    for a in range(len(beta)):
        beta[a] = fan.centre[a] + kappa * fan.spread[a]
    for i in range(len(k)):
        work.r[i] = fan.residuals[i] - kappa * fan.widths[i]
    return scale, True
