"""Climbing a likelihood within bounds, by Newton steps on its average information."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np
from scipy.optimize import lsq_linear

from engine.arrays import Floats
from engine.models.gp.likelihood import Slopes

_MOST_STEPS = 40
_MOST_RETREATS = 5
_SETTLED_WITHIN = 1.0
"""A search that can go no further has still converged, if no more than this much log likelihood seems left."""


class Evaluation(Protocol):
    @property
    def value(self) -> float: ...

    @property
    def slopes(self) -> Slopes: ...


Evaluated = TypeVar("Evaluated", bound=Evaluation)


@dataclass(frozen=True, eq=False)
class Box:
    lower: Floats
    upper: Floats
    longest_step: Floats

    def fixing(self, place: int, value: float) -> Box:
        lower = self.lower.copy()
        upper = self.upper.copy()
        lower[place] = upper[place] = value
        return Box(lower, upper, self.longest_step)


@dataclass(frozen=True, eq=False)
class Summit(Generic[Evaluated]):
    point: Floats
    evaluation: Evaluated
    converged: bool


def _best_step(slopes: Slopes, point: Floats, box: Box) -> tuple[Floats, float]:
    """Return the step within the box that gains most if the likelihood is quadratic, and that gain."""
    free = box.lower < box.upper
    gradient = slopes.gradient[free]
    information = slopes.information[np.ix_(free, free)]
    scales = np.sqrt(np.maximum(information.diagonal(), 0.0) + 1e-8)
    root = np.linalg.cholesky(information / np.outer(scales, scales) + 1e-5 * np.eye(len(scales)), upper=True)
    lowest = np.maximum(box.lower - point, -box.longest_step)[free] * scales
    highest = np.minimum(box.upper - point, box.longest_step)[free] * scales
    target = np.linalg.solve(root.T, gradient / scales)
    found = lsq_linear(root, target, bounds=(lowest, highest), method="bvls")
    step = np.zeros(len(point))
    step[free] = found.x / scales
    return step, float(target @ target / 2 - found.cost)


def _with_seen_curvature(slopes: Slopes, before: Slopes, step: Floats) -> Slopes:
    """Add the curvature that the last step met beyond the information, so that the next does not overshoot too.

    This is the symmetric rank-one update.
    """
    expected = slopes.information @ step
    excess = before.gradient - slopes.gradient - expected
    if excess @ step <= 0.1 * max(float(expected @ step), 1e-9):
        return slopes
    return Slopes(slopes.gradient, slopes.information + np.outer(excess, excess) / (excess @ step))


def climb(
    evaluate: Callable[[Floats], Evaluated], start: Floats, box: Box, tolerance: float, quadratic_within: float
) -> Summit[Evaluated]:
    """Stop when a step promises less than ``tolerance`` of log likelihood. One that loses is shortened.

    A step that promised less than ``quadratic_within`` corrects the next one's curvature.
    """
    point = np.clip(start, box.lower, box.upper)
    here = evaluate(point)
    slopes = here.slopes
    for _ in range(_MOST_STEPS):
        step, gain = _best_step(slopes, point, box)
        if gain < tolerance:
            break
        for _ in range(_MOST_RETREATS):
            trial = np.clip(point + step, box.lower, box.upper)
            trial = np.where(trial - box.lower < 1e-12, box.lower, trial)
            with suppress(np.linalg.LinAlgError):  # a step may be so long that rounding spoils the covariance
                there = evaluate(trial)
                if there.value > here.value:
                    break
            step /= 2.5
        else:
            break
        is_near = gain < quadratic_within
        slopes = _with_seen_curvature(there.slopes, here.slopes, trial - point) if is_near else there.slopes
        point, here = trial, there
    return Summit(point, here, gain < _SETTLED_WITHIN)
