"""One pass of a fitted regression over the sample or the frame, in blocks that any executor can run."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Literal

import numpy as np

from engine.arrays import Flags, Floats, Ints
from engine.data.model_data import ModelData
from engine.data.sorted_units import SortedUnits
from engine.messages import Message
from engine.numerics.sites import STATISTIC_COUNT
from engine.parallel.runner import Runner
from engine.uncertainty.linear_weights import LinearWeights
from engine.uncertainty.weight_rows import WeightRows

Mode = Literal["fitted", "synthetic", "left_out", "without_cluster"]
"""With the area's own effect or quantile; without it; as if the area had not been sampled; or synthetic, with a local
fit leaving out the unit's own segment of a cluster, which it would otherwise follow."""

WEIGHTS_AT_ONCE = 2**22
"""The linear weights that one block makes, and that one part of the areas holds while it is reduced."""
WEIGHTS_KEPT = 2**24
"""Those that a pass keeps. The rest are made again when their sums are taken."""


@dataclass(frozen=True)
class Block:
    units: SortedUnits
    shares: Floats
    """Each unit's share of its group."""
    group: Ints
    """Each unit's area, or its segment of a cluster."""
    omitted: Ints | None
    """(units, 2): the range of sampled units that each unit's local fit leaves out."""
    mode: Mode
    with_weights: bool
    first_sampled: int | None = None
    """The first unit's place in the sample, if these are sampled units whose leverage is wanted."""
    tolerance: Floats | None = None
    """For each area, the error allowed to interpolation from a lattice. None forbids it."""

    def __getitem__(self, part: slice) -> Block:
        return replace(
            self,
            units=self.units[part],
            shares=self.shares[part],
            group=self.group[part],
            omitted=None if self.omitted is None else self.omitted[part],
            first_sampled=None if self.first_sampled is None else self.first_sampled + part.start,
        )

    def groups(self) -> tuple[Ints, Ints]:
        """Return the block's groups, and the bounds of their units."""
        starts = np.flatnonzero(np.append(True, self.group[1:] != self.group[:-1]))
        return self.group[starts], np.append(starts, len(self.group))


@dataclass(frozen=True)
class Prediction:
    """Results for some units. Those with one row a group are means over its units."""

    values: Floats
    leverage: Floats
    """For each sampled unit, the sum of squares of its row of I - H."""
    linear_weights: Any
    """A block's weights on y, one row a group: an array, a ``csr_array`` or ``WeightRows``. With none, no columns."""
    coefficients: Floats
    statistics: Floats
    """What local fits report of themselves, in the columns that ``numerics.sites`` names."""
    interpolation_error: Floats
    """As measured where a lattice was used, and zero elsewhere."""
    streamed: LinearWeights | None = None

    @property
    def weights(self) -> LinearWeights:
        """The weights on y of a whole pass that was asked for them."""
        assert self.streamed is not None
        return self.streamed

    @classmethod
    def zeros(cls, units: SortedUnits, areas: int, n: int, with_leverage: bool) -> Prediction:
        return cls(
            values=np.zeros(len(units)),
            leverage=np.zeros(len(units) if with_leverage else 0),
            linear_weights=np.zeros((areas, n)),
            coefficients=np.zeros((areas, units.X.shape[1])),
            statistics=np.zeros((areas, STATISTIC_COUNT)),
            interpolation_error=np.zeros(areas),
        )

    @classmethod
    def for_block(cls, block: Block, areas: int, n: int) -> Prediction:
        return cls.zeros(block.units, areas, n if block.with_weights else 0, block.first_sampled is not None)


class Smoother(ABC):
    """A fitted regression: a prediction for any unit, and that prediction's weights on the sampled y."""

    def cautions(self, data: ModelData, happened: Flags) -> list[Message]:
        """Return warnings from the statistics that any fit of each area had."""
        return []

    @abstractmethod
    def predict_all(self, data: ModelData, whole: Block, bounds: Ints, runner: Runner) -> Prediction:
        """Predict the units of a whole pass. ``bounds`` are those of each group's own sampled units."""


