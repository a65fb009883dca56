"""The geographically weighted EBLUP."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from engine.arrays import Floats
from engine.data.model_data import ModelData
from engine.messages import warning
from engine.models.informative_weights import weighted_as_fitted
from engine.models.linear.estimator import Estimator, Regression
from engine.models.linear.local_model import LocalModel, surface_kernel
from engine.models.linear.prediction import Prediction, predict
from engine.models.mixed import eblup
from engine.models.mixed.fitted import ErrorTerms, MixedModel, MixedRegression, about_bounds, variance_parameters
from engine.models.mixed.local_cluster_variances import estimate_cluster_variances
from engine.models.mixed.local_variances import LocalMixedSmoother, estimate_variances
from engine.models.options import KERNEL_OPTIONS, FitOptions
from engine.models.protocol import Needs, Offers, SurfaceRequest
from engine.numerics.kernels import Kernel
from engine.numerics.memberships import memberships
from engine.numerics.mixed import VarianceComponents
from engine.numerics.mixed_errors import ratio_variance
from engine.numerics.sites import EFFECT, M1, M2, M3, SUPPORT
from engine.numerics.weighted_mixed import g3_twofold
from engine.parallel.runner import Runner
from engine.uncertainty.linear_predictor import LinearPredictor
from engine.uncertainty.linear_weights import LinearWeights
from engine.uncertainty.weight_rows import WeightRows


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
        variances = None
        if options.variances is not None:
            sigma2_u, sigma2_e = options.variances
            variances = VarianceComponents(sigma2_e=sigma2_e, area_ratio=sigma2_u / sigma2_e)
        return GweblupEstimator(kernel, options.method == "reml", options.synthetic, variances)

    def surface(self, request: SurfaceRequest, runner: Runner) -> GweblupCoefficients:
        parameters = request.parameters
        variances = VarianceComponents(
            sigma2_e=parameters["sigma2_e"],
            area_ratio=parameters["sigma2_u"] / parameters["sigma2_e"],
            cluster_ratio=parameters.get("sigma2_cluster", 0.0) / parameters["sigma2_e"],
        )
        data = weighted_as_fitted(request.data, parameters)
        smoother = LocalMixedSmoother.of(data, surface_kernel(request), synthetic=True)
        return GweblupCoefficients(smoother.with_ratios(variances.area_ratio, variances.cluster_ratio), data, variances)


@dataclass(frozen=True)
class GweblupEstimator(Estimator):
    kernel: Kernel
    reml: bool
    synthetic: bool
    variances: VarianceComponents | None
    """Estimated, without the survey weights, unless they are given."""

    def estimate(self, data: ModelData, runner: Runner) -> GweblupRegression:
        variances = self.variances
        converged = True
        messages = []
        if variances is None:
            unweighted = LocalMixedSmoother.of(data, self.kernel, self.synthetic, weighted=False)
            estimate = estimate_cluster_variances if data.has_clusters else estimate_variances
            variances, converged = estimate(
                data, unweighted, self.reml, runner.step(0.0, 1.0, "Estimating the variances")
            )
            messages = about_bounds(variances.area_ratio)
        if not converged:
            messages.append(warning("not_converged", "The variances did not converge. Try a larger bandwidth."))
        smoother = LocalMixedSmoother.of(data, self.kernel, self.synthetic)
        return GweblupRegression(
            smoother=smoother.with_ratios(variances.area_ratio, variances.cluster_ratio),
            parameters=variance_parameters(data, variances) | {"converged": converged},
            messages=messages,
            variances=variances,
        )

    def for_folds(self, regression: Regression) -> Estimator:
        assert isinstance(regression, GweblupRegression)
        return replace(self, variances=regression.variances)


@dataclass(frozen=True, kw_only=True)
class _LocalErrorTerms(ErrorTerms):
    surface: Floats
    """Each sampled unit's fitted value, without its area's effect."""
    mean_effects: Floats
    """Each area's predicted effect, averaged over its frame."""


@dataclass(frozen=True, kw_only=True)
class GweblupRegression(MixedRegression):
    def error_terms(self, data: ModelData, frame: Prediction, runner: Runner) -> ErrorTerms:
        """These are eqs. 18, 19 and 22, each averaged over the area's units, who share its effect."""
        g2 = self.sigma2_e * frame.statistics[:, M2]
        if data.has_clusters:
            g3 = g3_twofold(data.segments, self.variances, data.regression_weights)
        else:
            g3 = self.sigma2_e * ratio_variance(self.variances.area_ratio, data.sample_sizes) * frame.statistics[:, M3]
        surface = predict(self.smoother, data, data.sample, runner, mode="synthetic").values
        return _LocalErrorTerms(
            self.effect_variances(frame), g2, g3, surface=surface, mean_effects=frame.statistics[:, EFFECT]
        )

    def effect_variances(self, frame: Prediction) -> Floats:
        return self.sigma2_u * frame.statistics[:, M1]

    def effect_error(self, terms: ErrorTerms, weights: LinearWeights) -> Floats:
        """g1 + g2 only approximates a local predictor's variance, so the effects' part is summed from its weights."""
        data = weights.data
        return weights.area_effect_variance(np.full(data.m, self.sigma2_u), own_effect=1 - data.sampling_fraction)

    def smoothing_bias(self, fit: LinearPredictor, weights: LinearWeights, terms: ErrorTerms) -> Floats:
        """Return the predictor's error on its own fitted surface, without the area effects (eq. 17)."""
        assert isinstance(terms, _LocalErrorTerms)
        return fit.conditional_bias(weights, terms.surface, fit.predictions.mean_predictions - terms.mean_effects)


@dataclass(frozen=True)
class GweblupCoefficients:
    """A coefficient with the weights w has the variance w'Vw."""

    smoother: LocalMixedSmoother
    data: ModelData
    variances: VarianceComponents

    def _variances(self, coords: Floats, combination: Floats) -> Floats:
        weights = WeightRows.of(self.smoother.coefficient_weights(coords, combination))
        data = self.data
        n = len(data.y)
        variances = weights.squares(np.ones(n))
        for ratio, group, count in (
            (self.variances.area_ratio, data.sample.area, data.m),
            (self.variances.cluster_ratio, data.segments.cluster_of_unit, data.segments.cluster_count),
        ):
            if ratio:
                variances += weights.grouped(memberships(group, count)).squares(np.full(count, ratio))
        return self.variances.sigma2_e * variances

    def at(self, coords: Floats) -> tuple[Floats, Floats, Floats]:
        unwhitening = self.data.unwhitening
        solved = self.smoother.solve_at(coords)
        variances = np.column_stack([self._variances(coords, term) for term in unwhitening.T])
        return solved.beta @ unwhitening, variances, solved.statistics[:, SUPPORT]


MODEL = Gweblup()
