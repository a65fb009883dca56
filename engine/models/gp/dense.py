"""The inverse of K + 1 / W for a block of units, in a form that takes a precision W of 0."""

import numpy as np
from scipy.linalg import blas, lapack, solve_triangular

from engine.arrays import Floats
from engine.numerics.matern import mirror_scaled


class NoisyCovariance:
    """(K + 1 / W)^-1 = sqrt(W) B^-1 sqrt(W), with B = I + sqrt(W) K sqrt(W) (Rasmussen and Williams 2006, 3.4.3)."""

    def __init__(self, K: Floats, precisions: Floats) -> None:
        self._roots = np.sqrt(precisions)
        B = K * self._roots[:, None]
        B *= self._roots
        B[np.diag_indices_from(B)] += 1.0
        self._factor, failed = lapack.dpotrf(B.T, lower=1, overwrite_a=1)
        if failed:
            raise np.linalg.LinAlgError("The covariance is not positive definite.")
        self.log_determinant = 2 * float(np.log(self._factor.diagonal()).sum())
        """log |I + W K|."""

    def whitened(self, columns: Floats) -> Floats:
        """Return columns whose cross-products are those in the inverse."""
        return solve_triangular(self._factor, columns * self._roots[:, None], lower=True, check_finite=False)

    def solve(self, columns: Floats) -> Floats:
        return lapack.dpotrs(self._factor, columns * self._roots[:, None], lower=1)[0] * self._roots[:, None]

    def inverse(self) -> Floats:
        inverse = lapack.dpotri(self._factor, lower=1)[0].T
        mirror_scaled(inverse, self._roots)
        return inverse


def add_product(matrix: Floats, left: Floats, right: Floats) -> Floats:
    """Return matrix + left right', in the matrix's own memory."""
    return blas.dgemm(1.0, right, left, 1.0, matrix.T, trans_b=1, overwrite_c=1).T if left.size else matrix
