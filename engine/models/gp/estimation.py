"""From a study to a fitted process: the scale, the search, and the posterior."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from engine.arrays import Floats, Ints
from engine.data.family import LinkFamily
from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.data.transform import IDENTITY, BoxCox, Guarded, Transform
from engine.messages import Message, note
from engine.models.gp.laplace_search import LaplaceSearch
from engine.models.gp.layout import Layout
from engine.models.gp.left_out import LeftOut
from engine.models.gp.likelihood import Units
from engine.models.gp.normal_search import NormalSearch
from engine.models.gp.posterior import Posterior
from engine.models.gp.prior import Prior
from engine.models.gp.regression import (
    LinkRegression,
    NormalRegression,
    robust_noise,
    usual_noise_factors,
    variational_posterior,
)
from engine.models.gp.search import Estimate, usual_start
from engine.models.latent.mode import offsets, sampled_outcomes, sampled_weights
from engine.models.latent.separation import plain_regression
from engine.models.options import FitOptions
from engine.models.scale_choice import in_words, least_shift, on_chosen_scale
from engine.parallel.runner import Runner

_FEWEST_VALUES = 3
_SEARCH_SHARE = 0.65
"""Of the time of the whole regression."""


@dataclass(frozen=True, eq=False)
class _Response:
    """The outcome on any scale, net of the fixed part, in units that keep its likelihood on the outcome's own scale."""

    y: Floats
    shift: float | None
    """None when the scale is given, and ``y`` is on it already."""
    basis: Floats
    """Orthonormal columns that span the design."""
    counted: Ints
    """The units in the likelihood, once for each block that holds them. The Jacobian is theirs alone."""
    unit: float = 1.0

    @classmethod
    def of(cls, data: ModelData, shift: float | None) -> _Response:
        unscaled = cls(data.y, shift, np.linalg.qr(data.sample.X)[0], np.arange(len(data.y)))
        return replace(unscaled, unit=max(float(unscaled(1.0).std()), 1e-9 * float(np.abs(data.y).max()), 1e-100))

    def counting(self, parts: Sequence[Units]) -> _Response:
        return replace(self, counted=np.concatenate([part.rows for part in parts]))

    def scale(self, power: float) -> Transform:
        return IDENTITY if self.shift is None or power == 1 else BoxCox(power, self.shift)

    def factor(self, power: float) -> float:
        """Return what the outcome on the scale is divided by."""
        return self.unit * float(np.exp(np.log(self.scale(power).slope(self.y[self.counted])).mean()))

    def __call__(self, power: float) -> Floats:
        values = self.y
        if self.shift is not None:
            logs = np.log(self.y + self.shift)
            centre = logs[self.counted].mean()
            values = BoxCox(power).forward(np.exp(logs - centre)) * np.exp(centre)
        centred = values - values.mean()
        return (centred - self.basis @ (centred @ self.basis)) / self.unit


def _normal_estimate(
    layout: Layout, response: _Response, factors: Floats, least_gain: float, runner: Runner
) -> Estimate:
    free_power = response.shift is not None
    hyper, power = usual_start(layout.features), None
    for stage in layout.stages(runner):
        parts = stage.parts(hyper)
        before, response = response, response.counting(parts)
        start = None if power is None else (hyper.times((before.factor(power) / response.factor(power)) ** 2), power)
        search = NormalSearch(layout.features, parts, stage.runner, response, factors)
        peak = search.peak(start, free_power=free_power, least_gain=least_gain)
        hyper, power = search.parameters(peak)
    estimate = search.estimate(peak)
    return replace(estimate, hyper=estimate.hyper.times(response.factor(estimate.power) ** 2))


def normal_regression(study: Study, data: ModelData, options: FitOptions, runner: Runner) -> NormalRegression:
    """The process's own likelihood chooses a Box-Cox power, since one with no surfaces would take them for skewness."""
    can_return = data.has_unit_frame and len(np.unique(data.y)) >= _FEWEST_VALUES
    free_power = options.transform in ("auto", "box-cox") and can_return and not study.log_outcome
    messages: list[Message] = []
    if not free_power:
        data, messages = on_chosen_scale(study, data, "none" if options.transform == "auto" else options.transform)
    layout = Layout.of(data, options.shortcuts)
    factors = usual_noise_factors(data, sampled_weights(data))
    step = runner.step(0.0, _SEARCH_SHARE, "Estimating the variances and ranges")
    least_gain = np.log(len(data.y)) / 2 if options.transform == "auto" else 0.0  # as in the BIC
    response = _Response.of(data, least_shift(data.y) if free_power else None)
    estimate = _normal_estimate(layout, response, factors, least_gain, step)
    scale = response.scale(estimate.power)
    if not scale.is_linear:
        data = replace(data, y=scale.forward(data.y), transform=Guarded(scale, float(study.sample.y.max())))
        messages = [note("scale_chosen", f"The likelihood chose the scale {in_words(scale, study.outcome)}.")]
    step = runner.step(_SEARCH_SHARE, 0.92, "Fitting the surfaces")
    posterior, beta = normal_posterior(data, layout.prior(estimate.hyper), step)
    return NormalRegression(
        data=data,
        layout=layout,
        estimate=estimate,
        posterior=posterior,
        beta=beta,
        messages=messages,
        usual_factors=factors,
        left_out=LeftOut.of(posterior, runner.step(0.92, 1.0, "Leaving out each area")),
    )


def normal_posterior(
    data: ModelData, prior: Prior, runner: Runner, outlier_weights: Floats | None = None
) -> tuple[Posterior, Floats]:
    """Return the process about a plain regression, and that regression's coefficients. Outliers are found, or given."""
    level = data.y.mean()
    beta = np.linalg.lstsq(data.sample.X, data.y - level)[0]
    beta[0] += level
    z = data.y - data.sample.X @ beta
    usual = prior.hyper.noise * usual_noise_factors(data, sampled_weights(data))
    noise = robust_noise(prior, z, usual, runner.step(0.0, 0.6)) if outlier_weights is None else usual / outlier_weights
    return Posterior.of(prior, 1 / noise, z, runner.step(0.6, 0.8)).refined(runner.step(0.8, 1.0)), beta


def link_regression(data: ModelData, family: LinkFamily, options: FitOptions, runner: Runner) -> LinkRegression:
    layout = Layout.of(data, options.shortcuts)
    plain = plain_regression(sampled_outcomes(data, family), data.sample.X, offsets(data.sample))
    offset = offsets(data.sample) + data.sample.X @ plain.beta
    step = runner.step(0.0, _SEARCH_SHARE, "Estimating the variances and ranges")
    start = None
    for stage in layout.stages(step):
        parts = stage.parts(start or usual_start(layout.features))
        search = LaplaceSearch(layout.features, parts, stage.runner, plain.outcomes, offset)
        peak = search.peak(start)
        start, _ = search.parameters(peak)
    estimate = search.estimate(peak)
    step = runner.step(_SEARCH_SHARE, 1.0, "Fitting the surfaces")
    posterior, outcomes = variational_posterior(layout.prior(estimate.hyper), search.outcomes, offset, step)
    return LinkRegression(
        data=data,
        layout=layout,
        estimate=estimate,
        posterior=posterior,
        beta=plain.beta,
        messages=plain.messages,
        outcomes=outcomes,
        offset=offset,
    )
