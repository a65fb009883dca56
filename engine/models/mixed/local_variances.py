"""The geographically weighted mixed model as a smoother, and the estimation of its two variances."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from engine.arrays import Floats
from engine.data.model_data import ModelData
from engine.models.linear.local_smoother import LocalSmoother
from engine.models.linear.prediction import Mode, Prediction, predict
from engine.numerics import local_mixed
from engine.numerics.kernels import Kernel, PackedSample
from engine.numerics.mixed import VarianceComponents
from engine.numerics.neighbourhoods import Neighbourhood, Neighbourhoods
from engine.numerics.sites import AREA_SQUARES, LocalFits, Sites
from engine.numerics.weighted_mixed import effective_weights
from engine.parallel.runner import Runner

_MOST_ROUNDS = 40
_TOLERANCE = 1e-8
_ROUGH_TOLERANCE = 1e-3
"""Of the ratio's relative change: in an exact fit, and with a truncated kernel."""
_HELD_WITHIN = 0.15
"""Where weights are sparse, REML's allowance for the fit is held until the ratio has moved by this share."""
_FIRST_RATIO = 0.1
_LONGEST_SECANT_STEP = 20.0


@dataclass(frozen=True)
class LocalMixedSmoother(LocalSmoother):
    effects: local_mixed.AreaEffects

    effort = 5.0

    @classmethod
    def of(cls, data: ModelData, kernel: Kernel, synthetic: bool, *, weighted: bool = True) -> LocalMixedSmoother:
        """Its variance ratios start at 0."""
        targets = data.nonsampled_means(data.frame_means(data.frame.X), data.sample.X)
        effects = local_mixed.AreaEffects(data.sample.area, data.segments.of_unit, 0.0, 0.0, not synthetic, targets)
        weights = None
        if weighted and data.regression_weights is not None:
            weights = effective_weights(data.regression_weights, data.sample.area)
        sample = PackedSample.pack(data.sample.X, data.y, data.sample.coords, weights)
        return cls(Neighbourhoods.of(sample, kernel), data.bounds, effects)

    def with_ratios(self, area_ratio: float, cluster_ratio: float = 0.0) -> LocalMixedSmoother:
        return replace(self, effects=self.effects._replace(ratio=float(area_ratio), cluster_ratio=float(cluster_ratio)))

    def solve(self, sites: Sites, mode: Mode, rows: int) -> LocalFits:
        effects = self.effects._replace(predicted=self.effects.predicted and mode == "fitted")

        def solve_near(part: Neighbourhood, sites: Sites, rows: int) -> LocalFits:
            return local_mixed.fit_sites(part, self.kernel, effects, sites, rows)

        return self.around.fit_sites(solve_near, sites, rows, self.effort)


class _Expectations(NamedTuple):
    """What sigma2_u and sigma2_e add to each area's squared mean residual, and to the sum of squares within areas."""

    between: Floats
    within: Floats


def _as_if_known(data: ModelData) -> _Expectations:
    """ML takes the means of the squares as if the local coefficients were known."""
    n = data.sample_sizes[data.is_sampled]
    return _Expectations(np.column_stack([np.ones(len(n)), 1 / n]), np.array([0.0, (n - 1).sum()]))


def _after_the_fit(data: ModelData, fitted: Prediction, equal_shares: Floats, runner: Runner) -> _Expectations:
    """REML allows for the fit of the local coefficients, through I - H."""
    sampled = data.is_sampled
    n = data.sample_sizes[sampled]
    between = fitted.weights.of_residuals(equal_shares).in_one_pass(
        lambda each: np.column_stack([each.area_effect_variance(np.ones(data.m)), each.variance()])[sampled], runner
    )
    totals = np.array([n @ fitted.statistics[sampled, AREA_SQUARES], fitted.leverage.sum()])
    return _Expectations(between, totals - n @ between)


def _scoring_step(data: ModelData, ratio: float, residuals: Floats, expectations: _Expectations) -> VarianceComponents:
    """Return the variances at which the likelihood's two quadratic forms in the residuals equal their means."""
    sampled = data.is_sampled
    between, within = expectations
    means = data.area_sums(residuals) / np.maximum(data.sample_sizes, 1)
    n = data.sample_sizes[sampled]
    precision = n / (1 + ratio * n)
    forms = np.array([precision**2, precision**2 / n])
    observed = forms @ means[sampled] ** 2 + [0.0, np.sum((residuals - means[data.sample.area]) ** 2)]
    expected = forms @ between + [np.zeros(2), within]
    sigma2_u, sigma2_e = np.linalg.lstsq(expected, observed, rcond=1e-12)[0]
    least = 1e-14 * data.y.var()
    if sigma2_u <= 0 or n.max() == 1:
        return VarianceComponents(area_ratio=0.0, sigma2_e=max(observed[1] / max(expected[1, 1], 1e-9), least))
    sigma2_e = max(sigma2_e, 1e-8 * sigma2_u, least)
    return VarianceComponents(area_ratio=sigma2_u / sigma2_e, sigma2_e=sigma2_e)


def estimate_variances(
    data: ModelData, smoother: LocalMixedSmoother, reml: bool, runner: Runner
) -> tuple[VarianceComponents, bool]:
    """Alternate between local coefficients and variances, as the paper does, with secant steps to the fixed point."""
    tolerance = _ROUGH_TOLERANCE if smoother.kernel.cutoff else _TOLERANCE
    ratio = _FIRST_RATIO
    last_ratio = last_move = 0.0
    equal_shares = 1 / data.sample_sizes[data.sample.area]
    expectations = _as_if_known(data)
    renewed_at = np.inf
    held_within = _HELD_WITHIN if smoother.around.is_sparse else 0.0
    for done in range(_MOST_ROUNDS):
        step = runner.step(1 - 0.75**done, 1 - 0.75 ** (done + 1))
        renews = reml and abs(ratio - renewed_at) >= held_within * ratio
        at_ratio = smoother.with_ratios(ratio)
        fitted = predict(
            at_ratio, data, data.sample, step.step(0.0, 0.5), mode="synthetic", with_weights=renews, shares=equal_shares
        )
        if renews:
            expectations = _after_the_fit(data, fitted, equal_shares, step.step(0.5, 1.0))
            renewed_at = ratio
        found = _scoring_step(data, ratio, data.y - fitted.values, expectations)
        move = found.area_ratio - ratio
        if abs(move) <= tolerance * (found.area_ratio + 1e-3):
            return found, True
        stride = 1.0
        if done and last_move != move and found.area_ratio > 0:
            secant = (ratio - last_ratio) / (last_move - move)
            stride = min(secant, _LONGEST_SECANT_STEP) if secant > 0 else 2.0
        last_ratio = ratio
        last_move = move
        ratio = float(max(ratio + move * stride, 0.0))
    return found, False
