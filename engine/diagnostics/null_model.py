"""A fitted random-intercept model, and samples simulated from it, against which the survey is tested."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.arrays import Floats, Ints
from engine.data.model_data import ModelData
from engine.diagnostics.random_streams import DRAWS, RandomStreams
from engine.numerics.mixed import MixedModelFit, fit_mixed

DRAW_COUNT = 499


@dataclass(frozen=True)
class NullModel:
    """The model y = X beta + S gamma + Z u + e, fitted by REML. The basis is [X S], and S may be empty.

    With V the covariance of y over the unit variance, P = V^-1 - V^-1 X (X' V^-1 X)^-1 X' V^-1.
    """

    data: ModelData
    basis: Floats
    fitted: MixedModelFit

    @classmethod
    def of(cls, data: ModelData, surface: Floats | None = None) -> "NullModel":
        basis = data.sample.X if surface is None else np.column_stack([data.sample.X, surface])
        splines = basis.shape[1] - data.sample.X.shape[1]
        return cls(data, basis, fit_mixed(basis, data.y, data.bounds, splines=splines))

    @cached_property
    def _effect_weight(self) -> Floats:
        """The share of an area's sum of residuals that goes to its effect: the shrinkage factor over n."""
        return self.fitted.area_ratio / (1 + self.fitted.area_ratio * self.data.sample_sizes)

    @cached_property
    def _centred_basis(self) -> Floats:
        """The basis less its shrunken area means."""
        return self.basis - self.fitted.absorbed[self.data.sample.area]

    def conditional_residuals(self, outcomes: Floats) -> Floats:
        """Return P y for each column y: what the fit and the predicted effects leave, at the fitted variances."""
        coefficients = self.fitted.covariance @ (self._centred_basis.T @ outcomes)
        residuals = outcomes - self._centred_basis @ coefficients
        residuals -= (self._effect_weight[:, None] * self.data.area_sums(outcomes))[self.data.sample.area]
        return residuals

    @cached_property
    def marginal_residuals(self) -> Floats:
        """The residuals that still hold the area effects."""
        return self.data.y - self.basis @ self.fitted.beta

    @cached_property
    def unit_errors(self) -> Floats:
        """The conditional residuals, each over the root of its entry of P, so that it has the variance of e."""
        area = self.data.sample.area
        leverage = np.einsum("ua,ua->u", self._centred_basis @ self.fitted.covariance, self._centred_basis)
        diagonal = 1 - self._effect_weight[area] - leverage
        residuals = self.marginal_residuals - self.fitted.effects[area]
        return np.where(diagonal > 1e-8, residuals / np.sqrt(np.maximum(diagonal, 1e-8)), 0.0)

    def outcomes(self, streams: RandomStreams) -> Floats:
        """Return (n, 1 + draws): the survey and then the simulated samples, all less the fixed part.

        Effects are normal. Each unit keeps the size of its own error and takes a random sign (a wild bootstrap), so
        that unequal variances and outliers are part of the null. Units at one site share a sign, which keeps their
        likeness in it too. Every null model gets the same signs and area draws.
        """
        data = self.data
        fitted = self.fitted
        p = data.sample.X.shape[1]
        columns = 1 + DRAW_COUNT
        random = streams.stream(DRAWS)

        outcomes = streams.signs(random, columns, _sites(data))
        outcomes *= self.unit_errors[:, None]
        sampled_areas = np.count_nonzero(data.sample_sizes)
        effects = np.sqrt(fitted.sigma2_u) * random.standard_normal((sampled_areas, columns))
        outcomes += effects[streams.areas[data.sample.area]]
        if fitted.spline_ratio:
            surface = self.basis[:, p:]
            gamma = np.sqrt(fitted.spline_ratio * fitted.sigma2_e) * random.standard_normal((surface.shape[1], columns))
            outcomes += surface @ gamma
        outcomes[:, 0] = data.y - data.sample.X @ fitted.beta[:p]
        return outcomes


def _sites(data: ModelData) -> Ints:
    """Number the places within areas, such as villages or plots that are visited twice.

    Where a place is its area's only one, the area's effect stands for it, and each unit has a number of its own.
    """
    area = data.sample.area
    n = len(area)
    places, site = np.unique(np.column_stack([area, data.sample.coords]), axis=0, return_inverse=True)
    has_several = np.bincount(places[:, 0].astype(int)) > 1
    return np.where(has_several[area], site.ravel(), n + np.arange(n))


def normal_scores(statistics: Floats) -> Floats:
    """Put rows of chi-squared-like statistics on one scale: cube roots (Wilson and Hilferty 1931), standardised."""
    roots = np.cbrt(statistics)
    deviation = roots.std(axis=-1, keepdims=True)
    varied = deviation > 1e-7 * np.abs(roots).max(axis=-1, keepdims=True)
    return (roots - roots.mean(axis=-1, keepdims=True)) / np.where(varied, deviation, np.inf)


def simulated_p(statistics: Floats) -> float:
    """Return the share of columns whose largest normal score is at least the survey's, which is column 0.

    Each simulated sample picks its own strongest row, as the survey does, so the choice cannot spoil the level.
    """
    strongest = normal_scores(statistics).reshape(-1, statistics.shape[-1]).max(axis=0)
    return float(np.mean(strongest >= strongest[0] - 1e-9))


def score_statistic(scores: Floats) -> Floats:
    """Return each column's sum of squared scores, each score over its row's mean square."""
    squares = scores**2
    means = squares.mean(axis=1, keepdims=True)
    return np.sum(squares / np.where(means > 1e-12 * means.max(), means, np.inf), axis=0)
