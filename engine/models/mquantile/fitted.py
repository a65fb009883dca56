"""What the M-quantile models share: errors that assume no distribution, and a bootstrap from residuals."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from engine.arrays import Floats
from engine.models.linear.fitted import FittedRegression
from engine.models.linear.model import LinearModel
from engine.models.linear.prediction import predict
from engine.models.mquantile.lines import MQuantileRegression
from engine.models.protocol import ModelReport, Offers
from engine.parallel.runner import Runner
from engine.uncertainty import corrected, published
from engine.uncertainty.between_areas import BetweenAreaVariance
from engine.uncertainty.linear_weights import LinearWeights
from engine.uncertainty.mean_errors import MeanErrors

M_QUANTILE_OPTIONS = ("predictor", "huber", "residuals", "crossing", "grid")


@dataclass(frozen=True, kw_only=True)
class ResampledNoise:
    """Unit errors come from the standardised residuals, and area effects from the errors of left-out areas."""

    residuals: Floats
    sample_deviations: Floats
    frame_deviations: Floats
    cluster_ratio: float
    between: BetweenAreaVariance | None
    effect_deviations: Floats

    def standard_errors(self, random: np.random.Generator, count: int) -> Floats:
        return random.choice(self.residuals, count)

    def area_effects(self, random: np.random.Generator) -> Floats:
        m = len(self.effect_deviations)
        if self.between is None:
            return np.zeros(m)
        return random.choice(self.between.standardised_errors, m) * self.effect_deviations


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedMQuantile(FittedRegression):
    regression: MQuantileRegression

    def _effect_variances(self, if_unknown: float) -> Floats:
        return self.linear.pooled_area_variances * (if_unknown if self.between is None else self.between.ratio)

    def mean_errors(self, runner: Runner) -> MeanErrors:
        data = self.data
        fit = self.linear
        adjusted = self.options.predictor != "plugin"
        formula: Callable[[LinearWeights], MeanErrors]
        if self.options.residuals == "population":
            at_median = predict(self.regression.smoother, data, data.sample, runner.step(0.0, 0.0), mode="synthetic")
            formula = partial(published.m_quantile, fit, residuals=data.y - at_median.values)
        elif self.options.mse == "published":
            formula = partial(published.m_quantile, fit, residuals=self.predictions.residuals)
        elif self.options.mse == "conditional":
            formula = partial(
                published.conditional,
                fit,
                unshrinking=np.zeros(data.m),
                leverage=self.sample.leverage,
                effect_variances=self._effect_variances(if_unknown=np.nan),
            )
        else:
            formula = partial(corrected.m_quantile, fit)
            adjusted = True
        return fit.error_weights(adjusted=adjusted).in_one_pass(formula, runner)

    def smearing_levels(self) -> Floats:
        """A robust line passes below a skewed outcome's mean, so an unsampled area adds the mean left-out error."""
        levels = super().smearing_levels()
        if self.between is None:
            return levels
        return np.where(self.is_synthetic, self.between.mean_error * np.sqrt(self.linear.area_variances), levels)

    def level_variances(self) -> Floats:
        """It is negative where pooled residuals are centred on the area's own noisy mean."""
        noise: Floats = np.zeros(self.data.m)
        if self.options.predictor != "plugin":
            noise = self.data.area_sums(self.predictions.shares**2 * self.variance.unit_variances)
        sampled = np.where(self.smearing.borrows, -noise, 0.0)
        return np.where(self.is_synthetic, self._effect_variances(if_unknown=0.0), sampled)

    def bootstrap_noise(self) -> ResampledNoise:
        area = self.data.frame.area
        levels = self.frame.values + self.predictions.adjustments[area]
        within_share = 1.0 if self.clusters is None else self.clusters.within_share
        return ResampledNoise(
            residuals=self.variance.standardised_residuals,
            sample_deviations=np.sqrt(within_share * self.variance.unit_variances),
            frame_deviations=np.sqrt(within_share * self.variance.at(levels) * self.variance.area_factors[area]),
            cluster_ratio=0.0 if self.clusters is None else self.clusters.ratio / within_share,
            between=self.between,
            effect_deviations=np.sqrt(self._effect_variances(if_unknown=0.0)),
        )

    def report(self) -> ModelReport:
        regression = self.regression
        return replace(
            super().report(), area_columns={"theta": regression.theta}, unit_columns={"q": regression.unit_orders}
        )


class MQuantileModel(LinearModel):
    offers = Offers(quantile_orders=True)
    fitted_class = FittedMQuantile
