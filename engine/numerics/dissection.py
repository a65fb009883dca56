"""Nested dissection (George and Liu 1978): the order of elimination that keeps a map's Cholesky factor small.

A strip of areas cuts the map in two, each half is cut likewise, and a strip is eliminated after its halves. For m areas
the factor then has about m log(m) entries, where a band has m**1.5.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from engine.arrays import Flags, Ints
from engine.cancelling import stop_if_cancelled

if TYPE_CHECKING:
    from scipy.sparse import csr_array

LARGEST_LEAF = 40
"""So few areas are eliminated together, as a dense block."""
_LEAST_SHARE = 0.3
"""Of the areas, on each side of a strip."""


@dataclass(frozen=True)
class Front:
    """Areas that are eliminated together, and then the later ones that they touch: the rows of one dense block."""

    pivots: slice
    """Positions in the order of elimination, as are those of ``border``."""
    border: Ints
    children: tuple[tuple[int, Ints], ...]
    """Each earlier front that updates this one, and the rows here of its border."""
    cells: Ints
    """The matrix's entries that lie in the pivots' columns."""
    cell_rows: Ints
    cell_columns: Ints

    @property
    def count(self) -> int:
        return self.pivots.stop - self.pivots.start

    @property
    def size(self) -> int:
        return self.count + len(self.border)


@dataclass(frozen=True, eq=False)
class Dissection:
    order: Ints
    fronts: list[Front]
    """Each comes after its children."""

    @classmethod
    def of(cls, graph: csr_array, rows: Ints, columns: Ints) -> Dissection:
        """``rows`` and ``columns`` list one triangle of the symmetric graph's entries, with the diagonal."""
        tree: list[tuple[Ints, list[int]]] = []
        _dissect(graph, np.arange(graph.shape[0]), tree)
        order = np.concatenate([areas for areas, _ in tree])
        position = np.argsort(order)
        earlier = np.minimum(position[rows], position[columns])
        later = np.maximum(position[rows], position[columns])
        by_column = np.argsort(earlier, kind="stable")
        ends = np.cumsum([0, *(len(areas) for areas, _ in tree)])
        cell_ends = np.searchsorted(earlier[by_column], ends)
        fronts: list[Front] = []
        for index, (_, children) in enumerate(tree):
            start, end = ends[index : index + 2].tolist()
            cells = by_column[cell_ends[index] : cell_ends[index + 1]]
            members = np.unique(np.concatenate([later[cells], *(fronts[child].border for child in children)]))
            fronts.append(
                Front(
                    pivots=slice(start, end),
                    border=members[end - start :],
                    children=tuple((child, np.searchsorted(members, fronts[child].border)) for child in children),
                    cells=cells,
                    cell_rows=np.searchsorted(members, later[cells]),
                    cell_columns=earlier[cells] - start,
                )
            )
        return cls(order, fronts)


def _dissect(graph: csr_array, areas: Ints, tree: list[tuple[Ints, list[int]]]) -> list[int]:
    """Add the areas' fronts to the tree, and return those that have no parent among them."""
    stop_if_cancelled()
    sides = _sides(graph) if len(areas) > LARGEST_LEAF else ()
    children = []
    in_strip = np.ones(len(areas), bool)
    for side in sides:
        in_strip &= ~side
        is_leaf = np.count_nonzero(side) <= LARGEST_LEAF
        children += _dissect(graph if is_leaf else graph[side][:, side], areas[side], tree)
    if not in_strip.any():
        return children
    tree.append((areas[in_strip], children))
    return [len(tree) - 1]


def _sides(graph: csr_array) -> tuple[Flags, ...]:
    """Return two sets of areas that do not touch, or none if every area is near every other."""
    from scipy.sparse.csgraph import connected_components, dijkstra  # slow to import

    m = graph.shape[0]
    steps = dijkstra(graph, indices=0, unweighted=True)
    if np.isinf(steps).any():
        _, piece = connected_components(graph, directed=False)
        sizes = np.bincount(piece)
        first = piece <= np.argmin(np.abs(np.cumsum(sizes)[:-1] - m / 2))
        return first, ~first
    steps = dijkstra(graph, indices=int(np.argmax(steps)), unweighted=True).astype(int)
    sizes = np.bincount(steps)
    if len(sizes) < 3:
        return ()
    before = np.cumsum(sizes) - sizes
    balance = np.minimum(before, m - before - sizes)
    level = np.argmin(np.where(balance >= min(_LEAST_SHARE * m, balance.max()), sizes, m))
    beyond = steps > level
    return ~beyond & (graph @ beyond.astype(float) == 0), beyond
