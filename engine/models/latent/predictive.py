"""An area's proportion or mean count, from the predictive distribution of its unsampled units' total.

All of an area's units share an uncertain shift of their linear predictors. Given the shift, their total is close to
normal on the family's stabilised scale. The figure is a finite population's, so it is a whole number of events, and can
be 0.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from engine.arrays import Floats
from engine.cancelling import stop_if_cancelled
from engine.data.family import LinkFamily
from engine.data.model_data import ModelData
from engine.models.latent.mode import Outcomes
from engine.uncertainty.intervals import UPPER_TAIL, Limits

_SCORES = np.linspace(-8.0, 8.0, 41)
_BISECTIONS = 30


@dataclass(frozen=True, eq=False)
class Shifts:
    """The posterior of each area's shift, as (m, G) nodes and their chances."""

    nodes: Floats
    chances: Floats

    @classmethod
    def normal(cls, variances: Floats) -> Shifts:
        densities = np.exp(-(_SCORES**2) / 2)
        nodes = np.sqrt(np.maximum(variances, 1e-20))[:, None] * _SCORES
        return cls(nodes, np.broadcast_to(densities / densities.sum(), nodes.shape))

    @classmethod
    def of(cls, data: ModelData, outcomes: Outcomes, eta: Floats, variances: Floats, loadings: Floats) -> Shifts:
        """Correct Laplace's normal posterior by the exact likelihood of the area's own units.

        A shift moves each of those by its loading. With independent area effects and no clusters, this is exact. It
        matters most where a sample has no event, and so bounds the effect on one side alone.
        """
        nodes = cls.normal(variances).nodes
        at_mode = outcomes.log_likelihoods(eta)
        score, curvature, _ = outcomes.derivatives(eta)
        log_chances = np.empty_like(nodes)
        for node, z in enumerate(_SCORES):
            move = loadings * nodes[data.sample.area, node]
            remainder = outcomes.log_likelihoods(eta + move) - at_mode - score * move + curvature * move**2 / 2
            log_chances[:, node] = data.area_sums(remainder) - z**2 / 2
        chances = np.exp(log_chances - log_chances.max(axis=1, keepdims=True))
        return cls(nodes, chances / chances.sum(axis=1, keepdims=True))

    def expected(self, values: Floats) -> Floats:
        return (self.chances * values).sum(axis=1)

    def times(self, factors: Floats) -> Shifts:
        return replace(self, nodes=self.nodes * factors[:, None])

    @property
    def variances(self) -> Floats:
        return self.expected((self.nodes - self.expected(self.nodes)[:, None]) ** 2)

    def widened(self, added: Floats) -> Shifts:
        """Return the nodes stretched about their mean, so that their variance gains so much."""
        means = self.expected(self.nodes)[:, None]
        stretch = np.sqrt(1 + added / np.maximum(self.variances, 1e-100))
        return replace(self, nodes=means + (self.nodes - means) * stretch[:, None])


@dataclass(frozen=True)
class UnitPredictors:
    eta: Floats
    variances: Floats | float
    """Of each unit's predictor, apart from its area's shift."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Predictive:
    data: ModelData
    family: LinkFamily
    frame: UnitPredictors
    sample: UnitPredictors
    """Predicted as the frame's units are, to be taken out of their total."""
    shifts: Shifts

    @cached_property
    def _nonsampled_means(self) -> Floats:
        """(m, G): the expected mean of each area's unsampled units, at each shift."""
        data = self.data
        by_node = []
        for shift in self.shifts.nodes.T:
            stop_if_cancelled()
            frame = self.family.mean(self.frame.eta + shift[data.frame.area], self.frame.variances)
            sample = self.family.mean(self.sample.eta + shift[data.sample.area], self.sample.variances)
            by_node.append(data.nonsampled_means(data.frame_means(frame)[:, None], sample[:, None]))
        return np.clip(np.hstack(by_node), *self.family.possible_range(data.y))

    def _with_sample(self, nonsampled_means: Floats) -> Floats:
        return self.data.sampled_part(self.data.y) + (1 - self.data.sampling_fraction) * nonsampled_means

    @property
    def means(self) -> Floats:
        return self._with_sample(self.shifts.expected(self._nonsampled_means))

    @cached_property
    def nonsampled_units(self) -> Floats:
        """The number of equal units whose mean would vary as that of the area's unsampled ones does."""
        data = self.data
        return np.maximum((1 - data.sampling_fraction) ** 2 / np.maximum(data.nonsampled_variance_factor, 1e-300), 1.0)

    @cached_property
    def _inflation(self) -> Floats:
        """What overdispersion multiplies the variance of the area's total by."""
        unit_means = self.family.mean(self.frame.eta)
        unevenness = self.data.frame_means(unit_means**2) / np.maximum(self.data.frame_means(unit_means) ** 2, 1e-300)
        return 1 + self.family.overdispersion * unevenness[:, None] * self._nonsampled_means

    @property
    def mse(self) -> Floats:
        means = self._nonsampled_means
        chance = self.family.variance(means) * self._inflation / self.nonsampled_units[:, None]
        spread = (means - self.shifts.expected(means)[:, None]) ** 2
        return (1 - self.data.sampling_fraction) ** 2 * self.shifts.expected(spread + chance)

    def _quantile(self, order: float) -> Floats:
        centres = self.family.stabilised(self._nonsampled_means)
        # Each node stands for the stretch of shifts about it.
        variances = self._inflation / (4 * self.nonsampled_units[:, None]) + (np.gradient(centres, axis=1) / 2.5) ** 2
        deviations = np.sqrt(variances)
        low = (centres - 3 * deviations).min(axis=1)
        high = np.where(self.shifts.chances > 1e-4, centres + 3 * deviations, 0.0).max(axis=1)
        for _ in range(_BISECTIONS):
            stop_if_cancelled()
            middle = (low + high) / 2
            is_below = self.shifts.expected(ndtr((middle[:, None] - centres) / deviations)) < order
            low = np.where(is_below, middle, low)
            high = np.where(is_below, high, middle)
        return self._whole(self.family.unstabilised(high))

    def _whole(self, means: Floats) -> Floats:
        """Round down to a whole number of the rarer answer, which is where the exact quantile of a small total lies."""
        units = self.nonsampled_units
        most = self.family.possible_range(self.data.y)[1]
        events = np.floor(means * units) / units
        return (
            events
            if np.isinf(most)
            else np.where(means <= most / 2, events, most - np.floor((most - means) * units) / units)
        )

    def limits(self, estimates: Floats) -> Limits:
        """Return the 95% limits, which always hold the estimate."""
        lower = self._with_sample(self._quantile(1 - UPPER_TAIL))
        upper = self._with_sample(self._quantile(UPPER_TAIL))
        return np.minimum(lower, estimates), np.maximum(upper, estimates)
