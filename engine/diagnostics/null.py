"""A fitted random-intercept model, and samples simulated from it, against which the survey is tested."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.arrays import Floats, Ints
from engine.data.model_data import ModelData
from engine.diagnostics.random_streams import DRAWS, RandomStreams
from engine.numerics.mixed import Mixed, fit_mixed

DRAW_COUNT = 499


@dataclass(frozen=True)
class Null:
    """y = X beta + S gamma + Z v + e. The basis is [X S], and S may be empty."""

    data: ModelData
    basis: Floats
    model: Mixed

    @classmethod
    def of(cls, data: ModelData, surface: Floats | None = None) -> "Null":
        basis = data.sample.X if surface is None else np.column_stack([data.sample.X, surface])
        splines = basis.shape[1] - data.sample.X.shape[1]
        return cls(data, basis, fit_mixed(basis, data.y, data.bounds, splines=splines))

    @cached_property
    def pull(self) -> Floats:
        """The share of an area's sum of residuals that goes to its effect."""
        return self.model.area_ratio / (1 + self.model.area_ratio * self.data.sample_sizes)

    @cached_property
    def _within(self) -> Floats:
        return self.basis - self.model.absorbed[self.data.sample.area]

    def residuals(self, outcomes: Floats) -> Floats:
        """P y for each column y: what is left after the fit and the predicted effects, at the fitted variances."""
        left = outcomes - self._within @ (self.model.covariance @ (self._within.T @ outcomes))
        left -= (self.pull[:, None] * self.data.area_sums(outcomes))[self.data.sample.area]
        return left

    @cached_property
    def marginal(self) -> Floats:
        """Residuals that still hold the area effects."""
        return self.data.y - self.basis @ self.model.beta

    @cached_property
    def errors(self) -> Floats:
        """Unit residuals, each divided by the root of its entry of P, so that it has the variance of e."""
        area = self.data.sample.area
        kept = 1 - self.pull[area] - np.einsum("ua,ua->u", self._within @ self.model.covariance, self._within)
        left = self.marginal - self.model.effects[area]
        return np.where(kept > 1e-8, left / np.sqrt(np.maximum(kept, 1e-8)), 0.0)

    def outcomes(self, chance: RandomStreams) -> Floats:
        """(n, 1 + draws): the survey and then the simulated samples, all less the fixed part.

        Effects are normal. Each unit keeps the size of its own error and takes a random sign (a wild bootstrap), so
        that unequal variances and outliers are part of the null. Units at one site share a sign, which keeps their
        likeness in it too. Every null gets the same signs and area draws.
        """
        data, model, random = self.data, self.model, chance.stream(DRAWS)
        p, sampled = data.sample.X.shape[1], np.count_nonzero(data.sample_sizes)
        drawn = chance.signs(random, 1 + DRAW_COUNT, _sites(data))
        drawn *= self.errors[:, None]
        effects = np.sqrt(model.sigma2_u) * random.standard_normal((sampled, 1 + DRAW_COUNT))
        drawn += effects[chance.areas[data.sample.area]]
        if model.spline_ratio:
            bends = random.standard_normal((self.basis.shape[1] - p, 1 + DRAW_COUNT))
            drawn += self.basis[:, p:] @ (np.sqrt(model.spline_ratio * model.sigma2_e) * bends)
        drawn[:, 0] = data.y - data.sample.X @ model.beta[:p]
        return drawn


def _sites(data: ModelData) -> Ints:
    """Numbers the places within areas, such as villages or plots that are visited twice.

    Where a place is its area's only one, the area's effect stands for it, and each unit has a number of its own.
    """
    area, n = data.sample.area, len(data.y)
    places, site = np.unique(np.column_stack([area, data.sample.coords]), axis=0, return_inverse=True)
    several = np.bincount(places[:, 0].astype(int)) > 1
    return np.where(several[area], site.ravel(), n + np.arange(n))


def evidence(statistics: Floats) -> Floats:
    """Rows of statistics that are like chi-squared, on one scale: cube roots, standardised over the columns."""
    roots = np.cbrt(statistics)
    spread = roots.std(axis=-1, keepdims=True)
    varied = spread > 1e-7 * np.abs(roots).max(axis=-1, keepdims=True)
    return (roots - roots.mean(axis=-1, keepdims=True)) / np.where(varied, spread, np.inf)


def simulated_p(statistics: Floats) -> float:
    """The share of columns whose largest evidence is at least the survey's, which is column 0.

    Each simulated sample picks its own strongest row, as the survey does, so the choice cannot spoil the level.
    """
    strongest = evidence(statistics).reshape(-1, statistics.shape[-1]).max(axis=0)
    return float(np.mean(strongest >= strongest[0] - 1e-9))


def score_statistic(scores: Floats) -> Floats:
    """The sum of squares of rows of scores, each divided by its mean square over the columns."""
    squares = scores**2
    means = squares.mean(axis=1, keepdims=True)
    return np.sum(squares / np.where(means > 1e-12 * means.max(), means, np.inf), axis=0)
