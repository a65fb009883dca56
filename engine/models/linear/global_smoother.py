"""Regressions with one vector of coefficients an area, on a fixed basis, whose weights are made area by area."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from engine.arrays import Flags, Floats, Ints, area_sums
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

    @abstractmethod
    def has_common_line(self, areas: Ints, mode: Mode) -> Flags:
        """Mark the areas that are predicted by the one line that no area has to itself."""

    def largest_block(self, n: int, interpolated: bool) -> int:
        return 2**16

    def predict(self, block: Block) -> Prediction:
        _, bounds = block.groups()
        areas = block.units.area[bounds[:-1]]
        n = len(self.y)
        p = block.units.X.shape[1]
        out = Prediction.for_block(block, len(areas), n)
        basis = self.basis(block.units)
        totals = area_sums(basis * block.shares[:, None], bounds)
        out.statistics[:, SUPPORT] = totals[:, 0]
        lines = np.empty(totals.shape)
        is_common = self.has_common_line(areas, block.mode)
        alike = [np.flatnonzero(is_common)] if is_common.any() else []
        for rows in (*alike, *np.flatnonzero(~is_common)[:, None]):
            lines[rows], hat_rows = self.line(areas[rows[0]], block.mode, block.with_weights)
            if hat_rows is None:
                continue
            out.linear_weights[rows] = hat_rows(totals[rows])
            if block.first_sampled is not None:
                units = np.concatenate([np.arange(bounds[row], bounds[row + 1]) for row in rows])
                line_weights = hat_rows(np.eye(basis.shape[1]))
                loads = basis[units] @ (line_weights @ line_weights.T) - 2 * line_weights.T[block.first_sampled + units]
                out.leverage[units] = np.maximum(np.einsum("ua,ua->u", loads, basis[units]) + 1, 0.0)
        out.values[:] = np.einsum("ua,ua->u", basis, np.repeat(lines, np.diff(bounds), axis=0))
        out.coefficients[:] = totals[:, :1] * lines[:, :p]
        return out
