"""Predictors that are linear in the sampled y. An area's error needs only a few sums over its weights.

The weights are made and reduced one part of the figures at a time, so nothing holds areas by sampled units.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from engine.arrays import Floats, Ints
from engine.cancelling import stop_if_cancelled
from engine.data.model_data import ModelData
from engine.numerics.memberships import memberships
from engine.parallel.runner import Runner
from engine.uncertainty.weight_rows import WeightRows, sparse_rows

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Result = TypeVar("Result")
RowMaker = Callable[[Ints], WeightRows]
"""Gives the rows of some figures, which are in rising order. It must pickle."""
Reduction = Callable[[WeightRows, Ints], Floats]
"""Gives one sum, or one row of sums, for each of some figures from its weights. It must pickle."""


@dataclass(frozen=True, eq=False)
class LinearWeights:
    """The weight w_ji that each figure j gives to each sampled y_i. A figure is an area's, or a segment's."""

    data: ModelData
    rows: RowMaker
    parts: Sequence[Ints]
    """The figures whose rows are made together. No area's segments are parted, unless there is only one."""
    bounds: Ints
    """Figure j's own sampled units are those from bounds[j] up to bounds[j + 1]."""
    answer: Callable[[Reduction], Floats] | None = field(default=None, repr=False)
    """Stands in for a pass over the parts, inside ``in_one_pass``."""

    @classmethod
    def of(cls, data: ModelData, matrix: Floats | csr_array | None, bounds: Ints | None = None) -> LinearWeights:
        """Return weights that are held whole. None stands for zeros. The figures are by default the areas'."""
        bounds = data.bounds if bounds is None else bounds
        return cls(data, partial(_held, matrix), [np.arange(len(bounds) - 1)], bounds)

    def __len__(self) -> int:
        return len(self.bounds) - 1

    @cached_property
    def whole(self) -> WeightRows:
        """The rows of all figures, when they make one part."""
        (figures,) = self.parts
        return self.rows(figures)

    def _reduced(self, reductions: Sequence[Reduction], runner: Runner) -> list[Floats]:
        by_part = list(runner.map(_reduce_part, (self.rows, reductions), self.parts))
        order = np.argsort(np.concatenate(self.parts))
        return [np.concatenate(sums)[order] for sums in zip(*by_part, strict=True)]

    def reduce(self, reduction: Reduction) -> Floats:
        if self.answer is not None:
            return self.answer(reduction)
        if len(self.parts) == 1:
            return reduction(self.whole, self.parts[0])
        return self._reduced([reduction], Runner())[0]

    def in_one_pass(self, formula: Callable[[LinearWeights], Result], runner: Runner) -> Result:
        """Return ``formula(self)``, with each part's rows made once for all the sums that it takes.

        The formula is first tried on dummy sums, to learn which it takes. So those must not depend on one another.
        """
        if len(self.parts) == 1:
            return formula(replace(self, answer=self._watched))
        reductions: list[Reduction] = []

        def noted(reduction: Reduction) -> Floats:
            reductions.append(reduction)
            return np.ones_like(reduction(WeightRows(len(self)), np.arange(len(self))))

        formula(replace(self, answer=noted))
        sums = iter(self._reduced(reductions, runner) if reductions else [])
        return formula(replace(self, answer=lambda _: next(sums)))

    def _watched(self, reduction: Reduction) -> Floats:
        stop_if_cancelled()
        return self.reduce(reduction)

    def _on_own_units(self, values: Floats) -> csr_array:
        return sparse_rows(values, np.arange(len(values)), self.bounds, len(values))

    def _derived(self, rows: RowMaker) -> LinearWeights:
        return LinearWeights(self.data, rows, self.parts, self.bounds)

    def times_each(self, factors: Floats | float) -> LinearWeights:
        """Return each figure's weights times its factor."""
        return self._derived(partial(_scaled, self.rows, np.broadcast_to(factors, len(self))))

    def less(self, other: LinearWeights, factors: Floats | float = 1.0) -> LinearWeights:
        """Return these weights less a multiple of those that the same regression gives other units."""
        return self._derived(partial(_sum, self.rows, other.times_each(-factors).rows))

    def with_own_units(self, added: Floats) -> LinearWeights:
        """Return these weights, with more on each unit in its own figure."""
        return self._derived(partial(_sum, self.rows, partial(_held, self._on_own_units(added))))

    def of_residuals(self, shares: Floats) -> LinearWeights:
        """Return the weights of each figure's mean residual, from these of its mean fitted value."""
        return self.times_each(-1.0).with_own_units(shares)

    def with_group_means(self, group: Ints, shares: Floats, *, own: float, mean: float) -> LinearWeights:
        """Return ``own`` times each figure's weights plus ``mean`` times their mean over its group, by the shares.

        A group is one area's segments, or else all the figures.
        """
        if len(self.parts) == 1 or group[0] != group[-1]:
            return self._derived(partial(_with_group_means, self.rows, group, shares, own, mean))
        total = np.zeros(len(self.data.y))
        for figures in self.parts:
            total += self.rows(figures).total(shares[figures])
        return self._derived(partial(_sum, self.times_each(own).rows, partial(_repeated, mean * total)))

    def times(self, values: Floats) -> Floats:
        """Return sum_i w_ji values_i."""
        return self.reduce(partial(_times, values))

    def variance(self, unit_variances: Floats | float = 1.0) -> Floats:
        """Return sum_i w_ji**2 variance_i, which independent unit errors bring."""
        if np.ndim(unit_variances) == 0:
            return unit_variances * self.reduce(partial(_squares, np.ones(len(self.data.y)), None, None))
        return self.reduce(partial(_squares, np.asarray(unit_variances), None, None))

    def area_effect_variance(self, effect_variances: Floats, own_effect: Floats | float = 0.0) -> Floats:
        """Return sum_h (sum of w_ji over area h - own_effect_j 1[h = j])**2 variance_h, which area effects bring.

        ``own_effect`` is the weight that an area's effect has in what is being predicted.
        """
        data = self.data
        membership = memberships(data.sample.area, data.m)
        own = None
        if np.any(own_effect):
            own = sparse_rows(-own_effect * np.ones(data.m), np.arange(data.m), None, data.m)
        return self.reduce(partial(_squares, effect_variances, membership, own))

    def cluster_effect_variance(self, segment_deviations: Floats, own_effect: Floats | None = None) -> Floats:
        """Return sum_c (sum of w_ji over cluster c - own effect)**2 variance_c, which cluster effects bring.

        ``own_effect`` is the weight that each segment's effect has in what is being predicted for its area.
        """
        segments = self.data.segments
        clusters = segments.cluster_count
        membership = sparse_rows(segment_deviations[segments.of_unit], segments.cluster_of_unit, None, clusters)
        own = None
        if own_effect is not None:
            own = sparse_rows(-own_effect * segment_deviations, segments.cluster, segments.area_bounds, clusters)
        return self.reduce(partial(_squares, np.ones(clusters), membership, own))


