"""The Gaussian process with spatially varying coefficients, as a model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from engine.data.family import FAMILIES, LinkFamily, Poisson
from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.messages import Message, note
from engine.models.family_choice import link_family
from engine.models.gp import parameters
from engine.models.gp.estimation import link_regression, normal_posterior, normal_regression
from engine.models.gp.fitted import FittedLink, FittedNormal
from engine.models.gp.layout import EXACT_UP_TO, Layout
from engine.models.gp.regression import (
    GpRegression,
    LinkRegression,
    NormalRegression,
    variational_posterior,
)
from engine.models.gp.surfaces import GpCoefficients
from engine.models.informative_weights import weighted_as_fitted, with_regression_weights
from engine.models.latent.mode import offsets, sampled_outcomes
from engine.models.latent.separation import plain_regression
from engine.models.options import FitOptions
from engine.models.protocol import FittedModel, Needs, Offers, PredictiveModel, SurfaceModel, SurfaceRequest, TunedModel
from engine.models.scale_choice import check_scale_suits
from engine.parallel.runner import Runner

_SPARE_UNITS = 10
_HEAD_START = 1.1
_AT_CENTROIDS = note(
    "sample_at_centroids",
    "The population's units sit at one place in each area, so the sample is placed there too.",
)


class GaussianProcess(PredictiveModel, SurfaceModel):
    """t(y) = sum_k x_k (beta_k + g_k(s)) + sum_k (f_k(x_k) + gamma_k xbar_k(s)) + h(s) + u_j + c + e.

    Each g_k is a Matérn 3/2 surface with its own variance (Gelfand et al. 2003), f_k a bend, xbar_k the covariate's
    mean over the frame's nearest units, and h a short-range surface. Area, cluster and unit have effects of their own.
    The variances, the ranges and the power of t come from the restricted likelihood. This model is our addition.
    """

    name = "gp"
    label = "Smooth surfaces for every relation"
    acronym = "GP"
    summary = "Relations that vary over the map and bend, as far as the data bear out. Usually the most accurate."
    needs = Needs(coordinates=True, two_sampled_areas=True)
    offers = Offers(families=True, own_scale=True, local_coefficients=True)
    own_options = ("transform", "regression_weights")
    default_options: ClassVar[Mapping[str, Any]] = {"transform": "auto"}
    fixed_options: ClassVar[Mapping[str, Any]] = {"predictor": "plugin"}
    surface_parameters = parameters.NAMES

    def unmet_requirement(self, study: Study) -> str | None:
        fewest = len(study.terms) + _SPARE_UNITS
        reason = super().unmet_requirement(study)
        if reason is None and len(study.sample.y) < fewest:
            return f"{self.name} needs at least {fewest} sampled units for this formula. Fit eblup or mq."
        return reason

    def memory_needed(self, study: Study, options: FitOptions) -> int:
        n, p = study.sample.X.shape
        rows = 0 if study.frame is None else len(study.frame.area)
        in_one_block = n if options.shortcuts == "off" else min(n, int(EXACT_UP_TO["auto"]))
        return 8 * (rows * (4 * p + 20) + 20 * in_one_block**2) + super().memory_needed(study, options)

    def _regression(
        self, study: Study, data: ModelData, options: FitOptions, runner: Runner
    ) -> NormalRegression | LinkRegression:
        family = link_family(study, self, options)
        check_scale_suits(study, options.transform)
        data, about_places = _placed(data)
        data, about_weights = with_regression_weights(data, options)
        regression: NormalRegression | LinkRegression
        if family is None:
            regression = normal_regression(study, data, options, runner)
        else:
            regression = link_regression(data, family, options, runner)
        return replace(regression, messages=[*regression.messages, *about_places, *about_weights])

    def fit(self, study: Study, options: FitOptions, runner: Runner) -> FittedModel:
        regression = self._regression(study, ModelData.of(study), options, runner.step(0.0, 0.6))
        if isinstance(regression, LinkRegression):
            return FittedLink.of(regression, options, study.length_unit, runner.step(0.6, 1.0))
        return FittedNormal.of(regression, options, study.length_unit, runner.step(0.6, 1.0))

    def tune(self, study: Study, data: ModelData, options: FitOptions, runner: Runner) -> TunedModel:
        return self._regression(study, data.with_population_of(study), options, runner)

    def head_start(self, tuned: TunedModel) -> float:
        """Where it finds a spatial pattern it is seldom beaten, and the best of many noisy scores flatters a rival."""
        return _HEAD_START if isinstance(tuned, GpRegression) and tuned.estimate.varies.any() else 1.0

    def surface(self, request: SurfaceRequest, runner: Runner) -> GpCoefficients:
        """Solve again at the fit's own parameters."""
        given = request.parameters
        data, _ = _placed(weighted_as_fitted(request.data, given).with_population_of(request.study))
        layout = Layout.of(data, request.options.shortcuts)
        prior = layout.prior(parameters.as_hyperparameters(given, layout.features, data.terms))
        family = Poisson(given["dispersion"]) if "dispersion" in given else FAMILIES[given["family"]]
        if not isinstance(family, LinkFamily):
            outlier_weights = request.units["outlier_weight"].to_numpy(float)
            return GpCoefficients(data, layout.features, *normal_posterior(data, prior, runner, outlier_weights))
        X = data.sample.X
        plain = plain_regression(sampled_outcomes(data, family), X, offsets(data.sample))
        offset = offsets(data.sample) + X @ plain.beta
        posterior, _ = variational_posterior(prior, plain.outcomes, offset, runner)
        return GpCoefficients(data, layout.features, posterior, plain.beta)


def _placed(data: ModelData) -> tuple[ModelData, list[Message]]:
    """Where the frame has one place an area, what varies within areas cannot be predicted, and counts as noise."""
    frame = data.frame
    places = frame.coords[np.minimum(data.frame_bounds[:-1], len(frame) - 1)]
    if not np.array_equal(places[frame.area], frame.coords):
        return data, []
    coords = places[data.sample.area]
    if np.array_equal(coords, data.sample.coords):
        return data, []
    return replace(data, sample=replace(data.sample, coords=coords)), [_AT_CENTROIDS]


MODEL = GaussianProcess()
