"""Some rows of linear weights, in a form that need not hold every cell: E + L R' + diag(s) (M^-1 V)[area].

A local fit gives E, which is dense or sparse. Global coefficients give L R', whose rank is their number. Predicted area
effects give the last term, in which M and V are sparse. Any term may be absent.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from engine.arrays import Floats, Ints
from engine.numerics.factors import DiagonalFactor, SelectedInverse

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_CELLS_AT_ONCE = 2**15
_MOST_FILL = 8
"""How many times as many cells as they had, sparse rows may take when each gets its group's mean."""


def sparse_rows(values: Floats, columns: Ints, bounds: Ints | None, width: int) -> csr_array:
    """Return the matrix whose row k has the entries from bounds[k] up to bounds[k + 1], or else only entry k."""
    from scipy.sparse import csr_array  # slow to import

    bounds = np.arange(len(values) + 1) if bounds is None else bounds
    return csr_array((values, columns, bounds), (len(bounds) - 1, width))


def _with_cells(matrix: csr_array, cells: Floats) -> csr_array:
    return sparse_rows(cells, matrix.indices, matrix.indptr, matrix.shape[1])


def _row_products(a: Floats, b: Floats) -> Floats:
    return np.einsum("ka,ka->k", a, b)


def _weighted_gram(columns: Floats, weights: Floats) -> Floats:
    """Return C'WC, a few rows at a time so that they stay in the cache."""
    size = max(_CELLS_AT_ONCE // columns.shape[1], 256)
    gram = np.zeros((columns.shape[1],) * 2)
    for start in range(0, len(columns), size):
        some = columns[start : start + size]
        gram += (some.T * weights[start : start + size]) @ some
    return gram


@dataclass(frozen=True, eq=False)
class EffectRows:
    """Row k is scale[k] times row area[k] of M^-1 V."""

    scale: Floats
    area: Ints
    factor: SelectedInverse
    scores: csr_array
    """V."""

    def times(self, values: Floats) -> Floats:
        return (self.factor.solve(self.scores @ values)[self.area].T * self.scale).T

    def inner(self, other: Floats | csr_array) -> Floats:
        from scipy.sparse import coo_array  # slow to import

        loads = coo_array(other @ self.scores.T)
        terms = loads.data * self.factor.inverse_entries(self.area[loads.row], loads.col)
        return self.scale * np.bincount(loads.row, terms, len(self.area))

    def squares(self, variances: Floats) -> Floats:
        return self.scale**2 * self.factor.sandwich_diagonal(self.scores, variances)[self.area]


@dataclass(frozen=True, eq=False)
class WeightRows:
    count: int
    explicit: Floats | csr_array | None = None
    """E, with one column a sampled unit."""
    low_rank: tuple[Floats, Floats] | None = None
    """L, with one row a figure, and R, with one row a sampled unit."""
    effects: EffectRows | None = None

    @classmethod
    def of(cls, rows: Floats | csr_array | WeightRows) -> WeightRows:
        return rows if isinstance(rows, WeightRows) else cls(rows.shape[0], rows)

    @classmethod
    def gathered(cls, count: int, pieces: Sequence[tuple[Ints, WeightRows]]) -> WeightRows:
        """Add each piece's rows to those at its distinct positions. A position outside the count is passed over."""
        from scipy.sparse import vstack  # slow to import

        def placing(positions: Ints) -> csr_array:
            inside = (positions >= 0) & (positions < count)
            return sparse_rows(inside.astype(float), np.where(inside, positions, 0), None, count).T.tocsr()

        whole = cls(count)
        dense = [(positions, rows.explicit) for positions, rows in pieces if isinstance(rows.explicit, np.ndarray)]
        if dense:
            matrix = np.zeros((count, dense[0][1].shape[1]))
            for positions, cells in dense:
                inside = (positions >= 0) & (positions < count)
                matrix[positions[inside]] += cells if inside.all() else cells[inside]
            whole = cls(count, matrix)
        if sparse := [(positions, rows.explicit) for positions, rows in pieces if rows.is_sparse]:
            places, matrices = zip(*sparse, strict=True)
            whole = whole.plus(cls(count, placing(np.concatenate(places)) @ vstack(matrices, format="csr")))
        for positions, rows in pieces:
            assert rows.effects is None
            if rows.low_rank is not None:
                whole = whole.plus(cls(count, low_rank=(placing(positions) @ rows.low_rank[0], rows.low_rank[1])))
        return whole

    @property
    def is_sparse(self) -> bool:
        return self.explicit is not None and not isinstance(self.explicit, np.ndarray)

    @property
    def size(self) -> int:
        """The numbers that E, L and R hold."""
        return sum(part.size for part in (self.explicit, *(self.low_rank or ())) if part is not None)

    def scaled(self, factors: Floats) -> WeightRows:
        """Return each row times its factor."""
        explicit: Any = self.explicit
        if self.is_sparse:
            explicit = _with_cells(explicit, explicit.data * np.repeat(factors, np.diff(explicit.indptr)))
        elif explicit is not None:
            explicit = explicit * factors[:, None]
        low_rank = self.low_rank and (self.low_rank[0] * factors[:, None], self.low_rank[1])
        effects = self.effects and replace(self.effects, scale=self.effects.scale * factors)
        return WeightRows(self.count, explicit, low_rank, effects)

    def plus(self, other: WeightRows) -> WeightRows:
        """Return the sum. Terms that have the same R are merged, and so are the effects of one model."""
        explicit = other.explicit if self.explicit is None else self.explicit
        if self.explicit is not None and other.explicit is not None:
            explicit = self.explicit + other.explicit
        low_rank = self.low_rank or other.low_rank
        if self.low_rank and other.low_rank:
            (left, right), (other_left, other_right) = self.low_rank, other.low_rank
            if right is other_right or np.array_equal(right, other_right):
                low_rank = (left + other_left, right)
            else:
                low_rank = (np.hstack([left, other_left]), np.hstack([right, other_right]))
        effects = self.effects or other.effects
        if self.effects and other.effects:
            assert self.effects.scores is other.effects.scores
            effects = replace(self.effects, scale=self.effects.scale + other.effects.scale)
        return WeightRows(self.count, explicit, low_rank, effects)

    def with_explicit_effects(self) -> WeightRows:
        """Return the same rows with the last term worked out, so that it can cancel against E cell by cell."""
        effects = self.effects
        if effects is None:
            return self
        selector = sparse_rows(effects.scale, effects.area, None, effects.scores.shape[0])
        if isinstance(effects.factor, DiagonalFactor):
            cells = _with_cells(selector, effects.scale / effects.factor.diagonal[effects.area]) @ effects.scores
        else:
            cells = effects.factor.solve(selector.T.toarray()).T @ effects.scores
        return replace(self, effects=None).plus(WeightRows.of(cells))

    def in_smaller_form(self) -> WeightRows:
        """Return the same rows, with L R' worked out if they are far fewer than its rank."""
        if self.low_rank is None or self.effects is not None or 2 * self.count > self.low_rank[0].shape[1]:
            return self
        left, right = self.low_rank
        return replace(self, low_rank=None).plus(WeightRows.of(left @ right.T))

    def group_means(self, group: Ints, shares: Floats) -> WeightRows:
        """Return, for each row, the mean of its group's rows by their shares. The groups are in order."""
        assert self.effects is None
        group = group - group[0]
        bounds = np.searchsorted(group, np.arange(group[-1] + 2))
        averaging = sparse_rows(shares, np.arange(self.count), bounds, self.count)
        low_rank = self.low_rank and ((averaging @ self.low_rank[0])[group], self.low_rank[1])
        if self.explicit is None:
            return WeightRows(self.count, None, low_rank)
        means = averaging @ self.explicit
        if self.is_sparse and np.diff(means.indptr)[group].sum() > _MOST_FILL * self.explicit.size:
            shared = EffectRows(np.ones(self.count), group, DiagonalFactor(np.ones(len(bounds) - 1)), means)
            return WeightRows(self.count, None, low_rank, shared)
        return WeightRows(self.count, means[group], low_rank)

    def total(self, shares: Floats) -> Floats | float:
        """Return the sum of the rows times their shares."""
        assert self.effects is None
        total = 0.0 if self.explicit is None else shares @ self.explicit
        return total if self.low_rank is None else total + self.low_rank[1] @ (shares @ self.low_rank[0])

    def grouped(self, membership: csr_array) -> WeightRows:
        """Return the rows times a sparse matrix that has one row a sampled unit."""
        explicit = None if self.explicit is None else self.explicit @ membership
        low_rank = self.low_rank and (self.low_rank[0], membership.T @ self.low_rank[1])
        effects = self.effects and replace(self.effects, scores=self.effects.scores @ membership)
        return WeightRows(self.count, explicit, low_rank, effects)

    def times(self, values: Floats) -> Floats:
        """Return the rows times a vector, or times each column."""
        product = np.zeros((self.count, *values.shape[1:]))
        if self.explicit is not None:
            product += self.explicit @ values
        if self.low_rank:
            product += self.low_rank[0] @ (self.low_rank[1].T @ values)
        if self.effects:
            product += self.effects.times(values)
        return product

    def _factored_inner(self, other: Floats | csr_array) -> Floats:
        """Return the inner product of each row of the last two terms with the same row of a matrix."""
        product = np.zeros(self.count)
        if self.low_rank:
            product += _row_products(self.low_rank[0], other @ self.low_rank[1])
        if self.effects:
            product += self.effects.inner(other)
        return product

    def squares(self, variances: Floats) -> Floats:
        """Return each row's sum of squared weights times the variances."""
        squares = np.zeros(self.count)
        explicit: Any = self.explicit
        if self.is_sparse:
            weighted = _with_cells(explicit, explicit.data * variances[explicit.indices])
            squares += _with_cells(explicit, explicit.data**2) @ variances + 2 * self._factored_inner(weighted)
        elif explicit is not None:
            squares += np.einsum("kn,kn,n->k", explicit, explicit, variances)
            if self.low_rank or self.effects:
                squares += 2 * self._factored_inner(explicit * variances)
        if self.low_rank:
            left, right = self.low_rank
            squares += _row_products(left @ _weighted_gram(right, variances), left)
            if self.effects:
                squares += 2 * _row_products(left, self.effects.times(right * variances[:, None]))
        if self.effects:
            squares += self.effects.squares(variances)
        # Where the terms cancel, rounding must not leave a negative sum of squares.
        return np.maximum(squares, 0.0) if variances.min() >= 0 else squares
