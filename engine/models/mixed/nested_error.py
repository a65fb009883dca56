"""The nested error regression y = X beta + S gamma + Z v + Z_c c + e. The spline and the clusters are optional."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from engine.arrays import Floats
from engine.data.model_data import ModelData
from engine.messages import Message, warning
from engine.models.linear.estimator import Estimator, Regression
from engine.models.linear.global_smoother import covariates
from engine.models.linear.spline_choice import NO_CURVATURE
from engine.models.mixed.blup import BlupRegression, BlupSmoother
from engine.models.mixed.fitted import about_bounds, variance_parameters
from engine.models.mixed.smoother import GlobalMixedRegression
from engine.models.mixed.weighted import WeightedMixedRegression, WeightedMixedSmoother, coefficient_covariance
from engine.numerics.mixed import MixedModelFit, VarianceComponents, fit_mixed
from engine.numerics.splines import Spline
from engine.numerics.twofold import fit_twofold
from engine.numerics.weighted_mixed import effective_weights, solve_weighted
from engine.parallel.runner import Runner

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True, kw_only=True)
class NestedErrorEstimator(Estimator):
    """The variances come from the unweighted likelihood, also when survey weights enter the equations."""

    reml: bool
    spline: Spline | None = None
    W: csr_array | None = None
    rho: float | None = None
    """Estimated unless it is given."""
    shortcuts: bool = True
    """Whether the errors of very many areas may use one."""

    @property
    def _spline_columns(self) -> int:
        return self.spline.penalised if self.spline else 0

    def estimate(self, data: ModelData, runner: Runner) -> GlobalMixedRegression:
        design = (self.spline or covariates)(data.sample)
        settings: dict[str, Any] = {"reml": self.reml, "splines": self._spline_columns, "W": self.W, "rho": self.rho}
        if data.has_clusters:
            return self._weighted(data, design, fit_twofold(design, data.y, data.segments, **settings))
        model = fit_mixed(design, data.y, data.bounds, **settings)
        if data.regression_weights is not None:
            return self._weighted(data, design, model.variances)
        return self._blup(data, design, model)

    def _blup(self, data: ModelData, design: Floats, model: MixedModelFit) -> BlupRegression:
        p = data.sample.X.shape[1]
        return BlupRegression(
            smoother=BlupSmoother(self.spline or covariates, design, data.y, data.bounds, model),
            parameters=self._parameters(data, model.variances),
            messages=self._messages(model.variances),
            coefficients=(model.beta[:p], model.sigma2_e * model.covariance[:p, :p]),
            variances=model.variances,
            spline_columns=self._spline_columns,
            W=self.W,
            rho_is_estimated=self.W is not None and self.rho is None and model.sigma2_u > 0,
            shortcuts=self.shortcuts,
        )

    def _weighted(self, data: ModelData, design: Floats, variances: VarianceComponents) -> WeightedMixedRegression:
        weights = data.regression_weights
        if weights is not None and self.W is not None:
            # Correlated effects can take up the intercept. It stays firm only if all equations share their weights.
            weights = effective_weights(weights, data.sample.area)
        equations = solve_weighted(design, data.segments, weights, variances, self._spline_columns, self.W)
        smoother = WeightedMixedSmoother(self.spline or covariates, design, data.y, data.bounds, equations)
        return WeightedMixedRegression(
            smoother=smoother,
            parameters=self._parameters(data, variances),
            messages=self._messages(variances),
            coefficients=(smoother.beta[: data.sample.X.shape[1]], coefficient_covariance(data, smoother, variances)),
            variances=variances,
            spline_columns=self._spline_columns,
            W=self.W,
        )

    def _parameters(self, data: ModelData, variances: VarianceComponents) -> dict[str, Any]:
        # The restricted likelihood depends on the design's scale: report it for the study's own.
        rescaling = np.log(np.abs(data.unwhitening.diagonal())).sum() if self.reml else 0.0
        parameters = variance_parameters(data, variances) | {"loglik": variances.loglik + rescaling}
        if self.W is not None:
            parameters["rho"] = variances.rho if self.rho is None else self.rho
        if self.spline is not None:
            parameters["sigma2_spline"] = variances.spline_ratio * variances.sigma2_e
        return parameters

    def _messages(self, variances: VarianceComponents) -> list[Message]:
        messages = about_bounds(variances.area_ratio, variances.rho if self.rho is None else 0.0)
        if self.spline is not None and variances.spline_ratio == 0:
            text = f"The spline's variance is estimated at its bound, 0. {NO_CURVATURE}"
            messages.append(warning("spline_is_flat", text))
        return messages

    def for_folds(self, regression: Regression) -> Estimator:
        return replace(self, rho=regression.parameters.get("rho"))
