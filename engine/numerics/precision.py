"""The precision of simultaneously autoregressive (SAR) area effects, Q = (I - rho W)'(I - rho W), as a band."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import lapack

from engine.arrays import Floats

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Precision:
    """Q(rho) = I - rho (W + W') + rho^2 W'W in LAPACK's lower banded form. With no W, it is the identity.

    The areas are taken in ``order``, which keeps the band narrow. ``bands[k]`` is the coefficient of rho^k.
    """

    def __init__(self, m: int, W: csr_array | None) -> None:
        self.W = W
        self.order = np.arange(m)
        self.bands = np.zeros((3, 1, m))
        if W is not None:
            from scipy.sparse.csgraph import reverse_cuthill_mckee

            linear = (W + W.T).tocoo()
            quadratic = (W.T @ W).tocoo()
            self.order = reverse_cuthill_mckee((linear + quadratic).tocsr(), symmetric_mode=True)
            position = np.argsort(self.order)
            offsets = [position[term.row] - position[term.col] for term in (linear, quadratic)]
            width = int(np.abs(np.concatenate(offsets)).max(initial=0))
            self.bands = np.zeros((3, width + 1, m))
            for power, term in ((1, -linear), (2, quadratic)):
                row, column = position[term.row], position[term.col]
                lower = row >= column
                self.bands[power, (row - column)[lower], column[lower]] = term.data[lower]
        self.bands[0, 0] = 1.0

    def at(self, rho: float) -> Floats:
        """Return the band of Q(rho)."""
        return self.bands[0] + rho * self.bands[1] + rho**2 * self.bands[2]

    def solve(self, factor: Floats, values: Floats) -> Floats:
        """Solve with a banded Cholesky factor. The values and the answer are in the areas' own order."""
        out = np.empty_like(values)
        out[self.order] = lapack.dpbtrs(factor, values[self.order], lower=1)[0]
        return out


def banded_cholesky(band: Floats) -> tuple[Floats, float]:
    """Return the Cholesky factor of a banded matrix, and the matrix's log determinant."""
    factor = lapack.dpbtrf(band, lower=1)[0]
    return factor, 2 * float(np.log(factor[0]).sum())
