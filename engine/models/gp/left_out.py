"""Each unit's error when it, or its whole area, is left out.

For any set of units it is P_ss^-1 alpha_s, with the covariance P_ss^-1, and needs no refit (Dubrule 1983).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats
from engine.models.gp.posterior import Coefficients, Posterior
from engine.parallel.runner import Runner

_LEAST_PRECISION = 1e-9
"""As a share of the unit's own. It keeps the error finite where a coefficient rests on the left-out units alone."""


def _block_errors(shared: tuple[Coefficients, bool], number: int) -> Floats:
    coefficients, by_area = shared
    block = coefficients.evidence.block(number)
    absorbed = coefficients.whitened(block.D.solve(block.U, block.first))
    floor = _LEAST_PRECISION * coefficients.evidence.precisions[block.own]
    alpha = coefficients.alpha(block)[block.first :]
    inverse = block.D.inverse(block.first)
    diagonal = np.maximum(inverse.diagonal() - (absorbed**2).sum(axis=1), floor)
    errors = alpha / diagonal
    variances = 1 / diagonal
    if not by_area:
        return np.array([errors, variances])
    found = np.array([errors, variances, errors, variances, variances])
    starts = np.flatnonzero(np.diff(block.points.area[block.first :], prepend=-1))
    sizes = np.diff(starts, append=len(alpha))
    for size in np.unique(sizes[sizes > 1]):
        rows = starts[sizes == size, None] + np.arange(size)
        P = inverse[rows[:, :, None], rows[:, None, :]] - absorbed[rows] @ absorbed[rows].transpose(0, 2, 1)
        covariance = np.linalg.inv(P + floor[rows, None] * np.eye(size))
        found[2, rows] = (covariance @ alpha[rows, None])[:, :, 0]
        found[3, rows] = covariance.diagonal(axis1=1, axis2=2)
        found[4, rows] = covariance.sum(axis=2)
    return found


@dataclass(frozen=True, eq=False)
class UnitErrors:
    """Of z, less its prediction. The variances include the unit's own noise."""

    errors: Floats
    variances: Floats


@dataclass(frozen=True, eq=False)
class LeftOut:
    alone: UnitErrors
    with_area: UnitErrors
    """An area that spans several blocks is left out one block at a time."""
    area_covariances: Floats
    """The sum of each unit's covariances with its area's errors."""

    @classmethod
    def of(cls, posterior: Posterior, runner: Runner) -> LeftOut:
        found = _gathered(posterior.coefficients, runner, by_area=True)
        return cls(UnitErrors(found[0], found[1]), UnitErrors(found[2], found[3]), found[4])


def leave_one_out(coefficients: Coefficients, runner: Runner) -> UnitErrors:
    return UnitErrors(*_gathered(coefficients, runner, by_area=False))


def _gathered(coefficients: Coefficients, runner: Runner, *, by_area: bool) -> Floats:
    evidence = coefficients.evidence
    return evidence.prior.partition.by_unit(list(runner.map(_block_errors, (coefficients, by_area), evidence.numbers)))
