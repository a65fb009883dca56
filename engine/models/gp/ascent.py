"""Climbing a likelihood within bounds, by Newton steps on its average information."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Generic, Protocol, TypeVar

import numpy as np
from scipy.optimize import lsq_linear

from engine.arrays import Flags, Floats
from engine.models.gp.likelihood import Slopes

_MOST_STEPS = 40
_MOST_RETREATS = 5
_SETTLED_WITHIN = 1.0
"""A search that can go no further has still converged, if no more than this much log likelihood seems left."""
_NO_GAIN = 1e-3
_QUADRATIC_WITHIN = 20.0
"""Of log likelihood."""
_CLEARLY_POSITIVE = 2.0
"""Standard errors, with the other parameters known."""
_LONGEST_LOG_STEP = 3.0
_REMEMBERED_STEPS = 3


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
    is_variance: Flags

    def fixing(self, place: int, value: float) -> Box:
        lower = self.lower.copy()
        upper = self.upper.copy()
        lower[place] = upper[place] = value
        return replace(self, lower=lower, upper=upper)


@dataclass(frozen=True, eq=False)
class Summit(Generic[Evaluated]):
    point: Floats
    evaluation: Evaluated
    slopes: Slopes
    """At the point, or one slight step before it."""
    converged: bool


@dataclass(frozen=True, eq=False)
class _Path:
    """The way on from a point: straight, but for the variances that move ``by_factors``.

    A large sample tells only a surface's variance over a power of its range. That ridge of the likelihood is straight
    in their logarithms, and a step that is straight in the variance soon falls off it.
    """

    point: Floats
    box: Box
    by_factors: Flags

    @classmethod
    def of(cls, point: Floats, box: Box, slopes: Slopes, is_large: bool) -> _Path:
        is_positive = point**2 * slopes.information.diagonal() > _CLEARLY_POSITIVE**2
        return cls(point, box, box.is_variance & is_positive & is_large)

    @property
    def limits(self) -> tuple[Floats, Floats]:
        """The lowest and the highest step."""
        box, point, bent = self.box, self.point, self.by_factors
        lowest = np.maximum(box.lower - point, -box.longest_step)
        highest = np.minimum(box.upper - point, box.longest_step)
        for limits, bounds in ((lowest, box.lower), (highest, box.upper)):
            factors = np.clip(bounds[bent] / point[bent], np.exp(-_LONGEST_LOG_STEP), np.exp(_LONGEST_LOG_STEP))
            limits[bent] = point[bent] * np.log(factors)
        return lowest, highest

    def after(self, step: Floats) -> Floats:
        box, point, bent = self.box, self.point, self.by_factors
        trial = point + step
        trial[bent] = point[bent] * np.exp(step[bent] / point[bent])
        trial = np.clip(trial, box.lower, box.upper)
        return np.where(trial - box.lower < 1e-12, box.lower, trial)

    def seen_from(self, end: Floats, gradient: Floats) -> tuple[Floats, Floats]:
        """Return the step that led to the end, and the gradient at its start, in the units that hold at the end."""
        factors = np.divide(end, self.point, out=np.ones(len(end)), where=self.by_factors & (end > 0))
        return np.where(self.by_factors, end * np.log(factors), end - self.point), gradient / factors


def _best_step(slopes: Slopes, path: _Path) -> tuple[Floats, float]:
    """Return the step within the box that gains most if the likelihood is quadratic, and that gain."""
    free = path.box.lower < path.box.upper
    gradient = slopes.gradient[free]
    information = slopes.information[np.ix_(free, free)]
    scales = np.sqrt(np.maximum(information.diagonal(), 0.0) + 1e-8)
    root = np.linalg.cholesky(information / np.outer(scales, scales) + 1e-5 * np.eye(len(scales)), upper=True)
    lowest, highest = (limits[free] * scales for limits in path.limits)
    target = np.linalg.solve(root.T, gradient / scales)
    found = lsq_linear(root, target, bounds=(lowest, highest), method="bvls")
    step = np.zeros(len(free))
    step[free] = found.x / scales
    return step, float(target @ target / 2 - found.cost)


def _with_seen_curvature(slopes: Slopes, step: Floats, gradient_before: Floats) -> Slopes:
    """Add the curvature that an earlier step met beyond the information, so that the next does not overshoot too.

    This is the symmetric rank-one update.
    """
    expected = slopes.information @ step
    excess = gradient_before - slopes.gradient - expected
    if excess @ step <= 0.1 * max(float(expected @ step), 1e-9):
        return slopes
    return Slopes(slopes.gradient, slopes.information + np.outer(excess, excess) / (excess @ step))


def _higher(
    evaluate: Callable[[Floats], Evaluated], path: _Path, step: Floats, than: float, tries: int
) -> tuple[Floats, Evaluated] | None:
    """Shorten the step until it gains."""
    for _ in range(tries):
        trial = path.after(step)
        with suppress(np.linalg.LinAlgError):  # a step may be so long that rounding spoils the covariance
            there = evaluate(trial)
            if there.value > than:
                return trial, there
        step = step / 2.5
    return None


def climb(
    evaluate: Callable[[Floats], Evaluated], start: Floats, box: Box, tolerance: float, *, is_large: bool
) -> Summit[Evaluated]:
    """Stop when a step promises less than ``tolerance`` of log likelihood. One that loses is shortened.

    A large sample's log likelihood is nearly quadratic over a wide region about its top. There the last few steps
    correct the next one's curvature. The final slight step is taken too, since it needs no more slopes.
    """
    point = np.clip(start, box.lower, box.upper)
    here = evaluate(point)
    slopes = here.slopes
    passed: list[tuple[_Path, Floats]] = []
    for _ in range(_MOST_STEPS):
        path = _Path.of(point, box, slopes, is_large)
        step, gain = _best_step(slopes, path)
        if gain < tolerance:
            last = _higher(evaluate, path, step, here.value, tries=2) if is_large and gain > _NO_GAIN else None
            return Summit(*(last or (point, here)), here.slopes, converged=True)
        reached = _higher(evaluate, path, step, here.value, _MOST_RETREATS)
        if reached is None:
            break
        if is_large and gain < _QUADRATIC_WITHIN:
            passed.append((path, here.slopes.gradient))
        point, here = reached
        slopes = here.slopes
        for earlier, gradient in passed[-_REMEMBERED_STEPS:]:
            slopes = _with_seen_curvature(slopes, *earlier.seen_from(point, gradient))
    return Summit(point, here, here.slopes, gain < _SETTLED_WITHIN)
