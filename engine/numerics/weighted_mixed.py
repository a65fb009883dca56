"""The mixed model equations with cluster effects and survey weights, at given variances.

With r = y - C beta - Z v - Z_c c, and C the covariates and any spline's basis, they are

    C'W r = G beta        Z'W~ r = Q v / area_ratio        Z_c'W~ r = c / cluster_ratio

W holds the survey weights, and W~ those weights scaled to sum to each area's effective sample size. With no weights
these are Henderson's equations. With no clusters they give the pseudo-EBLUP of You and Rao (2002).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import lapack

from engine.arrays import Floats, Ints
from engine.data.clusters import Segments
from engine.numerics.factors import SelectedInverse
from engine.numerics.memberships import memberships
from engine.numerics.mixed import VarianceComponents
from engine.numerics.precision import Precision

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_NO_SPLINE = 1e14
"""The penalty that stands for a spline variance of 0."""


def effective_weights(weights: Floats, area: Ints) -> Floats:
    """Return w sum(w) / sum(w**2), with sums over the area. They add up to its effective sample size."""
    return weights * np.bincount(area, weights)[area] / np.bincount(area, weights**2)[area]


@dataclass(frozen=True)
class WeightedMixedFit:
    beta_weights: Floats
    """(P, n): beta is these times y."""
    absorbed: Floats
    """(m, P): the area effects that each column of the basis would get as the outcome."""
    area_scores: csr_array
    """(m, n): Z'W~ net of the cluster effects, times the area ratio."""
    precision: Precision
    factor: SelectedInverse
    """That of Q + area_scores Z."""

    def effects(self, residuals: Floats) -> Floats:
        """Return v, from y - C beta."""
        return self.factor.solve(self.area_scores @ residuals)


def solve_weighted(
    basis: Floats,
    segments: Segments,
    weights: Floats | None,
    variances: VarianceComponents,
    splines: int,
    W: csr_array | None,
) -> WeightedMixedFit:
    from scipy.sparse import diags_array  # slow to import

    n, size = basis.shape
    m = len(segments.per_area)
    area = segments.area[segments.of_unit]
    weights = np.ones(n) if weights is None else weights
    scaled = effective_weights(weights, area)
    Z = memberships(area, m)
    Z_c = memberships(segments.cluster_of_unit)

    # The cluster effects are these times y - C beta - Z v. Take them out of the other two equations.
    shrinkage = variances.cluster_ratio / (1 + variances.cluster_ratio * (scaled @ Z_c))
    cluster_effects = diags_array(shrinkage) @ Z_c.T @ diags_array(scaled)
    area_scores = Z.T @ diags_array(scaled)
    area_scores = variances.area_ratio * (area_scores - (area_scores @ Z_c) @ cluster_effects).tocsr()
    scores = basis.T * (weights * weights.sum() / (weights @ weights))
    scores = scores - (scores @ Z_c) @ cluster_effects

    information = area_scores @ Z
    # The errors need the inverse for areas that are two clusters apart.
    links = (Z.T @ Z_c) @ (Z_c.T @ Z)
    precision = Precision(m, W, also_linked=links @ links if variances.cluster_ratio else None)
    pattern = precision.pattern
    factor = pattern.selected_inverse(precision.values(variances.rho) + pattern.cells.values_of(information))
    scores = scores - factor.solve((scores @ Z).T.copy()).T @ area_scores
    penalty = np.full(size, 1e-10)
    penalty[size - splines :] = 1 / variances.spline_ratio if variances.spline_ratio else _NO_SPLINE
    return WeightedMixedFit(
        beta_weights=lapack.dgesv(scores @ basis + np.diag(penalty), scores)[2],
        absorbed=factor.solve(area_scores @ basis),
        area_scores=area_scores,
        precision=precision,
        factor=factor,
    )


def g3_twofold(segments: Segments, variances: VarianceComponents, weights: Floats | None) -> Floats:
    """Return the error from estimating the area, cluster and unit variances, by the delta method.

    An area's mean residual has the variance D = sigma2_u + psi, and gets the weight gamma = sigma2_u / D. Then
    g3 = D Var(gamma). The information is that of a balanced design (Stukel and Rao 1999), cluster by cluster, and
    leaves out rho and the spline. All is in units of sigma2_e until the end.
    """
    n = len(segments.of_unit)
    sampled = segments.per_area > 0
    scaled = np.ones(n) if weights is None else effective_weights(weights, segments.area[segments.of_unit])
    sizes = segments.sums(scaled)
    segment_variances = variances.cluster_ratio + 1 / sizes
    shares = 1 / segment_variances / segments.area_sums(1 / segment_variances)[segments.area]
    of_psi = np.column_stack(
        [np.zeros(len(sampled)), segments.area_sums(shares**2), segments.area_sums(shares**2 / sizes)]
    )
    psi = of_psi @ [0.0, variances.cluster_ratio, 1.0]
    D = np.where(sampled, variances.area_ratio + psi, 1.0)
    between_areas = (of_psi + [1.0, 0.0, 0.0])[sampled] / D[sampled, None]
    between_clusters = np.column_stack([np.zeros(len(sizes)), np.ones(len(sizes)), 1 / sizes])
    between_clusters *= (np.sqrt(np.maximum(1 - shares, 0.0)) / segment_variances)[:, None]
    information = between_areas.T @ between_areas + between_clusters.T @ between_clusters
    information[2, 2] += n - len(segments)
    gradients = (psi[:, None] * [1.0, 0.0, 0.0] - variances.area_ratio * of_psi) / D[:, None] ** 2
    estimated = [0, 1, 2] if len(segments) < n and segments.per_area.max() > 1 else [0, 2]
    scale = np.sqrt(information.diagonal()[estimated])
    covariance = 2 * np.linalg.pinv(information[np.ix_(estimated, estimated)] / np.outer(scale, scale), hermitian=True)
    gradients = gradients[:, estimated] / scale
    return variances.sigma2_e * D * np.einsum("ja,ab,jb->j", gradients, covariance, gradients)
