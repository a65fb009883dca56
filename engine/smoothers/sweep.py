"""One pass of a fitted model over the sample or the frame, in blocks that any executor can run."""

from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from engine.arrays import Floats, Ints
from engine.data.model_data import ModelData, SortedUnits
from engine.numerics.sites import FACTS
from engine.parallel.runner import Runner

Mode = Literal["fitted", "synthetic", "left_out"]
"""With the area's own effect or quantile; without it; or as if the area had not been sampled."""


@dataclass(frozen=True)
class Block:
    points: SortedUnits
    shares: Floats
    """Each unit's share of its area."""
    mode: Mode
    weights: bool
    first: int | None = None
    """The first unit's place in the sample, if these are sampled units whose leverage is wanted."""
    tolerance: Floats | None = None
    """For each area, the error allowed to interpolation from a lattice. None forbids it."""

    def groups(self) -> tuple[Ints, Ints]:
        """The block's areas, and the bounds of their units."""
        area = self.points.area
        starts = np.flatnonzero(np.append(True, area[1:] != area[:-1]))
        return area[starts], np.append(starts, len(area))


@dataclass(frozen=True)
class Sweep:
    """Results for some units. Those with one row an area are means over its units."""

    values: Floats
    leverage: Floats
    """For each sampled unit, the sum of squares of its row of I - H."""
    weights: Floats
    """(areas, n), or (areas, 0) when they were not asked for."""
    coefficients: Floats
    facts: Floats
    interpolation: Floats
    """The error measured where a lattice was used; zero elsewhere."""

    @classmethod
    def zeros(cls, units: int, areas: int, p: int, n: int, leverage: bool) -> "Sweep":
        return cls(np.zeros(units), np.zeros(units if leverage else 0), np.zeros((areas, n)), np.zeros((areas, p)),
                   np.zeros((areas, FACTS)), np.zeros(areas))  # fmt: skip

    @classmethod
    def of(cls, block: Block, areas: int, n: int) -> "Sweep":
        units, p = block.points.X.shape
        return cls.zeros(units, areas, p, n if block.weights else 0, block.first is not None)


class Smoother(Protocol):
    def predict(self, block: Block) -> Sweep: ...


def _predict(smoother: Smoother, block: Block) -> Sweep:
    return smoother.predict(block)


def _cuts(bounds: Ints, size: int) -> list[int]:
    """Blocks of about ``size`` units. They end with an area, unless the area alone is much larger."""
    cuts = [0]
    while cuts[-1] < bounds[-1]:
        end = int(bounds[min(int(np.searchsorted(bounds, cuts[-1] + size)), len(bounds) - 1)])
        cuts.append(end if end - cuts[-1] <= 2 * size else cuts[-1] + size)
    return cuts


def sweep(
    smoother: Smoother,
    data: ModelData,
    points: SortedUnits,
    runner: Runner,
    *,
    mode: Mode = "fitted",
    weights: bool = False,
    shares: Floats | None = None,
    tolerance: Floats | None = None,
) -> Sweep:
    """Predict ``points``. Weights are summed as the fits go, so memory is areas x n, never units x n."""
    n, bounds = len(data.y), points.bounds(data.m)
    leverage = weights and points is data.sample and mode != "left_out"
    if shares is None:
        shares = (1 / np.maximum(np.diff(bounds), 1))[points.area]
    most = 16384 if tolerance is not None else max(256, int(2e7 / n))
    cuts = _cuts(bounds, int(np.clip(len(points) // 16, 150, most)))
    blocks = [
        Block(points[start:end], shares[start:end], mode, weights, start if leverage else None, tolerance)
        for start, end in zip(cuts, cuts[1:], strict=False)
    ]
    whole = Sweep.zeros(len(points), data.m, points.X.shape[1], n if weights else 0, leverage)
    for index, piece in enumerate(runner.map(_predict, smoother, blocks)):
        areas, part = blocks[index].groups()[0], slice(cuts[index], cuts[index + 1])
        whole.values[part], whole.leverage[part] = piece.values, piece.leverage
        whole.weights[areas] += piece.weights
        whole.coefficients[areas] += piece.coefficients
        whole.facts[areas] += piece.facts
        whole.interpolation[areas] += piece.interpolation
    return whole
