"""Factors of a sparse positive definite matrix M. Rows are in the areas' own order, whatever the factor's is."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

import numpy as np
from scipy.linalg import lapack

from engine.arrays import Floats, Ints

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_SMALLEST_BLOCK = 64


@dataclass(frozen=True, eq=False)
class Cells:
    """The places in the lower triangle of an m by m matrix that may be filled. The diagonal is among them."""

    m: int
    keys: Ints
    """Each cell's row times m, plus its column, in rising order."""

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def rows(self) -> Ints:
        return self.keys // self.m

    @property
    def columns(self) -> Ints:
        return self.keys % self.m

    @cached_property
    def diagonal(self) -> Ints:
        return np.searchsorted(self.keys, np.arange(self.m) * (self.m + 1))

    def find(self, rows: Ints, columns: Ints) -> Ints:
        """Return the cells of some entries, from either triangle."""
        keys = np.maximum(rows, columns).astype(np.int64) * self.m + np.minimum(rows, columns)
        found = np.searchsorted(self.keys, keys)
        assert np.array_equal(self.keys[found], keys), "The pattern has no room for an entry."
        return found

    def values_of(self, matrix: csr_array) -> Floats:
        """Return a symmetric matrix's value in each cell."""
        entries = matrix.tocoo()
        lower = (entries.row >= entries.col) & (entries.data != 0)
        cells = self.find(entries.row[lower], entries.col[lower])
        return np.bincount(cells, entries.data[lower], len(self)).astype(float)


class Factor(Protocol):
    @property
    def log_determinant(self) -> float: ...

    def solve(self, values: Floats) -> Floats:
        """Return M^-1 times a vector, or times each column."""

    def quadratic(self, columns: Floats) -> Floats:
        """Return C'M^-1 C."""

    def inverse_diagonal(self) -> Floats: ...


class SelectedInverse(Factor, Protocol):
    """A factor that also gives those entries of M^-1 for which the pattern of M has room."""

    def inverse_entries(self, rows: Ints, columns: Ints) -> Floats: ...

    def sandwich_diagonal(self, scores: csr_array, variances: Floats) -> Floats:
        """Return the diagonal of M^-1 V diag(variances) V'M^-1, where VV' keeps to the pattern."""


@dataclass(frozen=True, eq=False)
class DiagonalFactor:
    diagonal: Floats

    @property
    def log_determinant(self) -> float:
        return float(np.log(self.diagonal).sum())

    def solve(self, values: Floats) -> Floats:
        return (values.T / self.diagonal).T

    def quadratic(self, columns: Floats) -> Floats:
        return columns.T @ self.solve(columns)

    def inverse_diagonal(self) -> Floats:
        return 1 / self.diagonal

    def inverse_entries(self, rows: Ints, columns: Ints) -> Floats:
        return (rows == columns) / self.diagonal[rows]

    def sandwich_diagonal(self, scores: csr_array, variances: Floats) -> Floats:
        return scores.power(2) @ variances / self.diagonal**2


@dataclass(frozen=True, eq=False)
class BandFactor:
    band: Floats
    """The Cholesky factor in LAPACK's lower banded form, with the areas taken in ``order``."""
    order: Ints

    @property
    def log_determinant(self) -> float:
        return 2 * float(np.log(self.band[0]).sum())

    def solve(self, values: Floats) -> Floats:
        out = np.empty_like(values)
        out[self.order] = lapack.dpbtrs(self.band, values[self.order], lower=1)[0]
        return out

    def quadratic(self, columns: Floats) -> Floats:
        half = lapack.dtbtrs(self.band, columns[self.order], uplo="L")[0]
        return half.T @ half

    def inverse_diagonal(self) -> Floats:
        """This is Takahashi's recursion, on blocks from the last."""
        width, m = self.band.shape
        diagonal = np.empty(m)
        if width == 1:
            diagonal[self.order] = 1 / self.band[0] ** 2
            return diagonal
        size = max(width, _SMALLEST_BLOCK)
        later_block = np.zeros((0, 0))
        for start in reversed(range(0, m, size)):
            count = min(size, m - start)
            part = slice(start, start + count)
            columns = np.zeros((2 * size, count))
            columns[np.arange(width)[:, None] + np.arange(count), np.arange(count)] = self.band[:, part]
            inverse = lapack.dtrtri(columns[:count], lower=1)[0]
            link = columns[count : count + len(later_block)] @ inverse
            later_block = inverse.T @ inverse + link.T @ later_block @ link
            diagonal[self.order[part]] = np.diag(later_block)
        return diagonal
