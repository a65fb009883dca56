"""Minimising a function of one variable, whose first minimum may not be its least, or a costly one of a few."""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import Literal, NamedTuple

import numpy as np

from engine.arrays import Floats

Bound = Literal["", "lower", "upper"]

_DIFFERENCE = 1e-3
_LONGEST_STEP = 2.0
_MOST_STEPS = 100


def bound_reached(x: float, lower: float, upper: float) -> Bound:
    """Name the end of its range at which a search stopped, if it stopped at one."""
    if x == upper:
        return "upper"
    if x == lower:
        return "lower"
    return ""


def refine(f: Callable[[float], float], grid: Sequence[float], values: Sequence[float], tolerance: float) -> float:
    """Return the minimum next to the best point of a grid: that point itself, exactly, if nothing near is better."""
    from scipy.optimize import minimize_scalar

    best = int(np.argmin(values))
    last = len(grid) - 1
    low, high = sorted((grid[max(best - 1, 0)], grid[min(best + 1, last)]))
    if best in (0, last):
        inward = np.sign((low + high) / 2 - grid[best]) * 1e-4 * (high - low)
        if f(grid[best] + inward) >= values[best]:
            return float(grid[best])
    found = minimize_scalar(f, bounds=(low, high), method="bounded", options={"xatol": tolerance})
    return float(found.x if found.fun < values[best] else grid[best])


def minimise(f: Callable[[float], float], grid: Sequence[float]) -> float:
    """Return the minimum of a smooth function, within the ends of a rising grid.

    Rounding hides the last digits from any search, so a parabola through three wider points supplies them.
    """
    x = refine(f, grid, [f(point) for point in grid], 1e-6)
    step = 1e-4
    if not grid[0] + step < x < grid[-1] - step:
        return x
    before, here, after = f(x - step), f(x), f(x + step)
    curvature = before - 2 * here + after
    if abs(before - after) < curvature:
        return x + step * (before - after) / (2 * curvature)
    return x


class Minimum(NamedTuple):
    x: Floats
    hessian: Floats
    converged: bool


def _derivatives(
    f: Callable[[Floats], float], x: Floats, value: float, low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """Return the gradient and the Hessian, by differences within the bounds. They are 0 for a fixed variable."""
    free = np.flatnonzero(low < high)
    centre = x.copy()
    centre[free] = np.clip(x, low + _DIFFERENCE, high - _DIFFERENCE)[free]
    here = value if np.array_equal(centre, x) else f(centre)
    moves = _DIFFERENCE * np.eye(len(x))
    ahead, behind = np.zeros((2, len(x)))
    for a in free:
        ahead[a], behind[a] = f(centre + moves[a]) - here, f(centre - moves[a]) - here
    hessian = np.diag(ahead + behind)
    for a, b in combinations(free, 2):
        hessian[a, b] = hessian[b, a] = f(centre + moves[a] + moves[b]) - here - ahead[a] - ahead[b]
    hessian /= _DIFFERENCE**2
    return (ahead - behind) / (2 * _DIFFERENCE) + hessian @ (x - centre), hessian


def _newton_step(x: Floats, gradient: Floats, hessian: Floats, low: Floats, high: Floats) -> Floats:
    """Return a step downhill, with negative curvature taken as positive. Variables stay at a bound that they press."""
    step = -gradient
    free = low < high
    for _ in range(len(x) + 1):
        free &= ~(((x <= low) & (step < 0)) | ((x >= high) & (step > 0)))
        curvatures, axes = np.linalg.eigh(hessian[np.ix_(free, free)])
        slopes = gradient[free] @ axes
        step = np.zeros(len(x))
        step[free] = -axes @ (slopes / np.maximum(np.abs(curvatures), np.abs(slopes) / _LONGEST_STEP + 1e-9))
    return step


def newton(
    f: Callable[[Floats], float], start: Floats, bounds: Sequence[tuple[float, float]], last_gain: float = 1e-3
) -> Minimum:
    """Minimise a smooth deviance of a few variables, each on a scale of about 1, with few evaluations.

    The last step is one that promises less than ``last_gain``. About the square of that is then left to gain.
    """
    low, high = np.array(bounds, float).T
    x = np.clip(start, low, high)
    value = f(x)
    for _ in range(_MOST_STEPS):
        gradient, hessian = _derivatives(f, x, value, low, high)
        step = _newton_step(x, gradient, hessian, low, high)
        is_last = bool(-gradient @ step / 2 < last_gain)
        for shortening in 0.3 ** np.arange(1 if is_last else 10):
            trial = np.clip(x + shortening * step, low, high)
            if (found := f(trial)) < value:
                x, value = trial, found
                break
        else:
            is_last = True
        if is_last:
            return Minimum(x, hessian, True)
    return Minimum(x, hessian, False)
