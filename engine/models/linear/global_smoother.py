"""Regressions with one vector of coefficients an area, on a fixed basis, whose weights are made area by area."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats, Ints
from engine.data.sorted_units import SortedUnits
from engine.models.linear.prediction import Block, BlockSmoother, Mode, Prediction
from engine.numerics.sites import SUPPORT

Basis = Callable[[SortedUnits], Floats]
HatRows = Callable[[Floats], Floats]
"""Turns (k, P) rows of the basis into the (k, n) weights of their predictions on the sampled y."""


def covariates(units: SortedUnits) -> Floats:
    """The basis of a model with no spline."""
    return units.X


def leverage(hat_rows: Floats, own: Ints) -> Floats:
    """Return the sums of squares of some rows of I - H, from those rows of H and their places on the diagonal."""
    return np.einsum("kn,kn->k", hat_rows, hat_rows) + 1 - 2 * hat_rows[np.arange(len(own)), own]


@dataclass(frozen=True)
class GlobalSmoother(BlockSmoother):
    basis: Basis
    design: Floats
    """The basis at the sample."""
    y: Floats
    bounds: Ints

    @abstractmethod
    def line(self, area: int, mode: Mode, with_weights: bool) -> tuple[Floats, HatRows | None]:
        """Return the area's coefficients and, if asked for, the weights of its predictions."""

    def largest_block(self, n: int, interpolated: bool) -> int:
        return 2**16

    def predict(self, block: Block) -> Prediction:
        _, bounds = block.groups()
        areas = block.units.area[bounds[:-1]]
        n = len(self.y)
        p = block.units.X.shape[1]
        out = Prediction.for_block(block, len(areas), n)
        basis = self.basis(block.units)
        for row, area in enumerate(areas):
            part = slice(bounds[row], bounds[row + 1])
            line, hat_rows = self.line(area, block.mode, block.with_weights)
            totals = block.shares[part] @ basis[part]
            out.values[part] = basis[part] @ line
            out.coefficients[row] = totals[0] * line[:p]
            out.statistics[row, SUPPORT] = totals[0]
            if hat_rows is None:
                continue
            out.linear_weights[row] = hat_rows(totals[None])[0]
            if block.first_sampled is not None:
                line_weights = hat_rows(np.eye(len(line)))
                rows = basis[part]
                own = line_weights[:, block.first_sampled + part.start : block.first_sampled + part.stop]
                squares = np.einsum("ua,ua->u", rows @ (line_weights @ line_weights.T) - 2 * own.T, rows)
                out.leverage[part] = np.maximum(squares + 1, 0.0)
        return out
