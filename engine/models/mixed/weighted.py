"""The nested error regression of a survey with clusters, or with weights in its equations."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from engine.arrays import Floats
from engine.data.model_data import ModelData
from engine.models.linear.prediction import Prediction
from engine.models.mixed.fitted import ErrorTerms
from engine.models.mixed.smoother import GlobalMixedRegression, MixedSmoother, spatially_lagged
from engine.numerics.factors import SelectedInverse
from engine.numerics.mixed import VarianceComponents
from engine.numerics.weighted_mixed import WeightedMixedFit, g3_twofold
from engine.parallel.runner import Runner
from engine.uncertainty.linear_weights import LinearWeights
from engine.uncertainty.weight_rows import WeightRows

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True)
class WeightedMixedSmoother(MixedSmoother):
    equations: WeightedMixedFit

    @cached_property
    def beta(self) -> Floats:
        level = self.y.mean()
        beta = self.equations.beta_weights @ (self.y - level)
        beta[0] += level
        return beta

    @cached_property
    def effects(self) -> Floats:
        return self.equations.effects(self.y - self.design @ self.beta)

    @property
    def absorbed(self) -> Floats:
        return self.equations.absorbed

    @property
    def beta_weights(self) -> Floats:
        return self.equations.beta_weights

    @property
    def factor(self) -> SelectedInverse:
        return self.equations.factor

    @property
    def area_scores(self) -> csr_array:
        return self.equations.area_scores


@dataclass(frozen=True, kw_only=True)
class WeightedMixedRegression(GlobalMixedRegression):
    """Its predictor need not be the best one, so its errors are summed from its weights."""

    smoother: WeightedMixedSmoother

    def error_terms(self, data: ModelData, frame: Prediction, runner: Runner) -> ErrorTerms:
        g3 = g3_twofold(data.segments, self.variances, data.regression_weights)
        return ErrorTerms(self.effect_variances(frame), np.zeros(data.m), g3)

    def effect_variances(self, frame: Prediction) -> Floats:
        return self.sigma2_u * self.smoother.factor.inverse_diagonal()

    def _innovation_loads(self, weights: LinearWeights) -> WeightRows:
        """Return the weight of each SAR innovation in each area's error.

        With v = A^-1 u, a predicted effect errs by -M^-1 Q v = -M^-1 A'u, besides what comes through beta.
        """
        from scipy.sparse import eye_array  # slow to import

        data = weights.data
        rows = weights.whole
        assert rows.low_rank is not None and rows.effects is not None and self.W is not None
        rho = self.variances.rho
        left, right = rows.low_rank
        through_beta = spatially_lagged(data.area_sums(right), self.W, rho, transposed=True)
        effects = replace(rows.effects, scores=(rho * self.W.T - eye_array(data.m)).tocsr())
        return WeightRows(data.m, low_rank=(left, through_beta), effects=effects)

    def effect_error(self, terms: ErrorTerms, weights: LinearWeights) -> Floats:
        data = weights.data
        nonsampled_share = 1 - data.sampling_fraction
        if self.W is None:
            mse = weights.area_effect_variance(np.full(data.m, self.sigma2_u), own_effect=nonsampled_share)
        else:
            mse = self.sigma2_u * self._innovation_loads(weights).squares(np.ones(data.m))
        if not self.spline_columns:
            return mse
        targets = data.nonsampled_means(self.area_means_of_basis(data), self.smoother.design)
        gaps = (weights.times(self.smoother.design) - nonsampled_share[:, None] * targets)[:, -self.spline_columns :]
        return mse + self.variances.spline_ratio * self.sigma2_e * (gaps**2).sum(axis=1)


def coefficient_covariance(data: ModelData, smoother: WeightedMixedSmoother, variances: VarianceComponents) -> Floats:
    """Return B V B' for the covariates' coefficients, with B their weights on y."""
    p = data.sample.X.shape[1]
    B = smoother.beta_weights[:p]
    by_area = spatially_lagged(data.area_sums(B.T), smoother.equations.precision.W, variances.rho, transposed=True)
    by_cluster = data.segments.cluster_totals(B.T)
    by_spline = (B @ smoother.design[:, p:]).T
    parts = (
        (1.0, B.T),
        (variances.area_ratio, by_area),
        (variances.cluster_ratio, by_cluster),
        (variances.spline_ratio, by_spline),
    )
    return variances.sigma2_e * np.sum([ratio * loads.T @ loads for ratio, loads in parts], axis=0)
