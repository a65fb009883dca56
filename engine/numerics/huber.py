"""The M-quantile fit that every robust model shares.

It solves sum_i k_i psi_q(r_i / s) x_i = lambda G beta, with s = median |r| / 0.6745 (Salvati et al. 2009, eq. 11;
Pratesi 2008, eq. 2). Here psi_q is Huber's psi, times 2q for a positive residual and 2(1 - q) for any other.

Both the equation and s are piecewise linear in beta, so Newton's method lands on the root in two or three steps.
A step that does not shrink is replaced by one of iteratively reweighted least squares (IRLS).
"""

from typing import NamedTuple

import numpy as np

from engine.arrays import Floats
from engine.numerics.algebra import (
    cholesky,
    cholesky_solve,
    copy,
    dot,
    line_residuals,
    sum_of,
    weighted_gram,
    weighted_products,
)
from engine.numerics.compiled import kernel_part, thin_part
from engine.numerics.kernels import PackedSample, Window, aligned_zeros
from engine.numerics.order_statistics import index_mask, rough_median, sort_key, weighted_select

MAD = 0.6745
"""The median absolute deviation of a standard normal variable."""
_MAX_ITERATIONS = 600
_UNBOUNDED = 1e300
_ROUGH_ITERATIONS = 5
"""A fit that takes more steps needs the scale's feedback, which only the exact median gives."""
_SHARE_LEFT = 0.05
"""What may be left after a fit's last step, as a share of the tolerance."""
_ROUGH_FROM = 1000
"""Units."""


class HuberSettings(NamedTuple):
    """The settings of an M-quantile fit."""

    c: float
    """The number of scales at which residuals are clipped."""
    floor: float
    """The least scale allowed."""
    ridge: Floats
    """The penalty on each coefficient."""
    kernel_scale: bool = False
    """Whether the median that gives the scale is weighted by distance."""
    restricted: bool = False
    """Whether He's restriction keeps the lines from crossing."""
    tolerance: float = 0.0
    """A Newton step of under so many scales ends a fit, if little is left after it. With 0, the fit is exact."""
    rough_scale: bool = False
    """Whether the median that gives the scale may be interpolated."""


class Scratch(NamedTuple):
    """The space in which a fit works. The first six have an entry for each unit, and the rest for each coefficient."""

    residuals: Floats
    keys: Floats
    """The absolute residuals, as sort keys."""
    w: Floats
    """The weights of the current step."""
    score: Floats
    """Each unit's k psi_q(r), in the units of y."""
    clipped: Floats
    """The derivative of the score in the clipping limit, which is 0 for a unit that is not clipped."""
    mass: Floats
    """The weights of the median."""
    factor: Floats
    """The Cholesky factor of X'WX + lambda G."""
    step: Floats
    limit_slope: Floats
    """The derivative of the estimating equation in the clipping limit."""
    equation: Floats
    """The value of the estimating equation."""
    previous_step: Floats

    @classmethod
    def over(cls, units: PackedSample) -> "Scratch":
        """Allocate the space for this sample."""
        p, n = units.X.shape
        residuals, keys, mass = aligned_zeros(3, n)
        w, score, clipped = aligned_zeros(3, units.near)
        return cls(residuals, keys, w, score, clipped, mass, np.zeros((p, p)), *np.zeros((4, p)))


def huber_weights(r: Floats, q: float | Floats, limit: float | Floats) -> Floats:
    """Return psi_q(r) / r, with residuals clipped at ``limit``."""
    return np.where(r > 0, 2 * q, 2 * (1 - q)) * limit / np.maximum(np.abs(r), limit)


@thin_part
def _penalised_factor(X: Floats, ridge: Floats, work: Scratch) -> bool:
    """Factor X'WX + lambda G, and return whether it has full rank."""
    weighted_gram(X, work.w, work.factor)
    for a in range(len(ridge)):
        work.factor[a, a] += ridge[a]
    return cholesky(work.factor)


@thin_part
def irls_weights(X: Floats, k: Floats, q: float, limit: float, ridge: Floats, work: Scratch) -> None:
    """From the residuals, set the weights w = k psi_q(r) / r and the factor of X'WX + lambda G."""
    r = work.residuals
    w = work.w
    above = 2.0 * q * limit
    below = 2.0 * (1.0 - q) * limit
    for i in range(len(w)):
        size = abs(r[i])
        tilt = above if r[i] > 0.0 else below
        w[i] = k[i] * tilt / (size if size > limit else limit)
    _penalised_factor(X, ridge, work)


