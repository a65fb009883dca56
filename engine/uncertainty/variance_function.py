"""The variance of a unit about its area's level: a function of its fitted value, times a factor for its area.

Residuals are too small, because the fit follows them, so each is divided by the sum of squares of its row of I - H
(Chandra et al. 2010, eq. 14). An area's own factor rests on few units, so it is shrunk towards 1 by as much as the
areas are alike (Smyth 2004).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, ndtri, zeta

from engine.arrays import Floats
from engine.data.model_data import ModelData
from engine.parallel.runner import Runner
from engine.uncertainty.linear_weights import LinearWeights

_KNOTS = 33
_UNITS_A_TERM = 30
_MANY_AREAS = 500
_ABOUT_ONE = 0.9
"""Among many areas, those of two units have a hair more or less than one degree of freedom, and all of them count."""


def effective_sample_sizes(data: ModelData, shares: Floats) -> Floats:
    """Return Kish's 1 / sum(shares**2) for each area, and 0 where there is no sample."""
    return data.is_sampled / np.maximum(data.area_sums(shares**2), 1e-300)


@dataclass(frozen=True)
class ResidualDegreesOfFreedom:
    """How much of each unit's and each area's variance survives in residuals that are centred in their area."""

    unit: Floats
    area: Floats
    centred: bool
    """False when no area has two units, so that nothing would survive centring."""

    @classmethod
    def of_fit(
        cls, mean_fit: LinearWeights, leverage: Floats, shares: Floats, runner: Runner
    ) -> ResidualDegreesOfFreedom:
        """``mean_fit`` gives each area's mean fitted value. ``leverage`` sums the squares in each row of I - H."""
        data = mean_fit.data
        in_mean_residual = mean_fit.of_residuals(shares).in_one_pass(LinearWeights.variance, runner)
        return cls._of(data, np.maximum(leverage, 0.0), in_mean_residual, shares)

    @classmethod
    def of_outcomes(cls, data: ModelData, shares: Floats) -> ResidualDegreesOfFreedom:
        """Return those of the outcomes themselves, with no regression."""
        return cls._of(data, np.ones(len(data.y)), data.area_sums(shares**2), shares)

    @classmethod
    def _of(
        cls, data: ModelData, leverage: Floats, in_mean_residual: Floats, shares: Floats
    ) -> ResidualDegreesOfFreedom:
        if data.sample_sizes.max() == 1:
            return cls(leverage, data.area_sums(leverage), centred=False)
        before_centring = data.area_sums(shares * leverage)
        kept = np.maximum(1 - in_mean_residual / np.maximum(before_centring, 1e-12), 0.0)
        kept[data.sample_sizes < 2] = 0.0
        area = before_centring * kept * effective_sample_sizes(data, shares)
        return cls(leverage * kept[data.sample.area], area, centred=True)


@dataclass(frozen=True)
class VarianceFunction:
    """Var(e_i) = v(level_i) c_j, with c_j = (d_j own_j + nu) / (d_j + nu) and d_j the area's degrees of freedom."""

    knots: Floats
    variances: Floats
    """v, at the knots."""
    area_levels: Floats
    """What each area adds to a prediction to give a unit's level: its mean residual."""
    area_factors: Floats
    """c_j. It is 1 where the area has no sample."""
    prior_df: float
    """nu, the degrees of freedom that the pooled variance is worth to an area."""
    unit_variances: Floats
    """Of each sampled unit, its area's factor included."""
    standardised_residuals: Floats
    """Those of all areas, sorted, with mean 0 and variance 1."""

    def at(self, levels: Floats) -> Floats:
        return np.interp(levels, self.knots, self.variances)

    @classmethod
    def of(
        cls, data: ModelData, fitted: Floats, residuals: Floats, shares: Floats, df: ResidualDegreesOfFreedom
    ) -> VarianceFunction:
        area = data.sample.area
        area_levels = data.area_sums(shares * residuals) if df.centred else np.zeros(data.m)
        centred = residuals - area_levels[area]
        levels = fitted + area_levels[area]
        knots, variances = _gamma_regression(levels, centred**2, df.unit)
        pooled = np.interp(levels, knots, variances)
        weights = shares * data.sample_sizes[area]
        expected_squares = np.maximum(data.area_sums(weights * df.unit * pooled), 1e-300)
        own_factors = data.area_sums(weights * centred**2) / expected_squares
        prior_df = prior_degrees_of_freedom(own_factors, df.area)
        factors = (df.area * own_factors + prior_df) / (df.area + prior_df)
        unit_variances = pooled * factors[area]
        usable = df.unit > 0.01
        scores = np.sort(centred[usable] / np.sqrt(df.unit * unit_variances)[usable])
        return cls(knots, variances, area_levels, factors, prior_df, unit_variances, _standardised(scores))


