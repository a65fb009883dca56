"""The spatial M-quantile model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import expit, logit

from engine.arrays import Floats
from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.models.linear.estimator import Estimator, Tuning
from engine.models.linear.prediction import predict
from engine.models.mixed.fitted import variance_parameters
from engine.models.mixed.nested_error import NestedErrorEstimator
from engine.models.mixed.smoother import MixedSmoother
from engine.models.mquantile.fitted import M_QUANTILE_OPTIONS, MQuantileModel
from engine.models.mquantile.lines import MQuantileLines, MQuantileRegression
from engine.models.neighbours import neighbour_weights
from engine.models.options import FitOptions
from engine.models.protocol import Needs
from engine.numerics.quantile_lines import QuantileLines
from engine.parallel.runner import Runner

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class SpatialMq(MQuantileModel):
    """logit(q_ij) = x_ij'b + v_j + e_ij, with v = rho W v + u, and theta_j = expit(mean x'b + v_j).

    This is eqs. 3.2 and 3.3 of Salvati, Pratesi, Tzavidis and Chambers (2008). Units are predicted as by Mq.
    """

    name = "spatial-mq"
    label = "Outlier-resistant, shared by neighbours"
    acronym = "Spatial MQ"
    summary = "A robust regression whose area quantiles are smoothed across neighbours."
    needs = Needs(neighbours=True)
    own_options = (*M_QUANTILE_OPTIONS, "method", "contiguity")

    def choose_tuning(self, study: Study, data: ModelData, options: FitOptions, runner: Runner) -> Tuning:
        W, messages = neighbour_weights(study, options.contiguity)
        return Tuning(SpatialMqEstimator(options, W), messages=messages)


@dataclass(frozen=True)
class SpatialMqEstimator(Estimator):
    options: FitOptions
    W: csr_array

    def estimate(self, data: ModelData, runner: Runner) -> SpatialMqRegression:
        lines = MQuantileLines.of(data, self.options)
        grid_lines = lines.at(lines.grid, runner.step(0.0, 0.2))
        orders = lines.place_units(grid_lines)
        of_logits = NestedErrorEstimator(reml=self.options.method == "reml", W=self.W)
        mixed = of_logits.estimate(replace(data, y=logit(orders.q)), runner.step(0.2, 0.7))
        levels = data.frame_means(data.frame.X) @ mixed.smoother.beta + mixed.smoother.effects
        theta = np.clip(expit(levels), lines.grid[0], lines.grid[-1])
        plain = lines.global_regression(orders, theta, runner.step(0.7, 1.0))
        return SpatialMqRegression(
            smoother=plain.smoother,
            parameters=plain.parameters | {"rho": mixed.variances.rho} | variance_parameters(data, mixed.variances),
            messages=[*plain.messages, *mixed.messages],
            coefficients=plain.coefficients,
            theta=theta,
            unit_orders=orders.q,
            grid_lines=grid_lines,
            logit_smoother=mixed.smoother,
        )


@dataclass(frozen=True, kw_only=True)
class SpatialMqRegression(MQuantileRegression):
    grid_lines: QuantileLines
    logit_smoother: MixedSmoother

    def left_out_gain(self, data: ModelData) -> Floats:
        """A left-out area is read at the theta that its neighbours give it, and not at the median."""
        logits = predict(self.logit_smoother, data, data.sample, Runner(), mode="left_out").values
        theta = expit(data.area_sums(logits) / np.maximum(data.sample_sizes, 1))
        orders = np.append(theta, 0.5)
        beta = np.column_stack([np.interp(orders, self.grid_lines.q, term) for term in self.grid_lines.beta.T])
        return np.einsum("ua,ua->u", data.sample.X, beta[data.sample.area] - beta[-1])


MODEL = SpatialMq()