@kernel_part
def _linearise(X: Floats, k: Floats, q: float, limit: float, work: Scratch) -> None:
    """Set the unpenalised equation's value, its slope in the limit, and the weights of the unclipped units."""
    r = work.residuals
    w = work.w
    score = work.score
    clipped = work.clipped
    above = 2.0 * q
    below = 2.0 * (1.0 - q)
    a = min(1, len(X) - 1)
    value = slope = next_value = next_slope = 0.0
    for i in range(len(w)):
        weight = k[i] * (above if r[i] > 0.0 else below)
        signed_weight = weight if r[i] > 0.0 else -weight
        inside = abs(r[i]) <= limit
        clipped_weight = 0.0 if inside else signed_weight
        inside_weight = weight if inside else 0.0
        unit_score = inside_weight * r[i] + clipped_weight * limit
        w[i] = inside_weight
        clipped[i] = clipped_weight
        score[i] = unit_score
        value += unit_score
        slope += clipped_weight
        next_value += unit_score * X[a, i]
        next_slope += clipped_weight * X[a, i]
    work.equation[0], work.equation[a] = value, next_value
    work.limit_slope[0], work.limit_slope[a] = slope, next_slope
    for a in range(2, len(X), 2):
        b = min(a + 1, len(X) - 1)
        value = slope = next_value = next_slope = 0.0
        for i in range(len(w)):
            value += score[i] * X[a, i]
            slope += clipped[i] * X[a, i]
            next_value += score[i] * X[b, i]
            next_slope += clipped[i] * X[b, i]
        work.equation[a], work.equation[b] = value, next_value
        work.limit_slope[a], work.limit_slope[b] = slope, next_slope


@thin_part
def _newton_step(X: Floats, rule: HuberSettings, scale: float, low: int, high: int, work: Scratch) -> float:
    """Set Newton's step, and return its length, which is unbounded if there is no step.

    The clipping limit follows the residuals of units ``low`` and ``high``, which give the median. That adds a term
    of rank one to the Jacobian, and the Sherman-Morrison formula allows for it. With no such units, the limit is held.
    """
    if not _penalised_factor(X, rule.ridge, work):
        return _UNBOUNDED
    r = work.residuals
    step = work.step
    beta_per_limit = work.limit_slope
    copy(work.equation, step)
    cholesky_solve(work.factor, step)
    if scale > rule.floor and low >= 0:
        cholesky_solve(work.factor, beta_per_limit)
        limit_change = feedback = 0.0
        for a in range(len(step)):
            limit_per_beta = -0.5 * rule.c / MAD * (np.sign(r[low]) * X[a, low] + np.sign(r[high]) * X[a, high])
            limit_change += limit_per_beta * step[a]
            feedback += limit_per_beta * beta_per_limit[a]
        if feedback < 0.99:
            for a in range(len(step)):
                step[a] += beta_per_limit[a] * limit_change / (1.0 - feedback)
    return dot(step, step) ** 0.5


@kernel_part
def _share_reweighted(k: Floats, q: float, limit: float, work: Scratch) -> float:
    """Return the change that new residuals make to the last Newton step's weights, as a share of their total.

    The step lands on the root unless units change sides or are clipped. Times p, this is about those units' leverage.
    """
    r = work.residuals
    w = work.w
    change = total = 0.0
    for i in range(len(w)):
        weight = k[i] * (2.0 * q if r[i] > 0.0 else 2.0 * (1.0 - q))
        change += abs((weight if abs(r[i]) <= limit else 0.0) - w[i])
        total += w[i]
    return change / total


