"""From the errors of held-out units to the error of area means.

A held-out unit's error is mostly its own noise, which an area's mean averages away. Judged on it, a model would win
by explaining differences within areas, and would hardly pay for a noisy or biased area level. So errors are averaged
over each area, and the noise that is left in that average is taken out.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import erfcx

from engine.arrays import Floats, Ints
from engine.data.model_data import ModelData
from engine.numerics.search import minimise

_LOG_RATIOS = (-12.0, -6.0, -4.0, -2.0, 0.0, 2.0, 4.0, 12.0)


@dataclass(frozen=True)
class AreaMeans:
    """Of some errors, in each sampled area."""

    mean: Floats
    noise: Floats
    """The mean's sampling variance. An area with one unit takes the pooled variance, or 0 if there is none."""
    typical: Floats
    """That variance, were the units of every area equally spread."""

    @classmethod
    def of(cls, data: ModelData, errors: Floats) -> "AreaMeans":
        seen, shares = data.sample_sizes > 0, data.shares(True)
        mean, several = data.area_sums(shares * errors), data.sample_sizes[seen] > 1
        squares = (errors - mean[data.sample.area]) ** 2
        concentration = data.area_sums(shares**2)[seen]
        variance = data.area_sums(shares * squares)[seen] / np.maximum(1 - concentration, 1e-12)
        variance[~several] = pooled = (
            np.average(variance, weights=data.sample_sizes[seen] - 1) if several.any() else 0.0
        )
        factor = concentration * (1 - data.sample_sizes / data.population_sizes)[seen]
        return cls(mean[seen], variance * factor, pooled * factor)

    def true_squares(self) -> Floats:
        """The expected square of the mean over all the area's units, by empirical Bayes.

        The variance between areas is a moment estimate, moved to its mean given that it cannot be negative.
        """
        excess = self.mean**2 - self.noise
        between, error = excess.mean(), excess.std(ddof=1) / np.sqrt(len(excess))
        if error > 0:
            between += error * np.sqrt(2 / np.pi) / erfcx(-between / (error * np.sqrt(2)))
        signal = max(between, 0.0) / np.maximum(max(between, 0.0) + self.typical, 1e-300)
        return (signal * self.mean) ** 2 + signal * self.noise


def _kept(data: ModelData, folds: Ints) -> Floats:
    """For each sampled area, how many of its units are left, on average, to predict a held-out one."""
    _, pair, together = np.unique(data.sample.area * (folds.max() + 1) + folds, return_inverse=True,
                                  return_counts=True)  # fmt: skip
    return (data.sample_sizes - data.area_sums(data.shares(False) * together[pair]))[data.sample_sizes > 0]


def _ratio(by_unit: AreaMeans, by_area: AreaMeans, kept: Floats) -> float:
    """The r at which k units remove a share k r / (1 + k r) of the error that their area has without them."""
    scale = np.hypot(by_area.mean, by_area.mean.std()) + 1e-300

    def misfit(log_ratio: float) -> float:
        return float(np.sum(((by_unit.mean - by_area.mean / (1 + kept * np.exp(log_ratio))) / scale) ** 2))

    return float(np.exp(minimise(misfit, _LOG_RATIOS)))


def area_errors(
    data: ModelData, by_unit: Floats, by_area: Floats, folds: Ints, adjusted: bool
) -> tuple[Floats, Floats]:
    """Each sampled area's RMSE, and the RMSE b that it would have with no sample.

    An estimate that gives its area's own sample the weight w has the MSE (1 - w)^2 b^2 + w^2 v, where v is the
    sampling variance of the mean error of the units left out. The adjusted predictor has w = 1. Otherwise w is read
    from how much of an area's error goes when only some of its units are left out.
    """
    seen, kept = data.sample_sizes > 0, _kept(data, folds)
    counts, units, areas = data.sample_sizes[seen], AreaMeans.of(data, by_unit), AreaMeans.of(data, by_area)
    unsampled = areas.true_squares()
    if counts.max() == 1:
        return np.sqrt(unsampled * (2 if adjusted else 1)), np.sqrt(unsampled)
    ratio = np.exp(_LOG_RATIOS[-1]) if adjusted else _ratio(units, areas, kept)
    borrowed = (1 - counts / data.population_sizes[seen]) / (1 + counts * ratio)
    # A fold that lies high leaves the rest low, which stretches the errors' spread between folds.
    held, each = counts - kept, ratio / (1 + kept * ratio)
    stretch = 1 + ((1 + each * held) ** 2 - 1) * (counts / held - 1) / np.maximum(counts - 1, 1)
    noise = np.where(counts > 1, units.noise / stretch, areas.noise)
    return np.sqrt(borrowed**2 * unsampled + (1 - borrowed) ** 2 * noise), np.sqrt(unsampled)
