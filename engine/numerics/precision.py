"""The precision of simultaneously autoregressive (SAR) area effects, Q = (I - rho W)'(I - rho W), as a band."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import lapack

from engine.arrays import Floats

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_SMALLEST_BLOCK = 64


class Precision:
    """Q(rho) = I - rho (W + W') + rho^2 W'W in LAPACK's lower banded form. With no W, it is the identity.

    The areas are taken in ``order``, which keeps the band narrow. ``bands[k]`` is the coefficient of rho^k.
    """

    def __init__(self, m: int, W: csr_array | None, also_linked: csr_array | None = None) -> None:
        """``also_linked`` is a symmetric matrix for which the band must have room too."""
        self.W = W
        self.order = np.arange(m)
        terms = [] if W is None else [-(W + W.T), W.T @ W]
        patterns = [abs(term) for term in (*terms, also_linked) if term is not None]
        width = 0
        if patterns:
            from scipy.sparse.csgraph import reverse_cuthill_mckee

            pattern = sum(patterns[1:], patterns[0]).tocsr()
            self.order = reverse_cuthill_mckee(pattern, symmetric_mode=True)
            rows, columns = pattern.nonzero()
            position = np.argsort(self.order)
            width = int(np.abs(position[rows] - position[columns]).max(initial=0))
        self.bands = np.zeros((3, width + 1, m))
        self.bands[0, 0] = 1.0
        for power, term in enumerate(terms, 1):
            self.bands[power] = self.band_of(term)

    def band_of(self, matrix: csr_array) -> Floats:
        """Return a symmetric matrix in the same banded form."""
        entries = matrix.tocoo()
        position = np.argsort(self.order)
        row = position[entries.row]
        column = position[entries.col]
        lower = (row >= column) & (entries.data != 0)
        band = np.zeros(self.bands.shape[1:])
        band[(row - column)[lower], column[lower]] = entries.data[lower]
        return band

    def at(self, rho: float) -> Floats:
        """Return the band of Q(rho)."""
        return self.bands[0] + rho * self.bands[1] + rho**2 * self.bands[2]

    def solve(self, factor: Floats, values: Floats) -> Floats:
        """Solve with a banded Cholesky factor. The values and the answer are in the areas' own order."""
        out = np.empty_like(values)
        out[self.order] = lapack.dpbtrs(factor, values[self.order], lower=1)[0]
        return out

    def inverse_diagonal(self, factor: Floats) -> Floats:
        """Return the diagonal of the inverse of the matrix that has this banded factor, in the areas' own order."""
        out = np.empty(len(self.order))
        out[self.order] = _inverse_diagonal(factor)
        return out


def _inverse_diagonal(factor: Floats) -> Floats:
    """Return the diagonal of (L L')^-1 from the band of L, by Takahashi's recursion on blocks from the last."""
    width, m = factor.shape
    if width == 1:
        return 1 / factor[0] ** 2
    size = max(width, _SMALLEST_BLOCK)
    diagonal = np.empty(m)
    later_block = np.zeros((0, 0))
    for start in reversed(range(0, m, size)):
        count = min(size, m - start)
        columns = np.zeros((2 * size, count))
        columns[np.arange(width)[:, None] + np.arange(count), np.arange(count)] = factor[:, start : start + count]
        inverse = lapack.dtrtri(columns[:count], lower=1)[0]
        link = columns[count : count + len(later_block)] @ inverse
        later_block = inverse.T @ inverse + link.T @ later_block @ link
        diagonal[start : start + count] = np.diag(later_block)
    return diagonal


def banded_cholesky(band: Floats) -> tuple[Floats, float]:
    """Return the Cholesky factor of a banded matrix, and the matrix's log determinant."""
    factor = lapack.dpbtrf(band, lower=1)[0]
    return factor, 2 * float(np.log(factor[0]).sum())
