"""The variance of a unit about its area's level: a function of its fitted value, times a factor for its area.

Residuals are too small, because the fit follows them, so each is divided by the sum of squares of its row of I - H.
An area's own factor rests on few units, so it is shrunk towards 1 by as much as the areas are alike (Smyth 2004).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, ndtri, zeta

from engine.arrays import Floats
from engine.data.model_data import ModelData
from engine.smoothers.sweep import Sweep

_KNOTS = 33
_UNITS_A_TERM = 30


@dataclass(frozen=True)
class Freedom:
    """How much of each unit's and area's variance survives in residuals that are centred in their area."""

    unit: Floats
    area: Floats
    centred: bool
    """False when no area has two units, so that nothing would survive centring."""

    @classmethod
    def of(cls, data: ModelData, fitted: Sweep, shares: Floats) -> "Freedom":
        area, leverage, H = data.sample.area, np.maximum(fitted.leverage, 0.0), fitted.weights
        if data.sample_sizes.max() == 1:
            return cls(leverage, data.area_sums(leverage), False)
        own = H[area, np.arange(len(area))]
        of_mean = np.einsum("jn,jn->j", H, H) + data.area_sums(shares * (shares - 2 * own))
        before = data.area_sums(shares * leverage)
        kept = np.where(data.sample_sizes > 1, np.maximum(1 - of_mean / np.maximum(before, 1e-12), 0.0), 0.0)
        effective = 1 / np.maximum(data.area_sums(shares**2), 1e-300)
        return cls(leverage * kept[area], before * kept * effective * (data.sample_sizes > 0), True)


@dataclass(frozen=True)
class Spread:
    levels: Floats
    variances: Floats
    """The variance function, at ``levels``."""
    factors: Floats
    """Of each area; 1 where it has no sample."""
    prior: float
    """The degrees of freedom that the pooled variance is worth to an area."""
    unit: Floats
    """Each sampled unit's variance, its area's factor included."""
    standard: Floats
    """Sorted residuals of all areas, with mean 0 and variance 1."""

    def at(self, levels: Floats) -> Floats:
        return np.interp(levels, self.levels, self.variances)

    @classmethod
    def of(cls, data: ModelData, fitted: Floats, residuals: Floats, shares: Floats, freedom: Freedom) -> "Spread":
        area = data.sample.area
        means = data.area_sums(shares * residuals)[area] * freedom.centred
        centred, levels, weight = residuals - means, fitted + means, shares * data.sample_sizes[area]
        knots, variances = _variance_function(levels, centred**2, freedom.unit)
        typical = np.interp(levels, knots, variances)
        own = data.area_sums(weight * centred**2) / np.maximum(data.area_sums(weight * freedom.unit * typical), 1e-300)
        prior = _prior_freedom(own, freedom.area)
        factors = (freedom.area * own + prior) / (freedom.area + prior)
        unit, usable = typical * factors[area], freedom.unit > 0.01
        standard = np.sort(centred[usable] / np.sqrt(freedom.unit * unit)[usable])
        standard = (standard - standard.mean()) / standard.std() if usable.any() and standard.std() else np.zeros(1)
        return cls(knots, variances, factors, prior, unit, standard)


def _variance_function(levels: Floats, squares: Floats, exposure: Floats) -> tuple[Floats, Floats]:
    """A gamma regression of squared residuals: log variance is a quadratic in the level's normal score.

    Scores suit outcomes of any sign and shape, and the function stays flat beyond the sample's range.
    """
    orders = (np.arange(_KNOTS) + 0.5) / _KNOTS
    knots, group = np.unique(np.quantile(levels, orders), return_inverse=True)
    scores = np.bincount(group, ndtri(orders)) / np.bincount(group)
    pooled = max(squares.sum() / max(exposure.sum(), 1e-9), 1e-200)
    terms = int(np.clip(exposure.sum() // _UNITS_A_TERM, 1, min(3, len(knots))))
    Z = np.vander(np.interp(levels, knots, scores), terms, increasing=True)
    ridge = np.diag([1e-9, 1.0, 1.0][:terms])
    curvature, beta = (Z.T * exposure) @ Z + ridge, np.zeros(terms)
    for _ in range(50 if terms > 1 and squares.any() else 0):
        step = np.linalg.solve(curvature, Z.T @ (squares / pooled * np.exp(-Z @ beta) - exposure) - ridge @ beta)
        beta += step / max(1.0, np.abs(step).max())
        if np.abs(step).max() < 1e-9:
            break
    return knots, pooled * np.exp(np.clip(np.vander(scores, terms, increasing=True) @ beta, -14.0, 14.0))


def _prior_freedom(own: Floats, freedom: Floats) -> float:
    """From how much the areas' log factors vary beyond chance: trigamma(prior / 2) is that excess."""
    most, usable = max(float(freedom.sum()) / 3, 1.0), (freedom >= 1) & (own > 1e-8)
    if usable.sum() < 3:
        return most
    half = freedom[usable] / 2
    logs = np.log(own[usable]) - digamma(half) + np.log(half)
    excess = float(np.var(logs, ddof=1) - zeta(2, half).mean())
    halves = np.geomspace(max(most, 2.0) / 2, 0.5, 200)
    return min(2 * float(np.interp(excess, zeta(2, halves), halves)), most)
