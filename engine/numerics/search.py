"""Minimising a function of one variable, whose first minimum may not be its least."""

from collections.abc import Callable, Sequence

import numpy as np


def refine(f: Callable[[float], float], grid: Sequence[float], values: Sequence[float], tolerance: float) -> float:
    """The minimum next to the best point of a grid. It is that point itself, exactly, if nothing near is better."""
    from scipy.optimize import minimize_scalar

    best = int(np.argmin(values))
    ends = sorted((grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]))
    if best in (0, len(grid) - 1):
        inward = np.sign(sum(ends) / 2 - grid[best]) * 1e-4 * (ends[1] - ends[0])
        if f(grid[best] + inward) >= values[best]:
            return float(grid[best])
    found = minimize_scalar(f, bounds=ends, method="bounded", options={"xatol": tolerance})
    return float(found.x if found.fun < values[best] else grid[best])


def minimise(f: Callable[[float], float], grid: Sequence[float]) -> float:
    """For a smooth function. Rounding hides the last digits from any search, so a wider parabola supplies them."""
    x, step = refine(f, grid, [f(x) for x in grid], 1e-6), 1e-4
    if not grid[0] + step < x < grid[-1] - step:
        return x
    before, here, after = f(x - step), f(x), f(x + step)
    curvature = before - 2 * here + after
    return x + step * (before - after) / (2 * curvature) if abs(before - after) < curvature else x
