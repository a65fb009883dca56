"""The best linear unbiased predictor of a sample with no clusters or weights, whose errors have closed forms."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.arrays import Floats
from engine.data.model_data import ModelData
from engine.indicators.names import Figures
from engine.models.linear.prediction import Prediction
from engine.models.mixed.fitted import ErrorTerms
from engine.models.mixed.smoother import GlobalMixedRegression, MixedSmoother
from engine.numerics import mixed_errors
from engine.numerics.mixed import MixedModelFit
from engine.uncertainty.linear_weights import LinearWeights


@dataclass(frozen=True)
class BlupSmoother(MixedSmoother):
    model: MixedModelFit

    @property
    def beta(self) -> Floats:
        return self.model.beta

    @property
    def effects(self) -> Floats:
        return self.model.effects

    @property
    def absorbed(self) -> Floats:
        return self.model.absorbed

    @cached_property
    def beta_weights(self) -> Floats:
        """(X'V^-1 X)^-1 X'V^-1."""
        return self.model.covariance @ (self.design - np.repeat(self.absorbed, np.diff(self.bounds), axis=0)).T

    def effect_weights(self, area: int) -> Floats:
        return np.repeat(self.model.shrinkage(np.array([area]))[0], np.diff(self.bounds))


@dataclass(frozen=True, kw_only=True)
class BlupRegression(GlobalMixedRegression):
    smoother: BlupSmoother
    rho_is_estimated: bool

    def _terms_at(self, data: ModelData, targets: Floats) -> ErrorTerms:
        model = self.smoother.model
        g1 = model.effect_variances()
        g2 = mixed_errors.g2(model, targets)
        if not self.spline_columns and self.W is None:
            return ErrorTerms(g1, g2, mixed_errors.g3_independent(model, data.sample_sizes))
        curved = slice(targets.shape[1] - self.spline_columns, None)
        g3, rho_se = mixed_errors.g3_general(
            model, self.smoother.design[:, curved], data.bounds, targets[:, curved], self.rho_is_estimated
        )
        return ErrorTerms(g1, g2, g3, {"rho_se": rho_se} if self.rho_is_estimated else {})

    def error_terms(self, data: ModelData, frame: Prediction) -> ErrorTerms:
        return self._terms_at(data, data.nonsampled_means(self.area_means_of_basis(data), self.smoother.design))

    def published_columns(self, data: ModelData) -> Figures:
        """These are the terms for the mean of all the area's units, as other programs give them."""
        terms = self._terms_at(data, self.area_means_of_basis(data))
        return {"g1": terms.g1, "g2": terms.g2, "g3": terms.g3}

    def effect_variances(self, frame: Prediction) -> Floats:
        return self.smoother.model.effect_variances()

    def effect_error(self, terms: ErrorTerms, weights: LinearWeights) -> Floats:
        """(1 - f)**2 (g1 + g2) is the predictor's exact variance. Take the unit errors' part from it."""
        return (1 - weights.data.sampling_fraction) ** 2 * (terms.g1 + terms.g2) - weights.variance(self.sigma2_e)
