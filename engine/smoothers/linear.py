"""Models with one coefficient vector an area, on a fixed basis."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.arrays import Floats, Ints
from engine.problem import Points
from engine.smoothers.sweep import Block, Sweep
from engine.solvers.mixed import Mixed
from engine.solvers.sites import SUPPORT

Basis = Callable[[Points], Floats]
Rows = Callable[[Floats], Floats]
"""Turns (k, P) rows of the basis into the (k, n) weights of their predictions on the sampled y."""


def plain(points: Points) -> Floats:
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
    def line(self, area: int, synthetic: bool) -> Floats: ...

    @abstractmethod
    def operator(self, area: int, left_out: bool) -> Rows:
        """The weights of the area's fitted line, or of the line from which its left-out one is derived."""

    def _without(self, area: int) -> Floats:
        """(P, n): the weights of the area's coefficients, with its own units deleted by the Woodbury identity."""
        own, eye = slice(self.bounds[area], self.bounds[area + 1]), np.eye(self.design.shape[1])
        rows = self.operator(area, True)(eye)
        rows = np.linalg.pinv(eye - rows[:, own] @ self.design[own], rcond=1e-9) @ rows
        rows[:, own] = 0.0
        return rows

    def predict(self, block: Block) -> Sweep:
        areas, bounds = block.groups()
        n, p = len(self.y), block.points.X.shape[1]
        out, basis = Sweep.of(block, len(areas), n), self.basis(block.points)
        for row, area in enumerate(areas):
            part = slice(bounds[row], bounds[row + 1])
            total = block.shares[part] @ basis[part]
            if block.mode == "left_out":
                weights = self._without(area)
                line: Floats = weights @ self.y
                out.weights[row] = total @ weights if block.weights else 0.0
            else:
                line = self.line(area, block.mode == "synthetic")
                if block.weights:
                    rows = self.operator(area, False)
                    out.weights[row] = rows(total[None])[0]
                    if block.first is not None:
                        for units in np.array_split(
                            np.arange(part.start, part.stop), 1 + len(basis[part]) * n // 2**21
                        ):
                            out.leverage[units] = leverage(rows(basis[units]), block.first + units)
            out.values[part] = basis[part] @ line
            out.coefficients[row], out.facts[row, SUPPORT] = total[0] * line[:p], total[0]
        return out


@dataclass(frozen=True)
class MixedSmoother(LinearSmoother):
    model: Mixed

    @cached_property
    def _centred(self) -> Floats:
        """(P, n): the weights of beta."""
        return self.model.covariance @ (self.design - np.repeat(self.model.absorbed, np.diff(self.bounds), axis=0)).T

    def line(self, area: int, synthetic: bool) -> Floats:
        line = self.model.beta.copy()
        line[0] += 0.0 if synthetic else self.model.effects[area]
        return line

    def operator(self, area: int, left_out: bool) -> Rows:
        effect = np.repeat(self.model.shrinkage(np.array([area]))[0], np.diff(self.bounds))
        return lambda t: (t - t[:, :1] * self.model.absorbed[area]) @ self._centred + t[:, :1] * effect
