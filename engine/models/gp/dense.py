"""The inverse of K + 1 / W for a block of units, in a form that takes a precision W of 0."""

import numpy as np

from engine.arrays import Floats
from engine.numerics.matern import mirror_scaled
from engine.parallel.lapack import add_squares, divide_in_place, factor_in_place, invert_in_place


class NoisyCovariance:
    """(K + 1 / W)^-1 = sqrt(W) B^-1 sqrt(W), with B = I + sqrt(W) K sqrt(W) (Rasmussen and Williams 2006, 3.4.3).

    Only K's upper triangle is read. Where a method takes ``first``, it is about the units from that one on.
    """

    def __init__(self, K: Floats, precisions: Floats) -> None:
        self._roots = np.sqrt(precisions)
        B = K * self._roots[:, None]
        B *= self._roots
        B[np.diag_indices_from(B)] += 1.0
        self._factor = B.T
        factor_in_place(self._factor)

    def log_determinant(self, first: int = 0) -> float:
        """Return what the units add to log |I + W K|."""
        return 2 * float(np.log(self._factor.diagonal()[first:]).sum())

    def whitened(self, columns: Floats) -> Floats:
        """Return columns whose cross-products are those in the inverse. A row is a unit's, given those before it."""
        whitened = np.multiply(columns, self._roots[:, None], order="C")
        divide_in_place(whitened.T, self._factor, transposed=True)
        return whitened

    def solve(self, columns: Floats, first: int = 0) -> Floats:
        """Return the units' rows of the inverse, times the columns."""
        return self.solve_whitened(self.whitened(columns), first)

    def solve_whitened(self, whitened: Floats, first: int = 0) -> Floats:
        solved = np.array(whitened[first:], order="C")
        divide_in_place(solved.T, np.asfortranarray(self._factor[first:, first:]), transposed=False)
        solved *= self._roots[first:, None]
        return solved

    def inverse(self, first: int = 0) -> Floats:
        """Return the units' block of the inverse."""
        inverse = np.array(self._factor[first:, first:], order="F")
        invert_in_place(inverse)
        mirror_scaled(inverse.T, self._roots[first:])
        return inverse.T


def add_outer(matrix: Floats, rows: Floats, sign: float = 1.0) -> Floats:
    """Return matrix + sign R R' in the matrix's own memory, and in its upper triangle alone."""
    add_squares(matrix.T, np.ascontiguousarray(rows).T, sign)
    return matrix


def mirrored(matrix: Floats) -> Floats:
    """Fill in the lower triangle from the upper."""
    mirror_scaled(matrix, np.ones(len(matrix)))
    return matrix
