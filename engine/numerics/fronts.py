"""The multifrontal Cholesky factor (Duff and Reid 1983), and the entries of the inverse that lie in its pattern.

A front is [[A, C'], [C, D]], with the pivots first. With T = C A^-1, it passes D - T C' on to its parent. Going back,
the inverse S on a front follows from that on its border, S_bb: S_bp = -S_bb T and S_pp = A^-1 - T'S_bp (Takahashi,
Fagan and Chin 1973).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from engine.arrays import Floats, Ints
from engine.numerics.compiled import kernel
from engine.numerics.dissection import Dissection, Front
from engine.numerics.elimination import Plan, eliminate, substitute
from engine.numerics.factors import Cells

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@kernel
def _add_block(matrix: Floats, places: Ints, block: Floats) -> None:
    for a in range(len(places)):
        row = places[a]
        for b in range(len(places)):
            matrix[row, places[b]] += block[a, b]


def _assembled(front: Front, values: Floats, updates: dict[int, Floats]) -> Floats:
    matrix = np.zeros((front.size, front.size))
    matrix[front.cell_rows, front.cell_columns] = matrix[front.cell_columns, front.cell_rows] = values[front.cells]
    for child, places in front.children:
        _add_block(matrix, places, updates.pop(child))
    return matrix


def _pass_to_children(front: Front, blocks: tuple[Floats, Floats, Floats], on_borders: dict[int, Floats]) -> None:
    """Give each child its part of a symmetric matrix, whose blocks are pp, bp and bb."""
    if not front.children:
        return
    count = front.count
    matrix = np.empty((front.size, front.size))
    matrix[:count, :count], matrix[count:, :count], matrix[count:, count:] = blocks
    matrix[:count, count:] = blocks[1].T
    for child, places in front.children:
        on_borders[child] = matrix.take(places, axis=0).take(places, axis=1)


class _FrontInverse(NamedTuple):
    pivot_inverse: Floats
    """A^-1."""
    T: Floats
    S_bp: Floats
    S_bb: Floats


@dataclass(frozen=True, eq=False)
class FrontalFactor:
    cells: Cells
    order: Ints
    fronts: list[Front]
    plan: Plan
    panels: Floats
    log_determinant: float

    @classmethod
    def of(cls, cells: Cells, dissection: Dissection, plan: Plan, values: Floats) -> FrontalFactor:
        panels = np.empty(plan.panel_starts[-1])
        log_pivots = np.empty(cells.m)
        eliminate(plan, values, panels, np.empty(plan.updates[-1]), log_pivots)
        return cls(cells, dissection.order, dissection.fronts, plan, panels, -2 * float(log_pivots.sum()))

    def _substituted(self, x: Floats, *, backwards: bool) -> Floats:
        x = np.ascontiguousarray(x, float)
        if columns := x.size // len(x):
            largest = np.diff(self.plan.pivot_starts + self.plan.border_starts).max()
            substitute(self.plan, self.panels, x.reshape(-1), columns, np.empty(largest * columns), backwards)
        return x

    def _forward(self, values: Floats) -> Floats:
        return self._substituted(values.take(self.order, axis=0), backwards=False)

    def solve(self, values: Floats) -> Floats:
        x = self._substituted(self._forward(values), backwards=True)
        out = np.empty_like(x)
        out[self.order] = x
        return out

    def quadratic(self, columns: Floats) -> Floats:
        half = self._forward(columns)
        return half.T @ half

    @cached_property
    def _inverse(self) -> tuple[Floats, list[_FrontInverse]]:
        """The inverse in each cell, and on each front."""
        in_cells = np.empty(len(self.cells))
        on_fronts = []
        on_borders: dict[int, Floats] = {}
        for index, front in reversed(list(enumerate(self.fronts))):
            panel = self.panels[self.plan.panel_starts[index] : self.plan.panel_starts[index + 1]]
            panel = panel.reshape(front.size, front.count)
            inverse_root, link = panel[: front.count], panel[front.count :]
            pivot_inverse = inverse_root.T @ inverse_root
            T = link @ inverse_root
            S_bb = on_borders.pop(index, np.zeros((0, 0)))
            S_bp = -(S_bb @ T)
            S_pp = pivot_inverse - T.T @ S_bp
            in_cells[front.cells] = np.vstack([S_pp, S_bp])[front.cell_rows, front.cell_columns]
            _pass_to_children(front, (S_pp, S_bp, S_bb), on_borders)
            on_fronts.append(_FrontInverse(pivot_inverse, T, S_bp, S_bb))
        return in_cells, on_fronts[::-1]

    def inverse_diagonal(self) -> Floats:
        return self._inverse[0][self.cells.diagonal]

    def inverse_entries(self, rows: Ints, columns: Ints) -> Floats:
        return self._inverse[0][self.cells.find(rows, columns)]

    def sandwich_diagonal(self, scores: csr_array, variances: Floats) -> Floats:
        """M^-1 B M^-1 is minus the derivative of (M + t B)^-1 in t, so each step above is differentiated."""
        change = self.cells.values_of(scores.multiply(variances).tocsr() @ scores.T)
        on_fronts = self._inverse[1]
        changes = []
        updates: dict[int, Floats] = {}
        for index, (front, (pivot_inverse, T, _, _)) in enumerate(zip(self.fronts, on_fronts, strict=True)):
            count = front.count
            matrix = _assembled(front, change, updates)
            dA, dC = matrix[:count, :count], matrix[count:, :count]
            rest = dC - T @ dA
            updates[index] = matrix[count:, count:] - np.hstack([rest, T]) @ np.hstack([T, dC]).T
            changes.append((-pivot_inverse @ dA @ pivot_inverse, rest @ pivot_inverse))
        diagonal = np.empty(len(self.order))
        on_borders: dict[int, Floats] = {}
        for index, front in reversed(list(enumerate(self.fronts))):
            _, T, S_bp, S_bb = on_fronts[index]
            d_pivot_inverse, dT = changes.pop()
            dS_bb = on_borders.pop(index, np.zeros((0, 0)))
            dS_bp = -(dS_bb @ T + S_bb @ dT)
            dS_pp = d_pivot_inverse - dT.T @ S_bp - T.T @ dS_bp
            diagonal[self.order[front.pivots]] = -dS_pp.diagonal()
            _pass_to_children(front, (dS_pp, dS_bp, dS_bb), on_borders)
        return diagonal
