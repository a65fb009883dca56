"""The precision of simultaneously autoregressive (SAR) area effects, Q = (I - rho W)'(I - rho W), and its factors."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import lapack

from engine.arrays import Floats, Ints
from engine.numerics.factors import DiagonalFactor, Factor
from engine.numerics.patterns import Pattern

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MANY_AREAS = 150
"""Above this many, a factor is costly enough that searches take Newton's steps."""
FACTOR_NUMBERS_PER_AREA = 2000
"""About what the factors and inverses of one fit hold, on the map of a whole country."""


class Precision:
    """Q(rho) = I - rho (W + W') + rho^2 W'W. With no W, it is the identity.

    ``factor`` suits any size. ``at`` gives Q as a band, whose cost grows with the square of the number of areas.
    """

    def __init__(self, m: int, W: csr_array | None, also_linked: csr_array | None = None) -> None:
        """``also_linked`` is a symmetric matrix for which the pattern must have room too."""
        self.m = m
        self.W = W
        terms = [] if W is None else [-(W + W.T), W.T @ W]
        self.pattern = Pattern.of(m, terms if also_linked is None else [*terms, also_linked])
        cells = self.pattern.cells
        self._coefficients = np.zeros((3, len(cells)))
        self._coefficients[0, cells.diagonal] = 1.0
        for power, term in enumerate(terms, 1):
            self._coefficients[power] = cells.values_of(term)
        self._log_determinants = {0.0: 0.0}

    def values(self, rho: float, added: Floats | float = 0.0) -> Floats:
        """Return Q(rho) + diag(added) in the pattern's cells."""
        values = np.array([1.0, rho, rho**2]) @ self._coefficients
        values[self.pattern.cells.diagonal] += added
        return values

    def factor(self, rho: float, added: Floats | float = 0.0) -> Factor:
        """Return the factor of Q(rho) + diag(added)."""
        if self.W is None or rho == 0:
            return DiagonalFactor(np.ones(self.m) + added)
        return self.pattern.factor(self.values(rho, added))

    def log_determinant(self, rho: float) -> float:
        """Return log |Q(rho)|."""
        if rho not in self._log_determinants:
            self._log_determinants[rho] = self.factor(rho).log_determinant
        return self._log_determinants[rho]

    def times(self, rho: float, columns: Floats) -> Floats:
        """Return Q(rho) times the columns."""
        if self.W is None:
            return columns
        innovations = columns - rho * (self.W @ columns)
        return innovations - rho * (self.W.T @ innovations)

    def slope_times(self, rho: float, columns: Floats) -> Floats:
        """Return the derivative of Q in rho times the columns."""
        assert self.W is not None
        lagged = self.W @ columns
        return self.W.T @ (2 * rho * lagged - columns) - lagged

    @property
    def order(self) -> Ints:
        """The order in which a band takes the areas."""
        return self.pattern.band_order

    def at(self, rho: float) -> Floats:
        """Return Q(rho) in LAPACK's lower banded form."""
        return self.pattern.band(self.values(rho))


def banded_cholesky(band: Floats) -> tuple[Floats, float]:
    """Return the Cholesky factor of a banded matrix, and the matrix's log determinant."""
    factor = lapack.dpbtrf(band, lower=1)[0]
    return factor, 2 * float(np.log(factor[0]).sum())
