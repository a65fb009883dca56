"""Regressions with one vector of coefficients an area, whose weights on y have a closed form of low rank."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import ClassVar

import numpy as np

from engine.arrays import Floats, Ints
from engine.data.model_data import ModelData
from engine.models.linear.global_smoother import Basis
from engine.models.linear.prediction import WEIGHTS_AT_ONCE, Block, Prediction, Smoother
from engine.numerics.sites import SUPPORT
from engine.parallel.runner import Runner
from engine.uncertainty.linear_weights import LinearWeights
from engine.uncertainty.weight_rows import WeightRows, sparse_rows

_UNITS_AT_ONCE = 2**14
_CELLS_AT_ONCE = 2**20
_LEAST_DETERMINANT = 1e-7
_MOST_AMPLIFICATION = 1e4
"""Of an area's weights when its units are deleted. Beyond it, sums of squares of separate terms lose their digits."""


@dataclass(frozen=True)
class FactoredSmoother(Smoother):
    """``own`` tells whether an area has its own effect or quantile, or is predicted as if it had none."""

    basis: Basis
    design: Floats
    """The basis at the sample."""
    y: Floats
    bounds: Ints

    left_out_is_own: ClassVar[bool]
    """Whether a left-out area's line comes from its own, which may hold what its neighbours lend it."""

    @abstractmethod
    def area_lines(self, own: bool) -> Floats:
        """Return (m, P): each area's coefficients."""

    @abstractmethod
    def rows(self, totals: Floats, area: Ints, own: bool) -> WeightRows:
        """Return the weights on y of totals' line, for rows of the basis that lie in these areas and make one part."""

    @abstractmethod
    def weights_on_own_units(self) -> Floats:
        """Return (n, P): each unit's weights in the line from which its area's left-out one comes."""

    @property
    def deletion_gain(self) -> float:
        """How much further a line moves without an area than it would were its weights on y fixed."""
        return 1.0

    def parts(self, area: Ints, own: bool) -> Sequence[Ints]:
        """Return the rows, of those in these areas, that share a closed form."""
        return [np.arange(len(area))]

    @cached_property
    def unit_area(self) -> Ints:
        return np.repeat(np.arange(len(self.bounds) - 1), np.diff(self.bounds))

    def predict_all(self, data: ModelData, whole: Block, bounds: Ints, runner: Runner) -> Prediction:
        area = np.arange(data.m) if bounds is data.bounds else data.segments.area
        own = whole.mode == "fitted" or (whole.mode == "left_out" and self.left_out_is_own)
        lines = self.area_lines(own)
        values, totals = self._evaluated(whole, lines, len(area), runner.step(0.0, 0.4))
        out = Prediction.zeros(whole.units, len(area), 0, with_leverage=False)
        weights = None
        if whole.mode == "left_out":
            lines, weights = self._left_out(data, lines, totals, runner.step(0.4, 0.9))
            values, _ = self._evaluated(whole, lines, len(area), runner.step(0.9, 1.0))
        elif whole.with_weights:
            weights = self._weights(data, totals, area, own, bounds)
        if whole.first_sampled is not None:
            n = len(self.y)
            residuals = self._weights(data, self.design, self.unit_area, own, np.arange(n + 1)).of_residuals(np.ones(n))
            out = replace(out, leverage=residuals.in_one_pass(LinearWeights.variance, runner.step(0.4, 1.0)))
        out.coefficients[:] = totals[:, :1] * lines[area, : out.coefficients.shape[1]]
        out.statistics[:, SUPPORT] = totals[:, 0]
        return replace(out, values=values, streamed=weights if whole.with_weights else None)

    def _evaluated(self, whole: Block, lines: Floats, groups: int, runner: Runner) -> tuple[Floats, Floats]:
        """Return each unit's prediction, and each group's mean of the basis."""
        blocks = [whole[slice(start, start + _UNITS_AT_ONCE)] for start in range(0, len(whole.units), _UNITS_AT_ONCE)]
        values: list[Floats] = [np.zeros(0)]
        totals = np.zeros((groups, lines.shape[1]))
        for predicted, present, sums in runner.map(_evaluate, (self.basis, lines), blocks):
            values.append(predicted)
            totals[present] += sums
        return np.concatenate(values), totals

    def _weights(self, data: ModelData, totals: Floats, area: Ints, own: bool, bounds: Ints) -> LinearWeights:
        return LinearWeights(data, partial(_rows, self, totals, area, own), self.parts(area, own), bounds)

    def _left_out(
        self, data: ModelData, whole_lines: Floats, totals: Floats, runner: Runner
    ) -> tuple[Floats, LinearWeights]:
        """Return each area's line with its own units deleted, and the weights of its prediction at the totals.

        If a line is H y, and H_j holds the weights on the area's own units, the deleted one is
        (I - H_j X_j)^-1 (H y - H_j y_j), by the Woodbury identity.
        """
        on_own = self.weights_on_own_units()
        identity = np.eye(whole_lines.shape[1])
        level = self.y.mean()
        lines = whole_lines - level * identity[0] - data.area_sums(on_own * (self.y - level)[:, None])
        totals = totals.copy()
        done = 0
        for areas, units in _areas_by_size(self.bounds, len(identity)):
            runner.report(done / len(self.y))
            done += units.size
            inverses = _inverses(identity - on_own[units].transpose(0, 2, 1) @ self.design[units])
            lines[areas] = (inverses @ lines[areas, :, None])[:, :, 0]
            totals[areas] = (totals[areas, None] @ inverses)[:, 0]
        lines[:, 0] += level
        lines += (self.deletion_gain - 1) * (lines - whole_lines)

        weights = self._weights(data, totals, np.arange(data.m), self.left_out_is_own, self.bounds)
        if self.left_out_is_own and np.abs(totals[:, 0]).max() > _MOST_AMPLIFICATION:
            parts = np.array_split(np.arange(data.m), min(1 + data.m * len(self.y) // WEIGHTS_AT_ONCE, data.m))
            weights = LinearWeights(data, partial(_written_out, weights), parts, self.bounds)
        return lines, weights.with_own_units(-np.einsum("ua,ua->u", on_own, totals[self.unit_area]))


def _evaluate(shared: tuple[Basis, Floats], block: Block) -> tuple[Floats, Ints, Floats]:
    basis, lines = shared
    columns = basis(block.units)
    groups, bounds = block.groups()
    values = np.einsum("ua,ua->u", columns, lines.take(block.units.area, axis=0))
    return values, groups, sparse_rows(block.shares, np.arange(len(values)), bounds, len(values)) @ columns


def _rows(smoother: FactoredSmoother, totals: Floats, area: Ints, own: bool, figures: Ints) -> WeightRows:
    return smoother.rows(totals[figures], area[figures], own)


def _written_out(weights: LinearWeights, figures: Ints) -> WeightRows:
    return weights.rows(figures).with_explicit_effects()


def _areas_by_size(bounds: Ints, columns: int) -> Iterator[tuple[Ints, Ints]]:
    """Yield some sampled areas that have equally many units, and a table of those units."""
    sizes = np.diff(bounds)
    for size in np.unique(sizes[sizes > 0]):
        alike = np.flatnonzero(sizes == size)
        at_once = max(_CELLS_AT_ONCE // (columns * max(size, columns)), 1)
        for start in range(0, len(alike), at_once):
            areas = alike[start : start + at_once]
            yield areas, bounds[areas, None] + np.arange(size)


def _inverses(matrices: Floats) -> Floats:
    """Invert each matrix. One is singular where an area alone determines a coefficient, which is then left at 0."""
    is_regular = np.abs(np.linalg.det(matrices)) > _LEAST_DETERMINANT
    if is_regular.all():
        return np.linalg.inv(matrices)
    inverses = np.empty_like(matrices)
    inverses[is_regular] = np.linalg.inv(matrices[is_regular])
    inverses[~is_regular] = np.linalg.pinv(matrices[~is_regular], rcond=1e-9)
    return inverses
