"""The M-quantile fit that every robust model shares.

It solves sum_i k_i psi_q(r_i / s) x_i = lambda G beta, with s = median |r| / 0.6745 (Salvati et al. 2009, eq. 11;
Pratesi 2008, eq. 2). Both the equation and s are piecewise linear in beta, so Newton's method lands on the
root in two or three steps. A step that does not shrink is replaced by one of reweighted least squares.
"""

from typing import NamedTuple

import numpy as np

from engine.arrays import Floats
from engine.numerics.algebra import combine, copy, cross, dot, factor, project, solve
from engine.numerics.compiled import kernel_part
from engine.numerics.kernels import PackedSample, aligned
from engine.numerics.order_statistics import index_mask, keyed, select

MAD = 0.6745
_MOST_STEPS = 600


class Huber(NamedTuple):
    c: float
    floor: float
    """The least scale allowed."""
    ridge: Floats
    """The penalty on each coefficient."""
    kernel_scale: bool = False
    restricted: bool = False


class Scratch(NamedTuple):
    """After a fit, ``r`` holds its residuals."""

    r: Floats
    keys: Floats
    w: Floats
    score: Floats
    outside: Floats
    mass: Floats
    A: Floats
    step: Floats
    pull: Floats
    gradient: Floats
    last: Floats

    @classmethod
    def over(cls, units: PackedSample) -> "Scratch":
        p, n = units.X.shape
        r, keys, w, score, outside, mass = aligned(6, n)
        return cls(r, keys, w, score, outside, mass, np.zeros((p, p)), *np.zeros((4, p)))


def huber_weights(r: Floats, q: float | Floats, limit: float | Floats) -> Floats:
    """psi_q(r) / r, with residuals clipped at ``limit``."""
    return np.where(r > 0, 2 * q, 2 * (1 - q)) * limit / np.maximum(np.abs(r), limit)


@kernel_part
def _penalised_factor(X: Floats, ridge: Floats, work: Scratch) -> bool:
    cross(X, work.w, work.A)
    for a in range(len(ridge)):
        work.A[a, a] += ridge[a]
    return factor(work.A)


@kernel_part
def reweigh(X: Floats, k: Floats, q: float, limit: float, ridge: Floats, work: Scratch) -> None:
    """From the residuals, the weights w = k psi_q(r) / r and the factor of X'WX + lambda G."""
    r, w = work.r, work.w
    up, down = 2.0 * q * limit, 2.0 * (1.0 - q) * limit
    for i in range(len(r)):
        size = abs(r[i])
        w[i] = k[i] * (up if r[i] > 0.0 else down) / (size if size > limit else limit)
    _penalised_factor(X, ridge, work)


@kernel_part
def _linearise(X: Floats, k: Floats, q: float, limit: float, work: Scratch) -> None:
    """The equation's value (gradient), its slope in the limit (pull), and the weights of unclipped units."""
    r, w, score, outside = work.r, work.w, work.score, work.outside
    up, down = 2.0 * q, 2.0 * (1.0 - q)
    value = slope = 0.0
    for i in range(len(r)):
        weight = k[i] * (up if r[i] > 0.0 else down)
        inside = abs(r[i]) <= limit
        signed = 0.0 if inside else (weight if r[i] > 0.0 else -weight)
        weight = weight if inside else 0.0
        t = weight * r[i] + signed * limit
        w[i], outside[i], score[i] = weight, signed, t
        value += t
        slope += signed
    work.gradient[0], work.pull[0] = value, slope
    for a in range(1, len(X)):
        value = slope = 0.0
        for i in range(len(r)):
            value += score[i] * X[a, i]
            slope += outside[i] * X[a, i]
        work.gradient[a], work.pull[a] = value, slope


@kernel_part
def fit(
    units: PackedSample, y: Floats, k: Floats, q: float, rule: Huber, beta: Floats, scale: float, work: Scratch
) -> tuple[float, bool]:
    """Improve ``beta`` in place, from a guess of the scale. Returns the scale, and whether the fit converged."""
    X, r, keys, step, pull = units.X, work.r, work.keys, work.step, work.pull
    p, n = X.shape
    mass = units.present
    if rule.kernel_scale:
        # A line can pass through p units, and their zero residuals must not be the median: spread p more over all.
        mass, even = work.mass, p / dot(units.present, units.present)
        for i in range(n):
            mass[i] = k[i] + even * units.present[i]
    half, mask = 0.5 * dot(mass, units.present), index_mask(n)
    median, trust, stride, low, high = scale * MAD, 1e300, 1.0, -1, -1
    copy(beta, work.last)
    for iteration in range(_MOST_STEPS):
        combine(X, beta, r)
        for i in range(n):
            r[i] = y[i] - r[i]
            keys[i] = keyed(r[i], i, mask)
        if low >= 0 and abs(0.5 * (keys[low] + keys[high]) - median) * half < 3.0 * median:
            median = 0.5 * (keys[low] + keys[high])
        low, high = select(keys, mass, half, median)
        median = 0.5 * (abs(r[low]) + abs(r[high]))
        scale = max(median / MAD, rule.floor)
        limit = rule.c * scale
        _linearise(X, k, q, limit, work)
        for a in range(p):
            work.gradient[a] -= rule.ridge[a] * beta[a]
        size, trust = 1e300, 1e300 if iteration % 32 == 31 and iteration < _MOST_STEPS // 3 else trust
        if _penalised_factor(X, rule.ridge, work):
            copy(work.gradient, step)
            solve(work.A, step)
            solve(work.A, pull)
            along = feedback = 0.0
            if scale > rule.floor:
                for a in range(p):
                    t = -0.5 * rule.c / MAD * (np.sign(r[low]) * X[a, low] + np.sign(r[high]) * X[a, high])
                    along += t * step[a]
                    feedback += t * pull[a]
            if feedback < 0.99:
                for a in range(p):
                    step[a] += pull[a] * along / (1.0 - feedback)
            size = dot(step, step) ** 0.5
        tolerance = 1e-7 * scale + 1e-13 * abs(beta[0])
        if size < min(trust, 10.0 * limit) or size < tolerance:
            trust = 0.7 * size
        else:
            reweigh(X, k, q, limit, rule.ridge, work)
            copy(work.gradient, step)
            solve(work.A, step)
            size = 100.0 * dot(step, step) ** 0.5
            if iteration > 40:
                # The scale's feedback can make these steps swing, or crawl: shorten them or lengthen them.
                stride = min(1.5 * stride, 30.0) if dot(step, work.last) > 0.0 else 0.5 * min(stride, 1.0)
            for a in range(p):
                work.last[a] = step[a]
                step[a] *= stride
        for a in range(p):
            beta[a] += step[a]
        if size < tolerance:
            return scale, True
    return scale, False


@kernel_part
def least_squares(units: PackedSample, k: Floats, ridge: Floats, beta: Floats, work: Scratch) -> None:
    """The weighted least-squares line, from which a first fit starts."""
    copy(k, work.w)
    _penalised_factor(units.X, ridge, work)
    project(units.X, k, units.y, beta)
    solve(work.A, beta)
