"""Rows of linear weights that were made in neighbourhoods, put together over the whole sample."""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol

import numpy as np

from engine.arrays import Floats, Ints
from engine.numerics.compiled import kernel

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_NEGLIGIBLE = 0.01
"""A weight's size, as a share of the mean size in its row."""


class WeightCollector(Protocol):
    def add(self, weights: Floats, rows: Ints, columns: Ints) -> None:
        """Add a neighbourhood's weights, whose columns go on into padding, to some distinct rows."""

    def matrix(self) -> Floats | csr_array: ...


@kernel
def _add_rows(added: Floats, rows: Ints, columns: Ints, out: Floats) -> None:
    for r in range(len(rows)):
        for i in range(len(columns)):
            out[rows[r], columns[i]] += added[r, i]


class DenseWeights:
    def __init__(self, rows: int, n: int) -> None:
        self.cells = np.zeros((rows, n))

    def add(self, weights: Floats, rows: Ints, columns: Ints) -> None:
        _add_rows(weights, rows, columns, self.cells)

    def matrix(self) -> Floats:
        return self.cells


@kernel
def _thin_rows(weights: Floats, columns: Ints, cells: Floats, indices: Ints, counts: Ints) -> int:
    """List each row's weights but the negligible ones, which go to its largest. Return how many there are in all."""
    end = 0
    for r in range(len(weights)):
        row = weights[r]
        total_size = 0.0
        for i in range(len(columns)):
            total_size += abs(row[i])
        least = _NEGLIGIBLE * total_size / max(len(columns), 1)
        start = end
        dropped = 0.0
        for i in range(len(columns)):
            cells[end], indices[end] = row[i], columns[i]
            is_kept = abs(row[i]) > least
            dropped += 0.0 if is_kept else row[i]
            end += is_kept
        largest, largest_size = start, 0.0
        for cell in range(start, end):
            if abs(cells[cell]) > largest_size:
                largest, largest_size = cell, abs(cells[cell])
        cells[largest] += dropped
        counts[r] = end - start
    return end


class SparseWeights:
    """Negligible weights are dropped, in a way that keeps each row's sum."""

    def __init__(self, rows: int, n: int) -> None:
        self.shape = (rows, n)
        self.pieces: list[tuple[Floats, Ints, Ints, Ints]] = []

    def add(self, weights: Floats, rows: Ints, columns: Ints) -> None:
        cells = np.empty(weights.size + 1)
        indices = np.empty(weights.size + 1, np.int32)
        counts = np.empty(len(rows), np.int32)
        end = _thin_rows(weights, columns, cells, indices, counts)
        self.pieces.append((cells[:end], indices[:end], counts, rows))

    def matrix(self) -> csr_array:
        from scipy.sparse import csr_array  # slow to import

        cells, indices, counts, rows = map(np.concatenate, zip(*self.pieces, strict=True))
        bounds = np.append(0, np.cumsum(counts)).astype(np.int32)
        stacked = csr_array((cells, indices, bounds), (len(rows), self.shape[1]))
        order = np.argsort(rows, kind="stable").astype(np.int32)
        row_bounds = np.searchsorted(rows[order], np.arange(self.shape[0] + 1)).astype(np.int32)
        return csr_array((np.ones(len(rows)), order, row_bounds), (self.shape[0], len(rows))) @ stacked
