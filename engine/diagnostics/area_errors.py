"""From the errors of held-out units to the error of area means.

A held-out unit's error is mostly its own noise, which an area's mean averages away. Judged on it, a model would win
by explaining differences within areas, and would hardly pay for a noisy or biased area level. So errors are averaged
over each area, and the noise that is left in that average is taken out.
"""

from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats, Ints
from engine.problem import Problem
from engine.solvers.search import minimise

_LOG_RATIOS = (-12.0, -6.0, -4.0, -2.0, 0.0, 2.0, 4.0, 12.0)


@dataclass(frozen=True)
class AreaMeans:
    """Of some errors, in each sampled area."""

    mean: Floats
    noise: Floats
    """The mean's sampling variance. An area with one unit takes the pooled variance, or 0 if there is none."""

    @classmethod
    def of(cls, problem: Problem, errors: Floats) -> "AreaMeans":
        seen, shares = problem.counts > 0, problem.shares(True)
        mean, several = problem.sums(shares * errors), problem.counts[seen] > 1
        squares = (errors - mean[problem.sample.area]) ** 2
        concentration = problem.sums(shares**2)[seen]
        variance = problem.sums(shares * squares)[seen] / np.maximum(1 - concentration, 1e-12)
        variance[~several] = np.average(variance, weights=problem.counts[seen] - 1) if several.any() else 0.0
        return cls(mean[seen], variance * concentration * (1 - problem.counts / problem.sizes)[seen])


def _kept(problem: Problem, folds: Ints) -> Floats:
    """For each sampled area, how many of its units are left, on average, to predict a held-out one."""
    _, pair, together = np.unique(problem.sample.area * (folds.max() + 1) + folds, return_inverse=True,
                                  return_counts=True)  # fmt: skip
    return (problem.counts - problem.sums(problem.shares(False) * together[pair]))[problem.counts > 0]


def _ratio(by_unit: AreaMeans, by_area: AreaMeans, kept: Floats) -> float:
    """The r at which k units remove a share k r / (1 + k r) of the error that their area has without them."""
    scale = np.hypot(by_area.mean, by_area.mean.std()) + 1e-300

    def misfit(log_ratio: float) -> float:
        return float(np.sum(((by_unit.mean - by_area.mean / (1 + kept * np.exp(log_ratio))) / scale) ** 2))

    return float(np.exp(minimise(misfit, _LOG_RATIOS)))


def sampled_errors(problem: Problem, by_unit: Floats, by_area: Floats, folds: Ints, adjusted: bool) -> Floats:
    """Each sampled area's squared error, by Stein's estimate: r^2 + (2w - 1) v.

    r is the area's mean residual, v its sampling variance, and w the weight of the area's own sample in its estimate.
    The adjusted predictor has w = 1 and r = 0. Otherwise w is read from how much of the area-left-out error goes
    when units are left out instead, and r is their mean error, carried from the folds' sample size to the whole.
    """
    counts, kept = problem.counts[problem.counts > 0], _kept(problem, folds)
    units, areas = AreaMeans.of(problem, by_unit), AreaMeans.of(problem, by_area)
    if counts.max() == 1:
        return areas.mean**2 * (2 if adjusted else 1)
    if adjusted:
        own, residual, each = np.ones(len(counts)), 0.0, 1 / np.maximum(kept, 1)
    else:
        ratio = _ratio(units, areas, kept)
        own, each = counts * ratio / (1 + counts * ratio), ratio / (1 + kept * ratio)
        residual = units.mean * (1 + kept * ratio) / (1 + counts * ratio)
    # A fold that lies high leaves the rest low, which stretches the errors' spread between folds.
    held = counts - kept
    stretch = 1 + ((1 + each * held) ** 2 - 1) * (counts / held - 1) / np.maximum(counts - 1, 1)
    noise = np.where(counts > 1, units.noise / stretch, areas.noise)
    return residual**2 + (2 * own - 1) * noise


def unsampled_errors(problem: Problem, by_area: Floats) -> Floats:
    """The squared error that each sampled area would have with no sample."""
    areas = AreaMeans.of(problem, by_area)
    return areas.mean**2 - areas.noise