@kernel_part
def fit(
    units: PackedSample, y: Floats, k: Floats, q: float, rule: HuberSettings, beta: Floats, scale: float, work: Scratch
) -> tuple[float, bool]:
    """Improve ``beta`` in place, from a guess of the scale. Return the scale, and whether the fit converged."""
    X = units.X
    p, n = X.shape
    r = work.residuals
    keys = work.keys
    step = work.step

    mass = units.present
    if rule.kernel_scale:
        # A line can pass through p units, and their zero residuals must not be the median: spread p more over all.
        mass = work.mass
        extra_mass = p / sum_of(units.present)
        for i in range(n):
            mass[i] = extra_mass * units.present[i]
        for i in range(len(k)):
            mass[i] += k[i]
    half_mass = 0.5 * sum_of(mass)
    may_be_rough = rule.rough_scale and n >= _ROUGH_FROM
    mask = index_mask(n)
    median = scale * MAD
    low = high = -1  # the units whose residuals give the median

    trust_radius = _UNBOUNDED
    stride = 1.0
    copy(beta, work.previous_step)
    for iteration in range(_MAX_ITERATIONS):
        line_residuals(X, y, beta, r)
        rough = rough_median(r, mass, half_mass, median) if may_be_rough and iteration < _ROUGH_ITERATIONS else 0.0
        if rough > 0.0:
            median = rough
            low = high = -1
        else:
            for i in range(n):
                keys[i] = sort_key(r[i], i, mask)
            # The units that last gave the median are the best guess of it, unless they have moved far.
            if low >= 0 and abs(0.5 * (keys[low] + keys[high]) - median) * half_mass < 3.0 * median:
                median = 0.5 * (keys[low] + keys[high])
            low, high = weighted_select(keys, mass, half_mass, median)
            median = 0.5 * (abs(r[low]) + abs(r[high]))
        scale = max(median / MAD, rule.floor)
        limit = rule.c * scale

        _linearise(X, k, q, limit, work)
        for a in range(p):
            work.equation[a] -= rule.ridge[a] * beta[a]
        if iteration % 32 == 31 and iteration < _MAX_ITERATIONS // 3:
            trust_radius = _UNBOUNDED  # Newton's method gets another chance
        distance_to_root = _newton_step(X, rule, scale, low, high, work)
        tolerance = 1e-7 * scale + 1e-13 * abs(beta[0])
        is_newton = distance_to_root < min(trust_radius, 10.0 * limit) or distance_to_root < tolerance
        if is_newton:
            trust_radius = 0.7 * distance_to_root
        else:
            irls_weights(X, k, q, limit, rule.ridge, work)
            copy(work.equation, step)
            cholesky_solve(work.factor, step)
            # IRLS converges only linearly, so the root may be many steps away.
            distance_to_root = 100.0 * dot(step, step) ** 0.5
            if iteration > 40:
                # The scale's feedback can make these steps crawl, or swing: lengthen them or shorten them.
                same_direction = dot(step, work.previous_step) > 0.0
                stride = min(1.5 * stride, 30.0) if same_direction else 0.5 * min(stride, 1.0)
            for a in range(p):
                work.previous_step[a] = step[a]
                step[a] *= stride

        for a in range(p):
            beta[a] += step[a]
        if distance_to_root < tolerance:
            return scale, True
        if is_newton and distance_to_root < rule.tolerance * scale:
            line_residuals(X, y, beta, r[: len(k)])
            change = p * _share_reweighted(k, q, limit, work)
            if distance_to_root * change < _SHARE_LEFT * rule.tolerance * scale * (1.0 - change):
                return scale, True
    return scale, False


@thin_part
def least_squares(units: PackedSample, k: Floats, ridge: Floats, beta: Floats, work: Scratch) -> None:
    """Set beta to (X'KX + lambda G)^-1 X'Ky, from which a first fit starts."""
    copy(k, work.w)
    _penalised_factor(units.X, ridge, work)
    weighted_products(units.X, k, units.y, beta)
    cholesky_solve(work.factor, beta)


@thin_part
def move_towards(units: PackedSample, window: Window, q: float, limit: float, beta: Floats, work: Scratch) -> None:
    """Move a neighbouring site's line towards this one's, by a step that takes X'KX for the Jacobian's shape."""
    line_residuals(units.X, units.y, beta, work.residuals[: len(window.k)])
    _linearise(units.X, window.k, q, limit, work)
    cholesky_solve(window.factor, work.equation)
    share_unclipped = max(sum_of(work.w) / window.gram[0, 0], 0.5)
    for a in range(len(beta)):
        beta[a] += work.equation[a] / share_unclipped
