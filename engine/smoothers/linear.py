"""Models with one coefficient vector an area, on a fixed basis."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.arrays import Floats, Ints
from engine.data.model_data import SortedUnits
from engine.numerics.mixed import Mixed
from engine.numerics.sites import SUPPORT
from engine.smoothers.sweep import Block, Mode, Sweep

Basis = Callable[[SortedUnits], Floats]
Rows = Callable[[Floats], Floats]
"""Turns (k, P) rows of the basis into the (k, n) weights of their predictions on the sampled y."""


def plain(points: SortedUnits) -> Floats:
    return points.X


def leverage(rows: Floats, own: Ints) -> Floats:
    """Sums of squares of rows of I - H, from those rows of H."""
    return np.einsum("kn,kn->k", rows, rows) + 1 - 2 * rows[np.arange(len(own)), own]


@dataclass(frozen=True)
class LinearSmoother(ABC):
    basis: Basis
    design: Floats
    """The basis at the sample."""
    y: Floats
    bounds: Ints

    @abstractmethod
    def line(self, area: int, mode: Mode, weights: bool) -> tuple[Floats, Rows | None]:
        """The area's coefficients and, if asked for, their weights."""

    def predict(self, block: Block) -> Sweep:
        areas, bounds = block.groups()
        n, p = len(self.y), block.points.X.shape[1]
        out, basis = Sweep.of(block, len(areas), n), self.basis(block.points)
        for row, area in enumerate(areas):
            part = slice(bounds[row], bounds[row + 1])
            total, (line, rows) = block.shares[part] @ basis[part], self.line(area, block.mode, block.weights)
            out.values[part] = basis[part] @ line
            out.coefficients[row], out.facts[row, SUPPORT] = total[0] * line[:p], total[0]
            if rows is not None:
                out.weights[row] = rows(total[None])[0]
            if rows is not None and block.first is not None:
                for units in np.array_split(np.arange(part.start, part.stop), 1 + len(basis[part]) * n // 2**21):
                    out.leverage[units] = leverage(rows(basis[units]), block.first + units)
        return out


@dataclass(frozen=True)
class MixedSmoother(LinearSmoother):
    model: Mixed

    @cached_property
    def _beta_weights(self) -> Floats:
        return self.model.covariance @ (self.design - np.repeat(self.model.absorbed, np.diff(self.bounds), axis=0)).T

    def _operator(self, area: int) -> Rows:
        effect = np.repeat(self.model.shrinkage(np.array([area]))[0], np.diff(self.bounds))
        return lambda t: (t - t[:, :1] * self.model.absorbed[area]) @ self._beta_weights + t[:, :1] * effect

    def _without(self, area: int) -> tuple[Floats, Rows]:
        """The area's line with its own units deleted, by the Woodbury identity."""
        own, eye = slice(self.bounds[area], self.bounds[area + 1]), np.eye(self.design.shape[1])
        weights = self._operator(area)(eye)
        weights = np.linalg.pinv(eye - weights[:, own] @ self.design[own], rcond=1e-9) @ weights
        weights[:, own] = 0.0
        level = self.y.mean()
        return weights @ (self.y - level) + level * eye[0], lambda t: t @ weights

    def line(self, area: int, mode: Mode, weights: bool) -> tuple[Floats, Rows | None]:
        if mode == "left_out":
            line, rows = self._without(area)
            return line, rows if weights else None
        line = self.model.beta.copy()
        if mode == "synthetic":
            return line, (lambda t: t @ self._beta_weights) if weights else None
        line[0] += self.model.effects[area]
        return line, self._operator(area) if weights else None
