"""The random effects of a generalised mixed model, and their normal posterior at given curvatures W.

The linear predictor gains f = S gamma + Z v + Z_c c, of prior covariance K. The posterior covariance (K^-1 + W)^-1 is
never formed. Clusters are eliminated first, then areas, and what is left is as small as the dense basis. A cluster that
crosses a border has its own effect in each area.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from engine.arrays import Floats
from engine.data.clusters import Segments
from engine.numerics.precision import Precision


@dataclass(frozen=True, kw_only=True)
class EffectVariances:
    area: float
    cluster: float = 0.0
    spline: float = 0.0
    rho: float = 0.0


class Effects(NamedTuple):
    area: Floats
    segment: Floats
    dense: Floats
    """The coefficients of the dense basis."""
    unit: Floats
    """What they all add to each sampled unit."""


@dataclass(frozen=True, eq=False)
class EffectsPrior:
    segments: Segments
    precision: Precision
    variances: EffectVariances
    dense: Floats
    """(n, P): columns whose coefficients have the prior precisions ``dense_precisions``, of which 0 is flat."""
    dense_precisions: Floats


class EffectsPosterior:
    def __init__(self, prior: EffectsPrior, curvatures: Floats) -> None:
        self.prior = prior
        segments = prior.segments
        self._segment_curvatures = segments.sums(curvatures)
        self.kept = 1 / (1 + prior.variances.cluster * self._segment_curvatures)
        """The share of a change in its area's effect that each segment keeps, once its own effect has given way."""
        rho = prior.variances.rho
        area_curvatures = segments.area_sums(self.kept * self._segment_curvatures)
        self._factor = prior.precision.factor(rho, prior.variances.area * area_curvatures)
        of_areas = self._factor.log_determinant - prior.precision.log_determinant(rho)

        weighted = prior.dense * curvatures[:, None]
        self.absorbed = self._nested(weighted)
        """The effects that each dense column would get as the outcome."""
        self._net_dense = prior.dense - self.absorbed.unit
        information = weighted.T @ self._net_dense + np.diag(prior.dense_precisions)
        self.dense_covariance = np.linalg.inv(information)
        self.log_determinant = float(of_areas - np.log(self.kept).sum() + np.linalg.slogdet(information)[1])
        """log |I + W K|."""

    def _nested(self, scores: Floats) -> Effects:
        """Return the effects of areas and clusters alone, for each column of scores."""
        prior = self.prior
        segments = prior.segments
        kept = self.kept[:, None]
        by_segment = segments.sums(scores)
        area: Floats = np.zeros((prior.precision.m, scores.shape[1]))
        if scores.size:
            area = prior.variances.area * self._factor.solve(segments.area_sums(kept * by_segment))
        in_segments = area[segments.area]
        segment = prior.variances.cluster * kept * (by_segment - self._segment_curvatures[:, None] * in_segments)
        return Effects(area, segment, np.zeros(0), (in_segments + segment)[segments.of_unit])

    def times(self, scores: Floats) -> Effects:
        """Return the effects whose sum at the units is (K^-1 + W)^-1 scores."""
        nested = self._nested(scores[:, None])
        dense = self.dense_covariance @ (scores @ self._net_dense)
        return Effects(
            area=nested.area[:, 0] - self.absorbed.area @ dense,
            segment=nested.segment[:, 0] - self.absorbed.segment @ dense,
            dense=dense,
            unit=nested.unit[:, 0] + self._net_dense @ dense,
        )

    @cached_property
    def area_variances(self) -> Floats:
        """The variance of each area's effect, given the dense coefficients."""
        return self.prior.variances.area * self._factor.inverse_diagonal()

    @property
    def segment_variances(self) -> Floats:
        """The variance of each segment's effect, given its area's."""
        return self.prior.variances.cluster * self.kept

    @cached_property
    def unit_variances(self) -> Floats:
        segments = self.prior.segments
        nested = self.segment_variances + self.kept**2 * self.area_variances[segments.area]
        return nested[segments.of_unit] + ((self._net_dense @ self.dense_covariance) * self._net_dense).sum(axis=1)
