"""The inverse of K + 1 / W for a block of units, in a form that takes a precision W of 0."""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack, solve_triangular

from engine.arrays import Floats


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

    @cached_property
    def inverse(self) -> Floats:
        lower = lapack.dpotri(self._factor, lower=1)[0]
        inverse = lower + lower.T
        inverse[np.diag_indices_from(inverse)] /= 2
        inverse *= self._roots[:, None]
        inverse *= self._roots
        return inverse