def _reduce_part(shared: tuple[RowMaker, Sequence[Reduction]], figures: Ints) -> list[Floats]:
    make, reductions = shared
    rows = make(figures).in_smaller_form()
    return [reduction(rows, figures) for reduction in reductions]


def _held(matrix: Floats | csr_array | None, figures: Ints) -> WeightRows:
    if matrix is None or len(figures) == matrix.shape[0]:
        return WeightRows(len(figures), matrix)
    return WeightRows(len(figures), matrix[figures])


def _repeated(row: Floats, figures: Ints) -> WeightRows:
    return WeightRows(len(figures), low_rank=(np.ones((len(figures), 1)), row[:, None]))


def _scaled(rows: RowMaker, factors: Floats, figures: Ints) -> WeightRows:
    return rows(figures).scaled(factors[figures])


def _sum(rows: RowMaker, other: RowMaker, figures: Ints) -> WeightRows:
    return rows(figures).plus(other(figures))


def _with_group_means(
    make: RowMaker, group: Ints, shares: Floats, own: float, mean: float, figures: Ints
) -> WeightRows:
    rows = make(figures)
    means = rows.group_means(group[figures], mean * shares[figures])
    return means.plus(rows.scaled(np.full(len(figures), own))) if own else means


def _times(values: Floats, rows: WeightRows, figures: Ints) -> Floats:
    return rows.times(values)


def _squares(
    variances: Floats, membership: csr_array | None, added: csr_array | None, rows: WeightRows, figures: Ints
) -> Floats:
    if membership is not None:
        rows = rows.grouped(membership)
    return rows.plus(_held(added, figures)).squares(variances)
