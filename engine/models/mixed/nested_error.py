"""The nested error regression y = X beta + S gamma + Z v + e, with an optional spline and correlated area effects."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from engine.arrays import Floats
from engine.data.model_data import ModelData
from engine.indicators.names import Figures
from engine.messages import warning
from engine.models.linear.estimator import Estimator, Regression
from engine.models.linear.global_smoother import GlobalSmoother, HatRows, covariates
from engine.models.linear.prediction import Mode, Prediction
from engine.models.linear.spline_choice import NO_CURVATURE
from engine.models.mixed.fitted import ErrorTerms, MixedRegression, about_bounds
from engine.numerics import mixed_errors
from engine.numerics.mixed import MixedModelFit, fit_mixed
from engine.numerics.splines import Spline
from engine.parallel.runner import Runner
from engine.uncertainty.linear_weights import LinearWeights

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_ROWS_AT_ONCE = 1 << 16


@dataclass(frozen=True)
class MixedSmoother(GlobalSmoother):
    """The best linear unbiased predictor, x'beta + v_j (Henderson 1950)."""

    model: MixedModelFit

    @cached_property
    def _beta_weights(self) -> Floats:
        """(X'V^-1 X)^-1 X'V^-1."""
        absorbed = np.repeat(self.model.absorbed, np.diff(self.bounds), axis=0)
        return self.model.covariance @ (self.design - absorbed).T

    def _hat_rows(self, area: int) -> HatRows:
        effect_weights = np.repeat(self.model.shrinkage(np.array([area]))[0], np.diff(self.bounds))

        def hat_rows(totals: Floats) -> Floats:
            units = totals[:, :1]
            return (totals - units * self.model.absorbed[area]) @ self._beta_weights + units * effect_weights

        return hat_rows

    def _line_without(self, area: int) -> tuple[Floats, HatRows]:
        """Return the area's line with its own units deleted, by the Woodbury identity."""
        own = slice(self.bounds[area], self.bounds[area + 1])
        identity = np.eye(self.design.shape[1])
        weights = self._hat_rows(area)(identity)
        weights = np.linalg.pinv(identity - weights[:, own] @ self.design[own], rcond=1e-9) @ weights
        weights[:, own] = 0.0
        level = self.y.mean()
        return weights @ (self.y - level) + level * identity[0], lambda totals: totals @ weights

    def line(self, area: int, mode: Mode, with_weights: bool) -> tuple[Floats, HatRows | None]:
        if mode == "left_out":
            line, hat_rows = self._line_without(area)
            return line, hat_rows if with_weights else None
        line = self.model.beta.copy()
        if mode == "synthetic":
            return line, (lambda totals: totals @ self._beta_weights) if with_weights else None
        line[0] += self.model.effects[area]
        return line, self._hat_rows(area) if with_weights else None


@dataclass(frozen=True, kw_only=True)
class NestedErrorRegression(MixedRegression):
    smoother: MixedSmoother
    spline_columns: int
    rho_is_estimated: bool

    def _area_means_of_basis(self, data: ModelData) -> Floats:
        totals = np.zeros((data.m, self.smoother.design.shape[1]))
        for start in range(0, len(data.frame), _ROWS_AT_ONCE):
            units = data.frame[start : start + _ROWS_AT_ONCE]
            basis = self.smoother.basis(units)
            mass = units.mass
            areas, starts = np.unique(units.area, return_index=True)
            totals[areas] += np.add.reduceat(basis if mass is None else basis * mass[:, None], starts)
        return totals / totals[:, :1]

    def _terms_at(self, data: ModelData, targets: Floats) -> ErrorTerms:
        model = self.smoother.model
        g1 = model.effect_variances()
        g2 = mixed_errors.g2(model, targets)
        if not self.spline_columns and model.precision.W is None:
            return ErrorTerms(g1, g2, mixed_errors.g3_independent(model, data.sample_sizes))
        curved = slice(targets.shape[1] - self.spline_columns, None)
        g3, rho_se = mixed_errors.g3_general(
            model, self.smoother.design[:, curved], data.bounds, targets[:, curved], self.rho_is_estimated
        )
        return ErrorTerms(g1, g2, g3, {"rho_se": rho_se} if self.rho_is_estimated else {})

    def error_terms(self, data: ModelData, frame: Prediction) -> ErrorTerms:
        return self._terms_at(data, data.nonsampled_means(self._area_means_of_basis(data), self.smoother.design))

    def published_columns(self, data: ModelData) -> Figures:
        """These are the terms for the mean of all the area's units, as other programs give them."""
        terms = self._terms_at(data, self._area_means_of_basis(data))
        return {"g1": terms.g1, "g2": terms.g2, "g3": terms.g3}

    def effect_variances(self, frame: Prediction) -> Floats:
        return self.smoother.model.effect_variances()

    def effect_error(self, terms: ErrorTerms, weights: LinearWeights) -> Floats:
        """(1 - f)**2 (g1 + g2) is the predictor's exact variance. Take the unit errors' part from it."""
        return (1 - weights.data.sampling_fraction) ** 2 * (terms.g1 + terms.g2) - weights.variance(self.sigma2_e)

    def draw_effects(self, random: np.random.Generator, m: int) -> Floats:
        """v = (I - rho W)^-1 u."""
        model = self.smoother.model
        innovations = random.normal(0.0, np.sqrt(self.sigma2_u), m)
        if model.precision.W is None:
            return innovations
        from scipy.sparse import eye_array  # slow to import
        from scipy.sparse.linalg import spsolve

        return spsolve((eye_array(m) - model.rho * model.precision.W).tocsc(), innovations)


@dataclass(frozen=True, kw_only=True)
class NestedErrorEstimator(Estimator):
    reml: bool
    spline: Spline | None = None
    W: csr_array | None = None
    rho: float | None = None
    """Estimated unless it is given."""

    def estimate(self, data: ModelData, runner: Runner) -> NestedErrorRegression:
        basis = self.spline or covariates
        design = basis(data.sample)
        p = data.sample.X.shape[1]
        spline_columns = self.spline.penalised if self.spline else 0
        model = fit_mixed(
            design, data.y, data.bounds, reml=self.reml, splines=spline_columns, W=self.W, rho=self.rho, runner=runner
        )
        # The restricted likelihood depends on the design's scale: report it for the study's own.
        rescaling = np.log(np.abs(data.unwhitening.diagonal())).sum() if self.reml else 0.0
        parameters = {"sigma2_u": model.sigma2_u, "sigma2_e": model.sigma2_e, "loglik": model.loglik + rescaling}
        messages = about_bounds(model.sigma2_u, model.rho if self.rho is None else 0.0)
        if self.W is not None:
            parameters["rho"] = model.rho
        if self.spline is not None:
            parameters["sigma2_spline"] = model.spline_ratio * model.sigma2_e
            if model.spline_ratio == 0:
                text = f"The spline's variance is estimated at its bound, 0. {NO_CURVATURE}"
                messages.append(warning("spline_is_flat", text))
        return NestedErrorRegression(
            smoother=MixedSmoother(basis, design, data.y, data.bounds, model),
            parameters=parameters,
            messages=messages,
            coefficients=(model.beta[:p], model.sigma2_e * model.covariance[:p, :p]),
            sigma2_u=model.sigma2_u,
            sigma2_e=model.sigma2_e,
            spline_columns=spline_columns,
            rho_is_estimated=self.W is not None and self.rho is None and model.sigma2_u > 0,
        )

    def for_folds(self, regression: Regression) -> Estimator:
        return replace(self, rho=regression.parameters.get("rho"))
