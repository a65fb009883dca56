"""Predictors that are linear in the sampled y. An area's error needs only a few sums over its weights."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats
from engine.data.model_data import ModelData


@dataclass(frozen=True, eq=False)
class LinearWeights:
    """The weight w_ji that each area's figure j gives to each sampled y_i."""

    data: ModelData
    matrix: Floats

    def times(self, values: Floats) -> Floats:
        """Return sum_i w_ji values_i."""
        return self.matrix @ values

    def variance(self, unit_variances: Floats | float = 1.0) -> Floats:
        """Return sum_i w_ji**2 variance_i, which independent unit errors bring."""
        return np.einsum("jn,jn,n->j", self.matrix, self.matrix, np.broadcast_to(unit_variances, len(self.data.y)))

    def on_own_units(self) -> Floats:
        """Return the weight of each sampled unit in its own area's figure."""
        return self.matrix[self.data.sample.area, np.arange(len(self.data.y))]

    def with_own_units(self, added: Floats) -> LinearWeights:
        """Return these weights, with more on each unit in its own area's figure."""
        matrix = self.matrix.copy()
        matrix[self.data.sample.area, np.arange(len(added))] += added
        return LinearWeights(self.data, matrix)

    def area_loads(self) -> Floats:
        """Return the sum of w_ji over each area."""
        return self.data.area_sums(self.matrix.T).T

    def area_effect_variance(self, effect_variances: Floats, own_effect: Floats | float) -> Floats:
        """Return sum_h (sum of w_ji over area h - own_effect_j 1[h = j])**2 variance_h, which area effects bring.

        ``own_effect`` is the weight that an area's effect has in what is being predicted.
        """
        data = self.data
        sampled = np.flatnonzero(data.is_sampled)
        own = np.broadcast_to(own_effect, data.m)
        loads = np.add.reduceat(self.matrix, data.bounds[sampled], axis=1)
        loads[sampled, np.arange(len(sampled))] -= own[sampled]
        return loads**2 @ effect_variances[sampled] + np.where(data.is_sampled, 0.0, own**2 * effect_variances)

    def cluster_effect_variance(self, segment_deviations: Floats, own_effect: Floats | None = None) -> Floats:
        """Return sum_c (sum of w_ji over cluster c - own effect)**2 variance_c, which cluster effects bring.

        ``own_effect`` is the weight that each segment's effect has in what is being predicted for its area.
        """
        segments = self.data.segments
        loads = segments.sums(self.matrix.T)
        if own_effect is not None:
            loads[np.arange(len(segments)), segments.area] -= own_effect
        return (segments.cluster_sums(loads * segment_deviations[:, None]) ** 2).sum(axis=0)
