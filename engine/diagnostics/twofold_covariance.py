"""The inverse of V = R + area_ratio Z Z', where R = I + cluster_ratio Z_c Z_c'. Clusters may cross areas.

R^-1 takes k_c = cluster_ratio / (1 + cluster_ratio n_c) times each cluster's sum from its units. With G = R^-1 Z and
M = I + area_ratio Z'G, Woodbury's identity gives V^-1 = R^-1 - area_ratio G M^-1 G'.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from engine.arrays import Floats
from engine.cancelling import stop_if_cancelled
from engine.data.clusters import Segments
from engine.numerics.memberships import memberships
from engine.numerics.mixed import VarianceComponents
from engine.numerics.patterns import Pattern

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_COLUMNS_AT_ONCE = 100


class TwofoldCovariance:
    def __init__(self, segments: Segments, variances: VarianceComponents) -> None:
        from scipy.sparse import csr_array, diags_array, eye_array  # slow to import

        self.segments = segments
        self.area_ratio = variances.area_ratio
        self.cluster_sizes = np.bincount(segments.cluster_of_unit)
        self.k = variances.cluster_ratio / (1 + variances.cluster_ratio * self.cluster_sizes)

        m = len(segments.per_area)
        rows = np.arange(len(segments))
        in_area = memberships(segments.area, m)
        self.cluster_members = csr_array((segments.sizes.astype(float), (segments.cluster, rows)))
        counts = self.cluster_members @ in_area
        self.G = (in_area - (diags_array(self.k) @ counts).tocsr()[segments.cluster]).tocsr()
        """One row a segment, since its units' rows are equal."""
        M = eye_array(m) + self.area_ratio * (in_area.T @ diags_array(segments.sizes.astype(float)) @ self.G)
        self.linked = (counts.T @ counts).tocsr()
        """The pairs of areas that share a cluster."""
        pattern = Pattern.of(m, [self.linked])
        self.factor = pattern.selected_inverse(pattern.cells.values_of(M))

    def solve(self, values: Floats) -> Floats:
        """Return V^-1 times a vector, or times each column."""
        if values.ndim == 1:
            return self._solve(values)
        starts = range(0, values.shape[1], _COLUMNS_AT_ONCE)
        return np.hstack([self._solve(values[:, start : start + _COLUMNS_AT_ONCE]) for start in starts])

    def _solve(self, values: Floats) -> Floats:
        stop_if_cancelled()
        segments = self.segments
        sums = segments.sums(values)
        of_clusters = (self.k * segments.cluster_sums(sums).T).T[segments.cluster]
        of_areas = self.area_ratio * (self.G @ self.factor.solve(self.G.T @ sums))
        return values - (of_clusters + of_areas)[segments.of_unit]

    def inverse_diagonal(self) -> Floats:
        return (1 - self.k[self.segments.cluster] - self._lost_to_areas(self.G))[self.segments.of_unit]

    def inverse_cluster_sums(self) -> Floats:
        """Return the sum of each cluster's block of V^-1."""
        sizes = self.cluster_sizes
        return sizes * (1 - self.k * sizes) - self._lost_to_areas(self.cluster_members @ self.G)

    def _lost_to_areas(self, rows: csr_array) -> Floats:
        """Return area_ratio g M^-1 g' for each row g. A row keeps to one cluster's areas, which are linked."""
        from scipy.sparse import csr_array  # slow to import

        pairs = self.linked.nonzero()
        inverse = csr_array((self.factor.inverse_entries(*pairs), pairs), self.linked.shape)
        return self.area_ratio * (rows @ inverse).multiply(rows).sum(axis=1)
