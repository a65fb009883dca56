"""The geographically weighted EBLUP."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from engine.arrays import Floats, area_sums
from engine.data.model_data import ModelData
from engine.messages import warning
from engine.models.linear.estimator import Estimator, Regression
from engine.models.linear.local_model import LocalModel, kernel_for
from engine.models.linear.prediction import Prediction
from engine.models.mixed import eblup
from engine.models.mixed.fitted import ErrorTerms, MixedModel, MixedRegression, about_bounds
from engine.models.mixed.local_variances import MOST_ROUNDS, LocalMixedSmoother, Variances, estimate_variances
from engine.models.options import KERNEL_OPTIONS, FitOptions
from engine.models.protocol import Needs, Offers, SurfaceRequest
from engine.numerics.kernels import Kernel
from engine.numerics.mixed_errors import ratio_variance
from engine.numerics.sites import M1, M2, M3, SUPPORT
from engine.parallel.runner import Runner
from engine.uncertainty.linear_weights import LinearWeights


class Gweblup(MixedModel, LocalModel):
    """y_ij = x_ij'beta(u_ij) + a_j + e_ij (Chandra, Salvati, Chambers and Tzavidis 2010, eqs. 7 and 8).

    At a location u, beta(u) = (X'V(u)^-1 X)^-1 X'V(u)^-1 y, with V(u) = sigma2_u ZZ' + sigma2_e K(u)^-1 and K(u) the
    kernel weights. The bandwidth best predicts whole left-out areas (eq. 10).
    """

    name = "gweblup"
    label = "Area effects with local slopes"
    acronym = "GWEBLUP"
    summary = "A mixed model whose intercept and slopes vary over space."
    needs = Needs(coordinates=True, two_sampled_areas=True)
    offers = Offers(local_coefficients=True)
    own_options = ("method", *KERNEL_OPTIONS, "synthetic", "variances")
    leave_out = "area"
    global_form = eblup.MODEL
    surface_parameters = ("bandwidth", "sigma2_u", "sigma2_e")

    def estimator(self, kernel: Kernel, options: FitOptions) -> GweblupEstimator:
        return GweblupEstimator(kernel, options.method == "reml", options.synthetic, options.variances)

    def surface(self, request: SurfaceRequest) -> GweblupCoefficients:
        sigma2_u = request.parameters["sigma2_u"]
        sigma2_e = request.parameters["sigma2_e"]
        smoother = LocalMixedSmoother.of(request.data, kernel_for(request.options), sigma2_u / sigma2_e, synthetic=True)
        return GweblupCoefficients(smoother, request.data.unwhitening, sigma2_u, sigma2_e)


@dataclass(frozen=True)
class GweblupEstimator(Estimator):
    kernel: Kernel
    reml: bool
    synthetic: bool
    variances: tuple[float, float] | None

    def estimate(self, data: ModelData, runner: Runner) -> GweblupRegression:
        smoother = LocalMixedSmoother.of(data, self.kernel, 0.0, self.synthetic)
        if self.variances is None:
            found = estimate_variances(data, smoother, self.reml, runner.step(0.0, 1.0, "Estimating the variances"))
            messages = about_bounds(found.ratio)
        else:
            found = Variances(self.variances[0] / self.variances[1], self.variances[1])
            messages = []
        if not found.converged:
            text = f"The variances did not converge in {MOST_ROUNDS} rounds. Try a larger bandwidth."
            messages.append(warning("not_converged", text))
        sigma2_u = found.ratio * found.sigma2_e
        return GweblupRegression(
            smoother=smoother.with_ratio(found.ratio),
            parameters={"sigma2_u": sigma2_u, "sigma2_e": found.sigma2_e, "converged": found.converged},
            messages=messages,
            sigma2_u=sigma2_u,
            sigma2_e=found.sigma2_e,
        )

    def for_folds(self, regression: Regression) -> Estimator:
        return replace(self, variances=(regression.parameters["sigma2_u"], regression.parameters["sigma2_e"]))


@dataclass(frozen=True, kw_only=True)
class GweblupRegression(MixedRegression):
    def error_terms(self, data: ModelData, frame: Prediction) -> ErrorTerms:
        """These are eqs. 18, 19 and 22, each averaged over the area's units, who share its effect."""
        g2 = self.sigma2_e * frame.statistics[:, M2]
        g3 = self.sigma2_e * ratio_variance(self.sigma2_u / self.sigma2_e, data.sample_sizes) * frame.statistics[:, M3]
        return ErrorTerms(self.effect_variances(frame), g2, g3)

    def effect_variances(self, frame: Prediction) -> Floats:
        return self.sigma2_u * frame.statistics[:, M1]

    def effect_error(self, terms: ErrorTerms, weights: LinearWeights) -> Floats:
        """g1 + g2 only approximates a local predictor's variance, so the effects' part is summed from its weights."""
        data = weights.data
        return weights.area_effect_variance(np.full(data.m, self.sigma2_u), own_effect=1 - data.sampling_fraction)

    def draw_effects(self, random: np.random.Generator, m: int) -> Floats:
        return random.normal(0.0, np.sqrt(self.sigma2_u), m)


@dataclass(frozen=True)
class GweblupCoefficients:
    """A coefficient with the weights w has the variance sigma2_e sum(w**2) + sigma2_u sum(area sums of w)**2."""

    smoother: LocalMixedSmoother
    unwhitening: Floats
    sigma2_u: float
    sigma2_e: float

    def _variances(self, coords: Floats, combination: Floats) -> Floats:
        weights = self.smoother.coefficient_weights(coords, combination)
        by_area = area_sums(weights.T, self.smoother.bounds)
        return self.sigma2_e * (weights**2).sum(axis=1) + self.sigma2_u * (by_area**2).sum(axis=0)

    def at(self, coords: Floats) -> tuple[Floats, Floats, Floats]:
        solved = self.smoother.solve_at(coords)
        variances = np.column_stack([self._variances(coords, term) for term in self.unwhitening.T])
        return solved.beta @ self.unwhitening, variances, solved.statistics[:, SUPPORT]


MODEL = Gweblup()