def _standardised(scores: Floats) -> Floats:
    if not len(scores) or not scores.std():
        return np.zeros(1)
    return (scores - scores.mean()) / scores.std()


def _gamma_regression(levels: Floats, squares: Floats, exposure: Floats) -> tuple[Floats, Floats]:
    """Fit E(squares) = exposure v, with log v a quadratic in the level's normal score. Return knots, and v at them.

    Scores suit outcomes of any sign and shape, and the function stays flat beyond the sample's range.
    """
    orders = (np.arange(_KNOTS) + 0.5) / _KNOTS
    knots, tie = np.unique(np.quantile(levels, orders), return_inverse=True)
    scores = np.bincount(tie, ndtri(orders)) / np.bincount(tie)
    pooled = max(squares.sum() / max(exposure.sum(), 1e-9), 1e-200)
    terms = int(np.clip(exposure.sum() // _UNITS_A_TERM, 1, min(3, len(knots))))
    Z = np.vander(np.interp(levels, knots, scores), terms, increasing=True)
    ridge = np.diag([1e-9, 1.0, 1.0][:terms])
    information = (Z.T * exposure) @ Z + ridge
    beta = np.zeros(terms)
    for _ in range(50 if terms > 1 and squares.any() else 0):
        gradient = Z.T @ (squares / pooled * np.exp(-Z @ beta) - exposure) - ridge @ beta
        step = np.linalg.solve(information, gradient)
        beta += step / max(1.0, np.abs(step).max())
        if np.abs(step).max() < 1e-9:
            break
    log_variances = np.vander(scores, terms, increasing=True) @ beta
    return knots, pooled * np.exp(np.clip(log_variances, -14.0, 14.0))


def prior_degrees_of_freedom(own_factors: Floats, area_df: Floats) -> float:
    """Solve trigamma(nu / 2) = the variance of the areas' log factors beyond chance (Smyth 2004, section 6.2)."""
    most = max(float(area_df.sum()) / 3, 1.0)
    least_df = _ABOUT_ONE if len(area_df) > _MANY_AREAS else 1.0
    usable = (area_df >= least_df) & (own_factors > 1e-8)
    if usable.sum() < 3:
        return most
    half_df = area_df[usable] / 2
    logs = np.log(own_factors[usable]) - digamma(half_df) + np.log(half_df)
    excess = float(np.var(logs, ddof=1) - zeta(2, half_df).mean())
    candidates = np.geomspace(max(most, 2.0) / 2, 0.5, 200)
    return min(2 * float(np.interp(excess, zeta(2, candidates), candidates)), most)


def moment_ratio(errors: Floats, noise: Floats, exposure: Floats) -> float:
    """Solve E(errors**2) = noise + ratio exposure by weighted moments, renewing the weights in damped steps."""
    ratio = float(np.mean(errors**2 / exposure))
    for _ in range(100):
        weights = exposure / (noise + ratio * exposure) ** 2
        proposed = max(float(weights @ (errors**2 - noise) / (weights @ exposure)), 0.0)
        last = ratio
        ratio = 0.5 * last + 0.5 * proposed
        if abs(ratio - last) < 1e-10 * (1 + ratio):
            break
    return ratio
