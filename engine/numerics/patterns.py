"""Symmetric matrices that share one sparse pattern, and the cheapest factor for it: diagonal, banded or by fronts."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import lapack

from engine.arrays import Floats, Ints
from engine.numerics.dissection import Dissection
from engine.numerics.elimination import Plan
from engine.numerics.factors import BandFactor, Cells, DiagonalFactor, Factor, SelectedInverse
from engine.numerics.fronts import FrontalFactor

if TYPE_CHECKING:
    from scipy.sparse import csr_array

WIDEST_BAND = 130
"""A wider band is slower to factor than fronts are."""


@dataclass(frozen=True, eq=False)
class Pattern:
    """A matrix is given by its values in the ``cells``."""

    cells: Cells
    graph: csr_array | None
    """None where only the diagonal is filled."""

    @classmethod
    def of(cls, m: int, matrices: list[csr_array]) -> Pattern:
        """Return the pattern that has room for the diagonal and for these symmetric matrices."""
        if matrices:
            from scipy.sparse import eye_array  # slow to import

            graph = sum((abs(matrix) for matrix in matrices), eye_array(m, format="csr")).tocsr()
            graph = graph + graph.T
            if graph.nnz > m:
                rows, columns = graph.nonzero()
                return cls(Cells(m, np.sort((rows.astype(np.int64) * m + columns)[rows >= columns])), graph)
        return cls(Cells(m, np.arange(m) * (m + 1)), None)

    @cached_property
    def band_order(self) -> Ints:
        """The order of the areas that keeps the band narrow."""
        if self.graph is None:
            return np.arange(self.cells.m)
        from scipy.sparse.csgraph import reverse_cuthill_mckee  # slow to import

        return reverse_cuthill_mckee(self.graph, symmetric_mode=True)

    @cached_property
    def _band_places(self) -> tuple[Ints, int]:
        """Each cell's place in the band, column by column, and the band's width."""
        position = np.argsort(self.band_order)
        first, second = position[self.cells.rows], position[self.cells.columns]
        below = np.abs(first - second)
        width = int(below.max()) + 1
        return np.minimum(first, second) * width + below, width

    def band(self, values: Floats) -> Floats:
        """Return the matrix in LAPACK's lower banded form."""
        places, width = self._band_places
        band = np.zeros(self.cells.m * width)
        band[places] = values
        return band.reshape(-1, width).T

    @cached_property
    def _dissection(self) -> Dissection:
        return Dissection.of(self.graph, self.cells.rows, self.cells.columns)

    @cached_property
    def _plan(self) -> Plan:
        return Plan.of(self._dissection.fronts)

    def factor(self, values: Floats) -> Factor:
        if self.graph is None or self._band_places[1] > WIDEST_BAND:
            return self.selected_inverse(values)
        return BandFactor(lapack.dpbtrf(self.band(values), lower=1, overwrite_ab=1)[0], self.band_order)

    def selected_inverse(self, values: Floats) -> SelectedInverse:
        if self.graph is None:
            return DiagonalFactor(values)
        return FrontalFactor.of(self.cells, self._dissection, self._plan, values)
