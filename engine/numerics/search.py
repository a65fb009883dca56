"""Minimising a function of one variable, whose first minimum may not be its least."""

from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np

Bound = Literal["", "lower", "upper"]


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
