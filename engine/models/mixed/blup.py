"""The best linear unbiased predictor of a sample with no clusters or weights, whose errors have closed forms."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from engine.arrays import Floats
from engine.data.model_data import ModelData
from engine.indicators.names import Figures
from engine.messages import shortcut
from engine.models.linear.prediction import Prediction
from engine.models.mixed.fitted import ErrorTerms
from engine.models.mixed.smoother import GlobalMixedRegression, MixedSmoother
from engine.numerics import mixed_errors
from engine.numerics.factors import SelectedInverse
from engine.numerics.mixed import MixedModelFit
from engine.parallel.runner import Runner
from engine.uncertainty.linear_weights import LinearWeights
from engine.uncertainty.weight_rows import sparse_rows

if TYPE_CHECKING:
    from scipy.sparse import csr_array

PROBES_ABOVE = 500
"""Areas."""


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

    @property
    def factor(self) -> SelectedInverse:
        return self.model.inverse

    @cached_property
    def area_scores(self) -> csr_array:
        n = len(self.y)
        return sparse_rows(np.full(n, self.model.area_ratio), np.arange(n), self.bounds, n)


@dataclass(frozen=True, kw_only=True)
class BlupRegression(GlobalMixedRegression):
    smoother: BlupSmoother
    rho_is_estimated: bool
    shortcuts: bool

    def _terms_at(self, data: ModelData, targets: Floats) -> ErrorTerms:
        model = self.smoother.model
        g1 = model.effect_variances()
        g2 = mixed_errors.g2(model, targets)
        if self.W is not None:
            assert not self.spline_columns, "g3 is known for a spline or for SAR effects, and not for both."
            return self._spatial_terms(data, g1, g2)
        if not self.spline_columns:
            return ErrorTerms(g1, g2, mixed_errors.g3_independent(model, data.sample_sizes))
        curved = slice(-self.spline_columns, None)
        return ErrorTerms(
            g1, g2, mixed_errors.g3_spline(model, self.smoother.design[:, curved], data.bounds, targets[:, curved])
        )

    def _spatial_terms(self, data: ModelData, g1: Floats, g2: Floats) -> ErrorTerms:
        rest_of_mse = None
        if self.shortcuts and data.m > PROBES_ABOVE:
            from_units = (
                self.sigma2_e * data.nonsampled_variance_factor / np.maximum(1 - data.sampling_fraction, 1e-9) ** 2
            )
            rest_of_mse = np.where(data.is_census, np.inf, g1 + g2 + from_units)
        found = mixed_errors.g3_spatial(self.smoother.model, self.rho_is_estimated, rest_of_mse)
        parameters = {"rho_se": found.rho_standard_error} if self.rho_is_estimated else {}
        text = (
            f"Random probes: the error from estimating the variances (g3) comes from {found.probes} random vectors, "
            "which moves no RMSE by more than about 1%. Set shortcuts to off to work it out area by area."
        )
        return ErrorTerms(g1, g2, found.g3, parameters, [shortcut("probed_g3", text)] if found.probes else [])

    def error_terms(self, data: ModelData, frame: Prediction, runner: Runner) -> ErrorTerms:
        return self._terms_at(data, data.nonsampled_means(self.area_means_of_basis(data), self.smoother.design))

    def published_columns(self, data: ModelData, terms: ErrorTerms) -> Figures:
        """These are the terms for the mean of all the area's units, as other programs give them."""
        targets = self.area_means_of_basis(data)
        g3 = self._terms_at(data, targets).g3 if self.spline_columns else terms.g3
        return {"g1": terms.g1, "g2": mixed_errors.g2(self.smoother.model, targets), "g3": g3}

    def effect_variances(self, frame: Prediction) -> Floats:
        return self.smoother.model.effect_variances()

    def effect_error(self, terms: ErrorTerms, weights: LinearWeights) -> Floats:
        """(1 - f)**2 (g1 + g2) is the predictor's exact variance. Take the unit errors' part from it."""
        return (1 - weights.data.sampling_fraction) ** 2 * (terms.g1 + terms.g2) - weights.variance(self.sigma2_e)
