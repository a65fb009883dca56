"""What the mixed models share: the plug-in predictor, and errors from their variance components."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from engine.arrays import Floats
from engine.data.model_data import ModelData
from engine.indicators.names import Figures
from engine.messages import Message, warning
from engine.models.linear.estimator import Regression
from engine.models.linear.fitted import FittedRegression, RegressionSetup
from engine.models.linear.model import LinearModel
from engine.models.linear.prediction import Prediction
from engine.models.protocol import Errors, Needs
from engine.numerics.mixed import RHO_BOUND, VarianceComponents
from engine.numerics.weighted_mixed import effective_weights
from engine.parallel.runner import Runner
from engine.uncertainty import corrected, published
from engine.uncertainty.linear_predictor import LinearPredictor
from engine.uncertainty.linear_weights import LinearWeights
from engine.uncertainty.mean_errors import MeanErrors
from engine.uncertainty.published import PrasadRaoTerms


@dataclass(frozen=True)
class ErrorTerms(PrasadRaoTerms):
    parameters: dict[str, Any] = field(default_factory=dict)
    """Standard errors of the variance parameters, which come from the same information matrix as g3."""
    messages: Sequence[Message] = ()


@dataclass(frozen=True, kw_only=True)
class MixedRegression(Regression, ABC):
    variances: VarianceComponents

    @property
    def sigma2_e(self) -> float:
        return self.variances.sigma2_e

    @property
    def sigma2_u(self) -> float:
        return self.variances.area_ratio * self.sigma2_e

    def cluster_weights(self, data: ModelData) -> Floats | None:
        """A sampled cluster's effect belongs to its own units, and so reaches the frame only if that names them."""
        ratio = self.variances.cluster_ratio
        if not ratio or data.frame.cluster is None:
            return None
        segments = data.segments
        weights: Floats = np.ones(len(data.y))
        if data.regression_weights is not None:
            weights = effective_weights(data.regression_weights, data.sample.area)
        shrinkage = ratio / (1 + ratio * segments.sums(weights))
        return weights * (shrinkage * data.cluster_population.segment_shares)[segments.of_unit]

    def smoothing_bias(self, fit: LinearPredictor, weights: LinearWeights, terms: ErrorTerms) -> Floats | float:
        """Return the bias from fitting coefficients that vary as if they were locally constant."""
        return 0.0

    @abstractmethod
    def error_terms(self, data: ModelData, frame: Prediction, runner: Runner) -> ErrorTerms:
        """Return g1, g2 and g3 for the mean of each area's unsampled units."""

    @abstractmethod
    def effect_variances(self, frame: Prediction) -> Floats:
        """Return g1 alone."""

    @abstractmethod
    def effect_error(self, terms: ErrorTerms, weights: LinearWeights) -> Floats:
        """Return the part of each area mean's MSE that the random effects bring."""

    def draw_effects(self, random: np.random.Generator, m: int) -> Floats:
        return random.normal(0.0, np.sqrt(self.sigma2_u), m)

    def published_columns(self, data: ModelData, terms: ErrorTerms) -> Figures:
        """Return the columns that the published error adds to the table of estimates."""
        return {}


def variance_parameters(data: ModelData, variances: VarianceComponents) -> dict[str, Any]:
    parameters = {"sigma2_u": variances.area_ratio * variances.sigma2_e, "sigma2_e": variances.sigma2_e}
    if data.has_clusters:
        parameters["sigma2_cluster"] = variances.cluster_ratio * variances.sigma2_e
    return parameters


def about_bounds(sigma2_u: float, rho: float = 0.0) -> list[Message]:
    messages = []
    if sigma2_u == 0:
        text = (
            "The variance of the area effects is estimated at its bound, 0: the model sees no difference between "
            "areas beyond its other terms, and gives no area an effect of its own."
        )
        messages.append(warning("area_variance_at_zero", text))
    if abs(rho) > RHO_BOUND - 1e-5:
        text = (
            f"The spatial correlation rho ended on its bound, {rho:.3f}. The area effects follow a trend that the "
            "model lacks: try one with a smooth trend or with local slopes."
        )
        messages.append(warning("rho_at_bound", text))
    return messages


@dataclass(frozen=True)
class NormalNoise:
    regression: MixedRegression
    m: int

    @property
    def sample_deviations(self) -> float:
        return float(np.sqrt(self.regression.sigma2_e))

    @property
    def frame_deviations(self) -> float:
        return self.sample_deviations

    @property
    def cluster_ratio(self) -> float:
        return self.regression.variances.cluster_ratio

    def standard_errors(self, random: np.random.Generator, count: int) -> Floats:
        return random.standard_normal(count)

    def area_effects(self, random: np.random.Generator) -> Floats:
        return self.regression.draw_effects(random, self.m)


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedMixed(FittedRegression):
    regression: MixedRegression

    error_terms: ErrorTerms | None = None
    """Found with the first fit. A bootstrap replicate has no use for its own."""

    @classmethod
    def of(cls, setup: RegressionSetup, data: ModelData, runner: Runner, first: Self | None = None) -> Self:
        fitted = super().of(setup, data, runner, first)
        if first is not None:
            return fitted
        return replace(fitted, error_terms=fitted.regression.error_terms(data, fitted.frame, runner.step(1.0, 1.0)))

    @property
    def terms(self) -> ErrorTerms:
        assert self.error_terms is not None
        return self.error_terms

    def level_variances(self) -> Floats:
        return self.regression.effect_variances(self.frame)

    def bootstrap_noise(self) -> NormalNoise:
        return NormalNoise(self.regression, self.data.m)

    def mean_errors(self, runner: Runner) -> MeanErrors:
        data = self.data
        if self.options.mse == "published" and not data.has_clusters and data.regression_weights is None:
            return published.prasad_rao(self.data, self.terms, self.regression.sigma2_e)
        return self.linear.error_weights(adjusted=False).in_one_pass(self._errors_from, runner)

    def _errors_from(self, weights: LinearWeights) -> MeanErrors:
        regression = self.regression
        if self.options.mse == "conditional":
            return published.conditional(
                self.linear,
                weights,
                unshrinking=self.predictions.mean_residuals,
                leverage=self.df.unit if self.df.centred else np.zeros(len(self.data.y)),
                effect_variances=self.level_variances(),
            )
        effect_error = regression.effect_error(self.terms, weights)
        if self.options.mse == "published":
            return published.model_based(
                weights, effect_error, self.terms.g3, regression.sigma2_e, regression.variances.cluster_ratio
            )
        bias = regression.smoothing_bias(self.linear, weights, self.terms)
        return corrected.mixed(self.linear, weights, effect_error, self.terms.g3, bias)

    def errors(self, names: Sequence[str], estimates: Figures, runner: Runner) -> Errors:
        errors = super().errors(names, estimates, runner)
        errors = replace(errors, parameters=self.terms.parameters, messages=[*errors.messages, *self.terms.messages])
        if self.options.mse == "published":
            return replace(errors, area_columns=self.regression.published_columns(self.data, self.terms))
        return errors


class MixedModel(LinearModel):
    needs = Needs(two_sampled_areas=True)
    fixed_options = {"predictor": "plugin"}
    fitted_class = FittedMixed
