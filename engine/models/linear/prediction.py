"""One pass of a fitted regression over the sample or the frame, in blocks that any executor can run."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, Protocol

import numpy as np

from engine.arrays import Flags, Floats, Ints
from engine.data.model_data import ModelData
from engine.data.sorted_units import SortedUnits
from engine.messages import Message
from engine.numerics.sites import STATISTIC_COUNT
from engine.parallel.runner import Runner

Mode = Literal["fitted", "synthetic", "left_out", "without_cluster"]
"""With the area's own effect or quantile; without it; as if the area had not been sampled; or synthetic, with a local
fit leaving out the unit's own segment of a cluster, which it would otherwise follow."""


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
    linear_weights: Floats
    """(areas, n), or (areas, 0) when they were not asked for."""
    coefficients: Floats
    statistics: Floats
    """What local fits report of themselves, in the columns that ``numerics.sites`` names."""
    interpolation_error: Floats
    """As measured where a lattice was used, and zero elsewhere."""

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


class Smoother(Protocol):
    """A fitted regression: a prediction for any unit, and that prediction's weights on the sampled y."""

    def predict(self, block: Block) -> Prediction: ...

    def cautions(self, data: ModelData, happened: Flags) -> list[Message]:
        """Return warnings from the statistics that any fit of each area had."""


def _predict_block(smoother: Smoother, block: Block) -> Prediction:
    return smoother.predict(block)


def _block_rows(bounds: Ints, size: int) -> list[slice]:
    """Cut the units into blocks of about ``size``. A block ends with an area, unless that area is much larger."""
    cuts = [0]
    while cuts[-1] < bounds[-1]:
        next_area = min(int(np.searchsorted(bounds, cuts[-1] + size)), len(bounds) - 1)
        end = int(bounds[next_area])
        cuts.append(end if end - cuts[-1] <= 2 * size else cuts[-1] + size)
    return [slice(start, end) for start, end in pairwise(cuts)]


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
    """Predict the units. Weights are summed by area as the fits go, so memory is areas × n, never units × n.

    ``by_segment`` groups the sample by its segments of clusters instead, and needs the ``shares`` in those.
    """
    n = len(data.y)
    with_leverage = with_weights and units is data.sample and mode in ("fitted", "synthetic")
    if shares is None:
        shares = units.shares(data.m)
    largest_block = 16384 if tolerance is not None else max(256, int(2e7 / n))
    rows = _block_rows(units.bounds(data.m), int(np.clip(len(units) // 16, 150, largest_block)))
    group = data.segments.of_unit if by_segment else units.area
    bounds = data.segments.bounds if by_segment else data.bounds
    omitted = None if mode in ("fitted", "synthetic") else np.column_stack([bounds[group], bounds[group + 1]])
    blocks = [
        Block(
            units=units[part],
            shares=shares[part],
            group=group[part],
            omitted=None if omitted is None else omitted[part],
            mode=mode,
            with_weights=with_weights,
            first_sampled=part.start if with_leverage else None,
            tolerance=tolerance,
        )
        for part in rows
    ]
    whole = Prediction.zeros(units, len(bounds) - 1, n if with_weights else 0, with_leverage)
    for piece, block, part in zip(runner.map(_predict_block, smoother, blocks), blocks, rows, strict=True):
        groups = block.groups()[0]
        whole.values[part] = piece.values
        whole.leverage[part] = piece.leverage
        whole.linear_weights[groups] += piece.linear_weights
        whole.coefficients[groups] += piece.coefficients
        whole.statistics[groups] += piece.statistics
        whole.interpolation_error[groups] += piece.interpolation_error
    return whole
