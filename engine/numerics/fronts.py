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
from scipy.linalg import blas, lapack

from engine.arrays import Floats, Ints
from engine.numerics.compiled import kernel
from engine.numerics.dissection import Front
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


@kernel
def _add_lower_triangle(panel: Floats, rest: Floats, places: Ints, block: Floats) -> None:
    """The places rise. ``panel`` holds a front's pivot columns, and ``rest`` its border's block."""
    count = panel.shape[1]
    split = 0
    while split < len(places) and places[split] < count:
        split += 1
    for a in range(len(places)):
        row = places[a]
        for b in range(min(a + 1, split)):
            panel[row, places[b]] += block[a, b]
        for b in range(split, a + 1):
            rest[row - count, places[b] - count] += block[a, b]


def _eliminated(front: Front, values: Floats, updates: dict[int, Floats]) -> tuple[Floats, Floats, Floats]:
    """Return L^-1, C L'^-1 and the lower triangle of D - T C'. LAPACK works in place, on their transposes."""
    count = front.count
    panel = np.zeros((front.size, count))
    rest = np.zeros((len(front.border), len(front.border)))
    panel[front.cell_rows, front.cell_columns] = values[front.cells]
    for child, places in front.children:
        _add_lower_triangle(panel, rest, places, updates.pop(child))
    root = lapack.dpotrf(panel[:count].T, clean=0, overwrite_a=1)[0]
    inverse_root = lapack.dtrtri(root, overwrite_c=1)[0]
    link = panel[count:].T
    if len(rest):
        link = blas.dtrmm(1.0, inverse_root, link, trans_a=1, overwrite_b=1)
        rest = blas.dsyrk(-1.0, link, 1.0, rest.T, trans=1, overwrite_c=1).T
    return inverse_root.T, link.T, rest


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
    inverse_roots: list[Floats]
    """For each front L^-1, where A = L L'."""
    links: list[Floats]
    """For each front C L'^-1."""

    @classmethod
    def of(cls, cells: Cells, order: Ints, fronts: list[Front], values: Floats) -> FrontalFactor:
        inverse_roots, links = [], []
        updates: dict[int, Floats] = {}
        for index, front in enumerate(fronts):
            inverse_root, link, updates[index] = _eliminated(front, values, updates)
            inverse_roots.append(inverse_root)
            links.append(link)
        return cls(cells, order, fronts, inverse_roots, links)

    @cached_property
    def log_determinant(self) -> float:
        return -2 * float(np.log(np.concatenate([root.diagonal() for root in self.inverse_roots])).sum())

    def _forward(self, values: Floats) -> Floats:
        x = values[self.order]
        for front, inverse_root, link in zip(self.fronts, self.inverse_roots, self.links, strict=True):
            x[front.pivots] = solved = inverse_root @ x[front.pivots]
            x[front.border] -= link @ solved
        return x

    def solve(self, values: Floats) -> Floats:
        x = self._forward(values)
        for front, inverse_root, link in zip(
            self.fronts[::-1], self.inverse_roots[::-1], self.links[::-1], strict=True
        ):
            x[front.pivots] = inverse_root.T @ (x[front.pivots] - link.T @ x[front.border])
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
            inverse_root = self.inverse_roots[index]
            pivot_inverse = inverse_root.T @ inverse_root
            T = self.links[index] @ inverse_root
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
