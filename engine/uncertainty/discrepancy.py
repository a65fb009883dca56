"""How far an indicator errs because the area's distribution is not the one that the model gives it.

Smearing takes the residuals to be alike for all of an area's units. The sample can check that. With g the indicator's
influence function, the area's mean of g(y) less the model's own expectation of it estimates the indicator's error, as
in a one-step estimator. One area's check is noisy, so the checks are pooled by empirical Bayes (Fay and Herriot 1979),
in units of each area's standard deviation of g. The expected squared error is then added to the MSE.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats
from engine.data.transform import Transform
from engine.indicators.weighted_values import WeightedValues
from engine.uncertainty.variance_function import moment_ratio

_MOST_RESIDUALS = 300
_FEWEST_AREAS = 5


@dataclass(frozen=True, kw_only=True)
class AreaSample:
    """An area's sampled units, and the residuals that the model adds to their predictions, on the model's scale."""

    y: Floats
    fitted: Floats
    shares: Floats
    residuals: Floats
    residual_shares: Floats
    own_weight: float
    """The weight of the area's own residuals among those."""


@dataclass(frozen=True)
class Check:
    error: float
    unit_variance: float
    """Of what each unit adds to the error."""

    @classmethod
    def of(
        cls, sample: AreaSample, influence: Callable[[Floats], Floats], gradient: float, transform: Transform
    ) -> Check:
        """``gradient`` is the indicator's slope in the area's level, whose error the MSE holds already."""
        residuals = sample.residuals
        shares = sample.residual_shares
        if len(residuals) > _MOST_RESIDUALS:
            residuals = WeightedValues.of(residuals, shares).bin_means(_MOST_RESIDUALS)
            shares = np.full(_MOST_RESIDUALS, 1 / _MOST_RESIDUALS)
        own = sample.y - sample.fitted
        gaps = (
            influence(transform.inverse(sample.y))
            - influence(transform.inverse(sample.fitted[:, None] + residuals)) @ shares
        )
        error = sample.shares @ gaps - gradient * (sample.shares @ own - shares @ residuals)

        # The model has taken up the area's level, and as much of its shape as it has from the area's own residuals.
        some = sample.fitted[:: 1 + len(own) // _MOST_RESIDUALS]
        by_residual = influence(transform.inverse(own[:, None] + some)).mean(axis=1)
        left = gaps - sample.own_weight * by_residual - (1 - sample.own_weight) * gradient * own
        return cls(float(error), float(np.var(left, ddof=1)))


def squared_discrepancies(errors: Floats, unit_variances: Floats, effective_sizes: Floats, scales: Floats) -> Floats:
    """Return each area's expected squared error. ``errors`` is NaN where an area has no check of its own."""
    checked = np.isfinite(errors) & (scales > 0)
    if np.count_nonzero(checked) < _FEWEST_AREAS:
        return np.zeros(len(scales))
    scores = errors[checked] / scales[checked]
    sizes = effective_sizes[checked]
    noise = np.average(unit_variances[checked] / scales[checked] ** 2, weights=sizes) / sizes + 1e-300
    between = moment_ratio(scores - np.average(scores, weights=sizes), noise, np.ones(len(scores)))
    common = np.average(scores, weights=1 / (noise + between))
    shrinkage = between / (between + noise)
    squares = np.full(len(scales), common**2 + between)
    squares[checked] = (common + shrinkage * (scores - common)) ** 2 + shrinkage * noise
    return squares * scales**2
