"""A fitted mixed model, and samples simulated from it, against which the survey is tested."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from engine.arrays import Floats, Ints
from engine.data.model_data import ModelData
from engine.diagnostics.random_streams import DRAWS, RandomStreams
from engine.diagnostics.simulated_tests import DRAW_COUNT
from engine.diagnostics.twofold_covariance import TwofoldCovariance
from engine.numerics.mixed import MixedModelFit, VarianceComponents, fit_mixed
from engine.numerics.twofold import fit_twofold

if TYPE_CHECKING:
    from scipy.sparse import csr_array

FEWEST_CLUSTERS = 8
"""With fewer, their signs have too few patterns for a test at the 5% level."""
_NO_SURFACE = 1e14
"""The penalty that stands for a surface with no variance."""


@dataclass(frozen=True)
class NullModel(ABC):
    """The model y = X beta + S gamma + Z u + e, fitted by REML. The basis is [X S], and S may be empty.

    In a clustered sample, each cluster has an effect too. With V the covariance of y over the unit variance,
    P = V^-1 - V^-1 X (X' V^-1 X)^-1 X' V^-1.
    """

    data: ModelData
    basis: Floats
    variances: VarianceComponents

    @staticmethod
    def of(data: ModelData, surface: Floats | None = None) -> NullModel:
        basis = data.sample.X if surface is None else np.column_stack([data.sample.X, surface])
        splines = basis.shape[1] - data.sample.X.shape[1]
        if data.has_clusters:
            return _ClusteredUnits(data, basis, fit_twofold(basis, data.y, data.segments, splines=splines))
        fitted = fit_mixed(basis, data.y, data.bounds, splines=splines)
        return _IndependentUnits(data, basis, fitted.variances, fitted)

    def with_surface(self, surface: Floats) -> NullModel:
        """Return the same model with these columns as S."""
        return NullModel.of(self.data, surface)

    @property
    @abstractmethod
    def beta(self) -> Floats:
        """The coefficients of the whole basis."""

    @abstractmethod
    def conditional_residuals(self, outcomes: Floats) -> Floats:
        """Return P y for each column y: what the fit and the predicted effects leave, at the fitted variances."""

    @property
    @abstractmethod
    def residuals(self) -> Floats:
        """The survey's own conditional residuals."""

    @property
    @abstractmethod
    def _residual_variances(self) -> Floats:
        """The diagonal of P."""

    @abstractmethod
    def _draw_errors(self, streams: RandomStreams, random: np.random.Generator, columns: int) -> Floats:
        """Return (n, columns) of area effects plus resampled errors."""

    @abstractmethod
    def loglik_with_neighbours(self, W: csr_array) -> float:
        """Return the restricted log-likelihood with SAR area effects and no surface."""

    @property
    def has_too_few_clusters(self) -> bool:
        return self.data.has_clusters and len(np.unique(_clusters_joined_at_sites(self.data))) < FEWEST_CLUSTERS

    @property
    def has_shared_sites(self) -> bool:
        return len(np.unique(_sites(self.data))) < len(self.data.y)

    @property
    def sigma2_u(self) -> float:
        return self.variances.sigma2_e * self.variances.area_ratio

    @property
    def sigma2_cluster(self) -> float:
        return self.variances.sigma2_e * self.variances.cluster_ratio

    @cached_property
    def marginal_residuals(self) -> Floats:
        """The residuals that still hold the effects of areas and clusters."""
        return self.data.y - self.basis @ self.beta

    @cached_property
    def unit_errors(self) -> Floats:
        """The conditional residuals, each over the root of its entry of P, so that it has the variance of e."""
        return _standardised(self.residuals, self._residual_variances)

    def outcomes(self, streams: RandomStreams) -> Floats:
        """Return (n, 1 + draws): the survey and then the simulated samples, all less the fixed part.

        Area effects are normal. Errors keep their own sizes and take random signs (a wild bootstrap), so that unequal
        variances and outliers are part of the null. Every null model gets the same signs and area draws.
        """
        data = self.data
        variances = self.variances
        p = data.sample.X.shape[1]
        columns = 1 + DRAW_COUNT
        random = streams.stream(DRAWS)

        outcomes = self._draw_errors(streams, random, columns)
        if variances.spline_ratio:
            surface = self.basis[:, p:]
            deviation = np.sqrt(variances.spline_ratio * variances.sigma2_e)
            outcomes += surface @ (deviation * random.standard_normal((surface.shape[1], columns)))
        outcomes[:, 0] = data.y - data.sample.X @ self.beta[:p]
        return outcomes

    def _draw_area_effects(self, streams: RandomStreams, random: np.random.Generator, columns: int) -> Floats:
        sampled_areas = np.count_nonzero(self.data.sample_sizes)
        effects = np.sqrt(self.sigma2_u) * random.standard_normal((sampled_areas, columns))
        return effects[streams.areas[self.data.sample.area]]


@dataclass(frozen=True)
class _IndependentUnits(NullModel):
    """The random-intercept model."""

    fitted: MixedModelFit

    @property
    def beta(self) -> Floats:
        return self.fitted.beta

    @cached_property
    def _effect_weight(self) -> Floats:
        """The share of an area's sum of residuals that goes to its effect: the shrinkage factor over n."""
        return self.fitted.area_ratio / (1 + self.fitted.area_ratio * self.data.sample_sizes)

    @cached_property
    def _centred_basis(self) -> Floats:
        """The basis less its shrunken area means."""
        return self.basis - self.fitted.absorbed[self.data.sample.area]

    def conditional_residuals(self, outcomes: Floats) -> Floats:
        coefficients = self.fitted.covariance @ (self._centred_basis.T @ outcomes)
        residuals = outcomes - self._centred_basis @ coefficients
        residuals -= (self._effect_weight[:, None] * self.data.area_sums(outcomes))[self.data.sample.area]
        return residuals

    @cached_property
    def residuals(self) -> Floats:
        return self.marginal_residuals - self.fitted.effects[self.data.sample.area]

    @property
    def _residual_variances(self) -> Floats:
        leverage = _quadratic_forms(self._centred_basis, self.fitted.covariance)
        return 1 - self._effect_weight[self.data.sample.area] - leverage

    def _draw_errors(self, streams: RandomStreams, random: np.random.Generator, columns: int) -> Floats:
        """Units at one site share a sign, which keeps their likeness in the null."""
        errors = streams.signs(random, columns, _sites(self.data))
        errors *= self.unit_errors[:, None]
        errors += self._draw_area_effects(streams, random, columns)
        return errors

    def loglik_with_neighbours(self, W: csr_array) -> float:
        return fit_mixed(self.data.sample.X, self.data.y, self.data.bounds, W=W).loglik


@dataclass(frozen=True)
class _ClusteredUnits(NullModel):
    """The twofold model (Stukel and Rao 1999), resampled by whole clusters."""

    @cached_property
    def _effects(self) -> TwofoldCovariance:
        return TwofoldCovariance(self.data.segments, self.variances)

    @cached_property
    def _centred_basis(self) -> Floats:
        """The basis less the effects of areas and clusters that would be predicted from it."""
        return self._effects.solve(self.basis)

    @cached_property
    def _beta_covariance(self) -> Floats:
        ratio = self.variances.spline_ratio
        penalty = np.zeros(self.basis.shape[1])
        penalty[self.data.sample.X.shape[1] :] = 1 / ratio if ratio else _NO_SURFACE
        return np.linalg.inv(self.basis.T @ self._centred_basis + np.diag(penalty))

    @cached_property
    def beta(self) -> Floats:
        y = self.data.y
        beta = self._beta_covariance @ (self._centred_basis.T @ (y - y.mean()))
        beta[0] += y.mean()
        return beta

    def conditional_residuals(self, outcomes: Floats) -> Floats:
        coefficients = self._beta_covariance @ (self._centred_basis.T @ outcomes)
        return self._effects.solve(outcomes) - self._centred_basis @ coefficients

    @cached_property
    def residuals(self) -> Floats:
        return self._effects.solve(self.marginal_residuals)

    @property
    def _residual_variances(self) -> Floats:
        return self._effects.inverse_diagonal() - _quadratic_forms(self._centred_basis, self._beta_covariance)

    @property
    def _areas_lie_within_clusters(self) -> bool:
        return bool(self.data.segments.per_area.max() == 1)

    def _cluster_errors(self) -> Floats:
        """Return each unit's error plus its cluster's effect, with the variances that the model gives them.

        Fitting shrinks a cluster's mean residual far more than the differences within it, so the two are scaled apart.
        Where areas lie within clusters, their effects are part of the clusters' errors.
        """
        segments = self.data.segments
        cluster = segments.cluster_of_unit
        sizes = np.bincount(cluster)
        mean_variances = self.variances.cluster_ratio + 1 / sizes
        errors = self.residuals
        if self._areas_lie_within_clusters:
            mean_variances += self.variances.area_ratio * segments.cluster_sums(segments.sizes**2.0) / sizes**2
            errors = self.marginal_residuals

        basis_totals = segments.cluster_totals(self._centred_basis)
        total_variances = self._effects.inverse_cluster_sums() - _quadratic_forms(basis_totals, self._beta_covariance)
        means = _standardised(segments.cluster_totals(self.residuals), total_variances) * np.sqrt(mean_variances)

        basis_within = self._centred_basis - (basis_totals / sizes[:, None])[cluster]
        leverages = segments.cluster_totals(_quadratic_forms(basis_within, self._beta_covariance))
        within = errors - (segments.cluster_totals(errors) / sizes)[cluster]
        return means[cluster] + _standardised(within, (1 - leverages / np.maximum(sizes - 1, 1))[cluster])

    def _draw_errors(self, streams: RandomStreams, random: np.random.Generator, columns: int) -> Floats:
        """A cluster's units share a sign, which keeps their likeness in the null, whatever its form."""
        errors = streams.signs(random, columns, _clusters_joined_at_sites(self.data))
        errors *= self._cluster_errors()[:, None]
        if not self._areas_lie_within_clusters:
            errors += self._draw_area_effects(streams, random, columns)
        return errors

    def loglik_with_neighbours(self, W: csr_array) -> float:
        return fit_twofold(self.data.sample.X, self.data.y, self.data.segments, W=W).loglik


def _quadratic_forms(rows: Floats, matrix: Floats) -> Floats:
    return np.einsum("ua,ua->u", rows @ matrix, rows)


def _standardised(values: Floats, variances: Floats) -> Floats:
    """Return each value over the root of its variance, or 0 where the fit leaves it none."""
    return np.where(variances > 1e-8, values / np.sqrt(np.maximum(variances, 1e-8)), 0.0)


def _sites(data: ModelData) -> Ints:
    """Number the places within areas, such as villages or plots that are visited twice.

    Where a place is its area's only one, the area's effect stands for it, and each unit has a number of its own.
    """
    area = data.sample.area
    n = len(area)
    places, site = np.unique(np.column_stack([area, data.sample.coords]), axis=0, return_inverse=True)
    has_several = np.bincount(places[:, 0].astype(int)) > 1
    return np.where(has_several[area], site.ravel(), n + np.arange(n))


def _clusters_joined_at_sites(data: ModelData) -> Ints:
    """Number each unit's cluster, with one number for clusters that share a site."""
    from scipy.sparse import csr_array  # slow to import
    from scipy.sparse.csgraph import connected_components

    cluster = data.segments.cluster_of_unit
    visits = csr_array((np.ones(len(cluster)), (cluster, _sites(data))))
    return connected_components(visits @ visits.T, directed=False)[1][cluster]
