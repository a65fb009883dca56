"""Every indicator of every area, by adding residuals to the predictions for its units."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.arrays import Flags, Floats
from engine.cancelling import stop_if_cancelled
from engine.data.model_data import ModelData
from engine.indicators.back_transformation import smeared, with_variance_added
from engine.indicators.distribution import AreaDistribution, by_area
from engine.indicators.means import AreaPredictor
from engine.indicators.names import Figures
from engine.indicators.weighted_values import NO_VALUES, WeightedValues
from engine.parallel.runner import Runner

FEWEST_RESIDUALS = 5
"""An area with fewer sampled units borrows the pooled residuals."""
POOL_WORTH = 100
"""The units that the pooled residuals are worth to an area, on a transformed scale."""
_POOLED_BINS = 200


def census_distribution(data: ModelData, area: int) -> AreaDistribution:
    rows = data.sample_rows(area)
    return AreaDistribution.known(data.y[rows], data.sample_mass[rows], data.transform)


def with_census_means(data: ModelData, means: Floats) -> Floats:
    """Return the means, with the observed one for each area that is fully sampled."""
    return np.where(data.is_census, data.sampled_part(data.transform.inverse(data.y)), means)


@dataclass(frozen=True, eq=False, kw_only=True)
class Smearing:
    """The residuals that each area adds to its predictions. Their mean is what an unsampled unit gains."""

    predictions: AreaPredictor
    residuals: Floats
    """Of the sampled units, about predictions that are made as the frame's are."""
    levels: Floats
    """The mean that each area's residuals are given."""
    borrows: Flags
    """The areas that take the pooled residuals in place of their own."""
    own_weights: Floats
    """The weight that each of the other areas gives its own residuals, beside the pooled ones."""
    pooled: Floats
    """The sorted residuals of all areas, with mean 0 and variance 1."""
    deviations: Floats
    """Each area's unit standard deviation, to which the pooled residuals are scaled."""

    @cached_property
    def _own_means(self) -> Floats:
        return self.predictions.data.area_sums(self.predictions.shares * self.residuals)

    @cached_property
    def _pooled_bins(self) -> Floats:
        return WeightedValues.of(self.pooled).condensed(_POOLED_BINS)

    def _own_residuals(self, area: int) -> tuple[Floats, Floats]:
        """The adjusted predictor takes them as they stand. The others centre them, and widen them again."""
        rows = self.predictions.data.sample_rows(area)
        own = self.residuals[rows]
        shares = self.predictions.shares[rows]
        if self.predictions.predictor == "adjusted":
            return own + (self.levels[area] - self._own_means[area]), shares
        return self.levels[area] + (own - self._own_means[area]) * np.sqrt(len(own) / (len(own) - 1)), shares

    def area_residuals(self, area: int) -> tuple[Floats, Floats]:
        """Return the area's residuals and their shares."""
        weight = 0.0 if self.borrows[area] else self.own_weights[area]
        if weight == 1:
            return self._own_residuals(area)
        pooled = self.levels[area] + self.deviations[area] * self._pooled_bins
        pooled_shares = np.full(len(pooled), (1 - weight) / len(pooled))
        if weight == 0:
            return pooled, pooled_shares
        own, shares = self._own_residuals(area)
        return np.append(own, pooled), np.append(weight * shares, pooled_shares)

    def means(self, level_variances: Floats) -> Floats:
        """Return the area means on the outcome's scale. The sampled units count as they were observed."""
        data = self.predictions.data
        frame = np.empty(len(data.frame))
        sample = np.empty(len(data.y))
        for area in range(data.m):
            stop_if_cancelled()
            residuals, shares = self.area_residuals(area)
            residuals = with_variance_added(residuals, shares, level_variances[area])
            units = data.frame_rows(area)
            sampled = data.sample_rows(area)
            predictions = np.append(self.predictions.predicted[units], self.predictions.fitted[sampled])
            outcomes = smeared(data.transform, predictions, residuals, shares)
            frame[units], sample[sampled] = np.split(outcomes, [units.stop - units.start])
        return data.frame_means(frame) + data.sampled_part(data.transform.inverse(data.y) - sample)

    @cached_property
    def _unobserved_mass(self) -> Floats | None:
        """The mass of each row of the frame, less that of its sampled units where they are linked."""
        data = self.predictions.data
        mass = data.frame.mass
        if data.frame_row is None:
            return mass
        sampled = np.bincount(data.frame_row, minlength=len(data.frame))
        if mass is None:
            return 1.0 - sampled
        return mass * (1 - sampled / (1.0 if data.frame.counts is None else data.frame.counts))

    def distribution(self, area: int) -> AreaDistribution:
        data = self.predictions.data
        if data.is_census[area]:
            return census_distribution(data, area)
        rows = data.frame_rows(area)
        mass = None if self._unobserved_mass is None else self._unobserved_mass[rows]
        predictions = WeightedValues.of(self.predictions.predicted[rows], mass)
        observed = NO_VALUES if data.frame_row is None else census_distribution(data, area).observed
        return AreaDistribution(predictions, *self.area_residuals(area), observed, data.transform)

    def indicators(self, names: Sequence[str], threshold: float | None, runner: Runner) -> Figures:
        m = self.predictions.data.m
        return by_area(lambda area: self.distribution(area).indicators(names, threshold), names, m, runner)
