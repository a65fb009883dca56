"""From the errors of held-out units to the error of area means.

A held-out unit's error is mostly its own noise, which an area's mean averages away. Judged on it, a model would win
by explaining differences within areas, and would hardly pay for a noisy or biased area level. So errors are averaged
over each area, and the noise that is left in that average is taken out. In a clustered sample, an area's part of
a cluster stands in for the unit.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import erfcx

from engine.arrays import Floats, Ints
from engine.data.design import SurveyDesign
from engine.data.model_data import ModelData
from engine.numerics.search import minimise

_LOG_RATIOS = (-12.0, -6.0, -4.0, -2.0, 0.0, 2.0, 4.0, 12.0)


def _segment_means(data: ModelData, values: Floats) -> Floats:
    shares = data.shares(weighted=True)
    return data.segments.sums(shares * values) / data.segments.sums(shares)


def _one_row_a_segment(data: ModelData) -> ModelData:
    """Return the data with each segment as one unit, at the same sampling fractions."""
    segments = data.segments
    first_units = segments.bounds[:-1]
    return replace(
        data,
        sample=replace(data.sample[first_units], persons=None),
        y=_segment_means(data, data.y),
        design=SurveyDesign(survey_weights=segments.sums(data.shares(weighted=True))),
        population_sizes=data.population_sizes * np.maximum(segments.per_area, 1) / np.maximum(data.sample_sizes, 1),
    )


@dataclass(frozen=True)
class AreaMeanErrors:
    """The mean of some errors in each sampled area."""

    means: Floats
    sampling_variances: Floats
    """An area with one unit takes the pooled variance, or 0 if there is none."""
    pooled_variances: Floats
    """The sampling variances, were the units of every area equally spread."""

    @classmethod
    def of(cls, data: ModelData, errors: Floats) -> AreaMeanErrors:
        if data.has_clusters:
            return cls.of(_one_row_a_segment(data), _segment_means(data, errors))
        sampled = data.is_sampled
        n = data.sample_sizes[sampled]
        shares = data.shares(weighted=True)
        means = data.area_sums(shares * errors)
        squares = (errors - means[data.sample.area]) ** 2
        concentration = data.area_sums(shares**2)[sampled]
        variances = data.area_sums(shares * squares)[sampled] / np.maximum(1 - concentration, 1e-12)
        pooled = np.average(variances, weights=n - 1) if n.max() > 1 else 0.0
        variances[n == 1] = pooled
        factor = concentration * (1 - n / data.population_sizes[sampled])
        return cls(means[sampled], variances * factor, pooled * factor)

    def true_squares(self) -> Floats:
        """Return the expected square of the mean over all the area's units, by empirical Bayes.

        The variance between areas is a moment estimate, moved to its mean given that it cannot be negative.
        """
        excess = self.means**2 - self.sampling_variances
        between = excess.mean()
        standard_error = excess.std(ddof=1) / np.sqrt(len(excess))
        if standard_error > 0:
            between += standard_error * np.sqrt(2 / np.pi) / erfcx(-between / (standard_error * np.sqrt(2)))
        between = max(between, 0.0)
        shrinkage = between / np.maximum(between + self.pooled_variances, 1e-300)
        return (shrinkage * self.means) ** 2 + shrinkage * self.sampling_variances


def _units_kept(data: ModelData, folds: Ints) -> Floats:
    """Return how many of each sampled area's units are left, on average, to predict a held-out one."""
    _, cell, cell_sizes = np.unique(
        data.sample.area * (folds.max() + 1) + folds, return_inverse=True, return_counts=True
    )
    held_together = data.area_sums(data.shares(weighted=False) * cell_sizes[cell])
    return (data.sample_sizes - held_together)[data.is_sampled]


def _variance_ratio(by_unit: AreaMeanErrors, by_area: AreaMeanErrors, kept: Floats) -> float:
    """Return the r at which k units remove a share k r / (1 + k r) of the error that their area has without them."""
    scale = np.hypot(by_area.means, by_area.means.std()) + 1e-300

    def misfit(log_ratio: float) -> float:
        return float(np.sum(((by_unit.means - by_area.means / (1 + kept * np.exp(log_ratio))) / scale) ** 2))

    return float(np.exp(minimise(misfit, _LOG_RATIOS)))


def area_rmse(data: ModelData, by_unit: Floats, by_area: Floats, folds: Ints, adjusted: bool) -> tuple[Floats, Floats]:
    """Return each sampled area's RMSE, and the RMSE b that it would have with no sample.

    An estimate that gives its area's own sample the weight w has the MSE (1 - w)**2 b**2 + w**2 v, where v is the
    sampling variance of the mean error of the units left out. The adjusted predictor has w = 1. Otherwise w is read
    from how much of an area's error goes when only some of its units are left out.
    """
    if data.has_clusters:
        of_segments = (_segment_means(data, by_unit), _segment_means(data, by_area), folds[data.segments.bounds[:-1]])
        return area_rmse(_one_row_a_segment(data), *of_segments, adjusted)
    n = data.sample_sizes[data.is_sampled]
    kept = _units_kept(data, folds)
    units = AreaMeanErrors.of(data, by_unit)
    areas = AreaMeanErrors.of(data, by_area)
    unsampled_mse = areas.true_squares()
    if n.max() == 1:
        return np.sqrt(unsampled_mse * (2 if adjusted else 1)), np.sqrt(unsampled_mse)
    ratio = np.exp(_LOG_RATIOS[-1]) if adjusted else _variance_ratio(units, areas, kept)
    borrowed = (1 - n / data.population_sizes[data.is_sampled]) / (1 + n * ratio)
    # A fold that lies high leaves the rest low, which stretches the errors' spread between folds.
    held = n - kept
    weight_of_each = ratio / (1 + kept * ratio)
    stretch = 1 + ((1 + weight_of_each * held) ** 2 - 1) * (n / held - 1) / np.maximum(n - 1, 1)
    variances = np.where(n > 1, units.sampling_variances / stretch, areas.sampling_variances)
    return np.sqrt(borrowed**2 * unsampled_mse + (1 - borrowed) ** 2 * variances), np.sqrt(unsampled_mse)