class BlockSmoother(Smoother):
    """A regression that gives the weights of one block at a time."""

    @abstractmethod
    def predict(self, block: Block) -> Prediction: ...

    def weights_per_row(self, n: int) -> int:
        """Return about how many numbers a group's weights take. It is less than n if they are sparse."""
        return n

    def rows_at_once(self, data: ModelData) -> int:
        """Return the most groups whose weights are made, or reduced, together. It is the same for every pass."""
        return max(WEIGHTS_AT_ONCE // self.weights_per_row(len(data.y)), 1)

    def largest_block(self, n: int, interpolated: bool) -> int:
        """Return the most units that a block should have."""
        return 16384 if interpolated else max(256, int(2e7 / self.weights_per_row(n)))

    def predict_all(self, data: ModelData, whole: Block, bounds: Ints, runner: Runner) -> Prediction:
        n = len(data.y)
        count = len(bounds) - 1
        size = min(max(len(whole.units) // 16, 280), self.largest_block(n, whole.tolerance is not None))
        most_rows = self.rows_at_once(data) if whole.with_weights else count
        group_bounds = np.searchsorted(whole.group, np.arange(count + 1))
        cuts = _block_cuts(whole.units.bounds(data.m), size, whole.group, group_bounds, most_rows)
        rows = [slice(start, end) for start, end in pairwise(cuts)]
        blocks = [whole[part] for part in rows]
        if whole.first_sampled is None:
            # Weights that have no chance of being kept are not made yet, unless the leverage needs them.
            last_kept = 2 * WEIGHTS_KEPT // self.weights_per_row(n)
            blocks = [each if each.group[0] <= last_kept else replace(each, with_weights=False) for each in blocks]
        out = Prediction.zeros(whole.units, count, 0, whole.first_sampled is not None)
        kept: list[tuple[Ints, WeightRows] | None] = []
        made = 0
        for piece, block, part in zip(runner.map(_predict_block, self, blocks), blocks, rows, strict=True):
            groups = block.groups()[0]
            out.values[part] = piece.values
            out.leverage[part] = piece.leverage
            out.coefficients[groups] += piece.coefficients
            out.statistics[groups] += piece.statistics
            out.interpolation_error[groups] += piece.interpolation_error
            weights = WeightRows.of(piece.linear_weights)
            made += weights.size
            kept.append((groups, weights) if block.with_weights and made <= WEIGHTS_KEPT else None)
        if not whole.with_weights:
            return out
        group_area = np.arange(count) if bounds is data.bounds else data.segments.area
        maker = _BlockRows(self, whole, np.array(cuts), group_bounds, kept)
        return replace(out, streamed=LinearWeights(data, maker, _parts(group_area, most_rows), bounds))


def _predict_block(smoother: BlockSmoother, block: Block) -> Prediction:
    return smoother.predict(block)


def _block_cuts(bounds: Ints, size: int, group: Ints, group_bounds: Ints, most_groups: int) -> list[int]:
    """Cut the units into blocks of about ``size``. A block ends with an area, unless that area is much larger."""
    cuts = [0]
    while cuts[-1] < bounds[-1]:
        start = cuts[-1]
        end = int(bounds[min(int(np.searchsorted(bounds, start + size)), len(bounds) - 1)])
        last_end = int(group_bounds[min(group[start] + most_groups, len(group_bounds) - 1)])
        cuts.append(min(end if end - start <= 2 * size else start + size, last_end))
    return cuts


def _parts(group_area: Ints, size: int) -> list[Ints]:
    """Cut the groups into runs of about ``size``, each of whole areas."""
    starts = np.unique(np.searchsorted(group_area, group_area[::size]))
    return np.split(np.arange(len(group_area)), starts[1:])


@dataclass(frozen=True, eq=False)
class _BlockRows:
    """Gives the weights of a run of groups, from the blocks that were kept or by predicting their units again."""

    smoother: BlockSmoother
    whole: Block
    cuts: Ints
    group_bounds: Ints
    kept: Sequence[tuple[Ints, WeightRows] | None]

    def __call__(self, groups: Ints) -> WeightRows:
        start, end = self.group_bounds[[groups[0], groups[-1] + 1]]
        pieces = []
        for index in np.flatnonzero(np.minimum(self.cuts[1:], end) > np.maximum(self.cuts[:-1], start)).tolist():
            piece = self.kept[index]
            if piece is None:
                part = slice(max(self.cuts[index], start), min(self.cuts[index + 1], end))
                block = replace(self.whole[part], first_sampled=None)
                piece = block.groups()[0], WeightRows.of(self.smoother.predict(block).linear_weights)
            pieces.append((piece[0] - groups[0], piece[1]))
        return WeightRows.gathered(len(groups), pieces)


def predict(
    smoother: Smoother,
    data: ModelData,
    units: SortedUnits,
    runner: Runner,
    *,
    mode: Mode = "fitted",
    with_weights: bool = False,
    shares: Floats | None = None,
    tolerance: Floats | None = None,
    by_segment: bool = False,
) -> Prediction:
    """Predict the units. The weights are those of each area's mean prediction, by the units' ``shares``.

    ``by_segment`` groups the sample by its segments of clusters instead, and needs the ``shares`` in those.
    """
    group = data.segments.of_unit if by_segment else units.area
    bounds = data.segments.bounds if by_segment else data.bounds
    is_whole_fit = mode in ("fitted", "synthetic")
    whole = Block(
        units=units,
        shares=units.shares(data.m) if shares is None else shares,
        group=group,
        omitted=None if is_whole_fit else np.column_stack([bounds[group], bounds[group + 1]]),
        mode=mode,
        with_weights=with_weights,
        first_sampled=0 if with_weights and units is data.sample and is_whole_fit else None,
        tolerance=tolerance,
    )
    return smoother.predict_all(data, whole, bounds, runner)
