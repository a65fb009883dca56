"""The variances of the mixed model with an effect for each cluster, y = X beta + S gamma + Z v + Z_c c + e.

Cluster effects and unit errors together have the covariance R = I + cluster_ratio Z_c Z_c', in units of the variance
of e (Stukel and Rao 1999). R is block diagonal, and its inverse takes k_c = ratio / (1 + ratio n_c) times each
cluster's sum from its units. So the deviance is that of ``mixed_likelihood`` with every cross-product taken through
R^-1, plus log |R|. Clusters may cross areas.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from engine.arrays import Floats
from engine.cancelling import stop_if_cancelled
from engine.data.clusters import Segments
from engine.numerics.memberships import memberships
from engine.numerics.mixed import RHO_BOUND, VarianceComponents
from engine.numerics.mixed_likelihood import ProfileLikelihood
from engine.numerics.precision import MANY_AREAS, Precision
from engine.numerics.search import newton

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_OFFSET = 0.02
"""Ratios are searched as log(1 + ratio / offset), which reaches 0 with a slope and is a logarithm for large ones."""
_LARGEST = 24.0
_RATIO_STARTS = (0.0, 1.0, 2.5, 4.0, 6.0, 9.0)
_RHO_STARTS = (-0.5, 0.0, 0.5, 0.8, 0.95)
_LEAST_SPLINE_RATIO = 1e-10


@dataclass(frozen=True)
class _Search:
    starts: tuple[float, ...]
    bounds: tuple[float, float]

    @classmethod
    def of_ratio(cls, is_estimated: bool) -> _Search:
        return cls(_RATIO_STARTS, (0.0, _LARGEST)) if is_estimated else cls.fixed(0.0)

    @classmethod
    def fixed(cls, value: float) -> _Search:
        return cls((value,), (value, value))


class TwofoldLikelihood:
    def __init__(
        self, basis: Floats, y: Floats, segments: Segments, splines: int, reml: bool, W: csr_array | None
    ) -> None:
        from scipy.sparse import csr_array  # slow to import

        m = len(segments.per_area)
        self.counts = csr_array(
            (segments.sizes.astype(float), (segments.area, segments.cluster)), (m, segments.cluster_count)
        )
        """The units that each area has in each cluster."""
        self.precision = Precision(m, W, also_linked=self.counts @ self.counts.T)
        self.plain = ProfileLikelihood(basis, y, segments.bounds[segments.area_bounds], splines, reml, self.precision)
        self.cluster_sizes = segments.cluster_sums(segments.sizes.astype(float))
        self.cluster_sums = segments.cluster_sums(segments.sums(self.plain.columns))
        self.area_sizes = segments.area_sums(segments.sizes.astype(float))

        # Each pair of segments of one cluster adds to one cell of Z'R^-1 Z.
        membership = memberships(segments.cluster)
        pairs = (membership @ membership.T).tocoo()
        lower = segments.area[pairs.row] >= segments.area[pairs.col]
        first = pairs.row[lower]
        second = pairs.col[lower]
        self.pair_cell = self.precision.pattern.cells.find(segments.area[first], segments.area[second])
        self.pair_cluster = segments.cluster[first]
        self.pair_units = segments.sizes[first] * segments.sizes[second]

    def ratios(self, point: Floats) -> tuple[float, float, float]:
        """Return the cluster, area and spline ratios at a point of the search."""
        cluster, area, spline = _OFFSET * np.expm1(point[:3])
        return cluster, area, self.plain.spline_unit * (spline + _LEAST_SPLINE_RATIO)

    def _net_products(self, point: Floats) -> tuple[Floats, float]:
        """Return the cross-products net of cluster and area effects, and the log determinant that those bring."""
        cluster_ratio, area_ratio, _ = self.ratios(point)
        k = cluster_ratio / (1 + cluster_ratio * self.cluster_sizes)
        shrunk_sums = k[:, None] * self.cluster_sums
        products = self.plain.products - self.cluster_sums.T @ shrunk_sums
        sums = self.plain.area_sums - self.counts @ shrunk_sums
        rho = float(point[3])
        values = self.precision.values(rho, area_ratio * self.area_sizes)
        values -= area_ratio * np.bincount(self.pair_cell, k[self.pair_cluster] * self.pair_units, len(values))
        factor = self.precision.pattern.factor(values)
        log_determinant = factor.log_determinant - self.precision.log_determinant(rho)
        log_determinant += np.log1p(cluster_ratio * self.cluster_sizes).sum()
        return products - area_ratio * factor.quadratic(sums), log_determinant

    def deviance(self, point: Floats) -> float:
        net_products, log_determinant = self._net_products(point)
        return log_determinant + self.plain.regression_deviance(net_products, self.ratios(point)[2])

    def components(self, point: Floats) -> VarianceComponents:
        cluster_ratio, area_ratio, spline_ratio = self.ratios(point)
        equations = self.plain.penalised(self._net_products(point)[0], spline_ratio)
        rss = equations[-1, -1] - equations[-1, :-1] @ np.linalg.solve(equations[:-1, :-1], equations[:-1, -1])
        return VarianceComponents(
            sigma2_e=max(float(rss), 1e-14 * self.plain.products[-1, -1]) / self.plain.degrees_of_freedom,
            cluster_ratio=float(cluster_ratio),
            area_ratio=float(area_ratio),
            spline_ratio=float(spline_ratio) if point[2] > 0 else 0.0,
            rho=float(point[3]) if area_ratio > 0 else 0.0,
            loglik=self.plain.log_likelihood(self.deviance(point)),
        )


def fit_twofold(
    basis: Floats,
    y: Floats,
    segments: Segments,
    *,
    reml: bool = True,
    splines: int = 0,
    W: csr_array | None = None,
    rho: float | None = None,
) -> VarianceComponents:
    """Return the variances that maximise the likelihood. The arguments are those of ``fit_mixed``.

    A coarse search along each parameter gives the start of a Newton-type one. Where no area has two clusters, their
    effects cannot be told from the areas', and are 0.
    """
    from scipy.optimize import minimize  # slow to import

    likelihood = TwofoldLikelihood(basis, y, segments, splines, reml, W)
    estimate_rho = W is not None and rho is None
    searches = (
        _Search.of_ratio(segments.per_area.max() > 1),
        _Search.of_ratio(bool(np.count_nonzero(segments.per_area) > 1)),
        _Search.of_ratio(splines > 0),
        _Search(_RHO_STARTS, (-RHO_BOUND, RHO_BOUND)) if estimate_rho else _Search.fixed(rho or 0.0),
    )

    def deviance(point: Floats) -> float:
        stop_if_cancelled()
        return likelihood.deviance(point)

    point = np.array([search.starts[len(search.starts) // 2] for search in searches])
    for axis in (3, 2, 1, 0):
        trials = np.tile(point, (len(searches[axis].starts), 1))
        trials[:, axis] = searches[axis].starts
        point = min(trials, key=deviance)
    bounds = [search.bounds for search in searches]
    if len(segments.per_area) > MANY_AREAS:
        point = _by_newton(deviance, point, bounds)
    elif any(low < high for low, high in bounds):
        point = minimize(
            deviance, point, method="L-BFGS-B", jac="3-point", bounds=bounds, options={"ftol": 1e-15, "gtol": 1e-6}
        ).x
    return likelihood.components(point)


def _by_newton(deviance: Callable[[Floats], float], start: Floats, bounds: list[tuple[float, float]]) -> Floats:
    """Return the best point. Rho is searched as atanh(rho), in which the deviance is nearer a quadratic."""

    def point_of(x: Floats) -> Floats:
        return np.append(x[:3], np.clip(np.tanh(x[3]), *bounds[3]))

    low, high = np.arctanh(bounds[3])
    found = newton(
        lambda x: deviance(point_of(x)), np.append(start[:3], np.arctanh(start[3])), [*bounds[:3], (low, high)]
    )
    return point_of(found.x)
