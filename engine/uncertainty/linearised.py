"""Errors of quantiles, poverty measures, the Gini and back-transformed means, from the error of the area's level.

An area is sketched as a small table of predictions by residuals, and each indicator by its influence function on
that table (Deville 1999). The indicator then errs in four ways:

    MSE = level + (1 - f) (slope + shape) + (N - n) / N**2 (variance of the influence between units)

These come from the area's level, the slope of y on its predictions, the shape of the residuals, and the chance in
the area's own unsampled units.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.arrays import Floats
from engine.data.transform import Transform
from engine.indicators.means import AreaPredictor
from engine.indicators.weighted_values import WeightedValues
from engine.uncertainty.discrepancy import AreaSample, Check
from engine.uncertainty.influence import AVERAGES, influence

SKETCHED_PREDICTIONS = 24
_SKETCHED_RESIDUALS = 100
_MOST_SLOPE_MSE = 1 / 3


def sketched_residuals(standardised: Floats) -> Floats:
    return WeightedValues.of(standardised).condensed(_SKETCHED_RESIDUALS)


@dataclass(frozen=True)
class _Outcomes:
    """A table of equally likely outcomes: one row a residual, one column a prediction."""

    table: Floats

    @cached_property
    def _ordered(self) -> Floats:
        return np.sort(self.table, axis=None)

    def influence(self, name: str, threshold: float, y: Floats | None = None) -> tuple[float, Floats]:
        """Return the indicator, and the influence on it of some outcomes: by default the table's own."""
        values = self.table.ravel() if name in AVERAGES else self._ordered
        return influence(name, self.table if y is None else y, values, threshold)


@dataclass(frozen=True, kw_only=True)
class AreaSketch:
    """One area, on the model's scale."""

    predictions: Floats
    residuals: Floats
    transform: Transform
    level_mse: float
    slope_mse: float = 0.0
    """The mean square by which the slope of y on its predictions differs from 1."""
    borrows: bool = False
    """Whether the residuals are pooled ones, so that an error in the level moves the whole distribution."""
    shape_size: float
    """The number of units on which the shape of the residuals rests."""
    sampling_fraction: float
    nonsampled_variance_factor: float

    def _outcomes(self, move: Floats | float) -> _Outcomes:
        return _Outcomes(self.transform.inverse(self.residuals[:, None] + (self.predictions + move)))

    @cached_property
    def _centre(self) -> _Outcomes:
        return self._outcomes(0.0)

    def _gradient(self, cells: Floats) -> float:
        """Return the indicator's slope in the area's level, from the cells' influence."""
        by_residual = cells.mean(axis=1) - cells.mean()
        return float(by_residual @ self.residuals / max(self.residuals @ self.residuals, 1e-300))

    def influence_deviation(self, name: str, threshold: float | None) -> float:
        return float(self._centre.influence(name, threshold or 0.0)[1].std())

    def check(self, name: str, threshold: float | None, sample: AreaSample) -> Check:
        """Set the area's sample against the model's distribution, in the terms of one indicator."""
        line = threshold or 0.0
        gradient = self._gradient(self._centre.influence(name, line)[1])
        return Check.of(sample, lambda y: self._centre.influence(name, line, y)[1], gradient, self.transform)

    def mse(self, names: Sequence[str], threshold: float | None) -> dict[str, float]:
        """Errors of level and slope may be too large for a tangent, so they take three-point Gauss-Hermite sums."""
        line = threshold or 0.0
        lift = np.sqrt(3 * self.level_mse)
        tilt = (self.predictions - self.predictions.mean()) * np.sqrt(3 * min(self.slope_mse, _MOST_SLOPE_MSE))
        lifted = (self._outcomes(-lift), self._outcomes(lift))
        tilted = (self._outcomes(-tilt), self._outcomes(tilt))
        found = {}
        for name in names:
            value, cells = self._centre.influence(name, line)
            by_residual = cells.mean(axis=1) - cells.mean()
            gradient = self._gradient(cells)
            if self.borrows or gradient == 0:
                level = _mean_square_change(lifted, name, line, value)
            else:
                level = gradient**2 * self.level_mse
            slope = _mean_square_change(tilted, name, line, value)
            shape = np.var(by_residual - gradient * self.residuals) / self.shape_size
            chance = self.nonsampled_variance_factor * max(cells.var() - by_residual.var(), 0.0)
            found[name] = level + (1 - self.sampling_fraction) * (slope + shape) + chance
        return found


def _mean_square_change(moved: Sequence[_Outcomes], name: str, threshold: float, value: float) -> float:
    return sum((outcomes.influence(name, threshold)[0] - value) ** 2 / 6 for outcomes in moved)


def excess_slope_variance(predictions: AreaPredictor, unit_variances: Floats) -> float:
    """Return the variance, between areas, of the slope of y on its predictions, by moments from the areas' samples.

    Within an area, y may rise faster or slower than its predictions do, which widens or narrows its distribution.
    """
    data = predictions.data
    mean_fitted = data.area_sums(data.shares(weighted=False) * predictions.fitted)
    centred = predictions.fitted - mean_fitted[data.sample.area]
    squares = data.area_sums(centred**2)
    usable = squares > 1e-12 * data.y.var()
    if not usable.any():
        return 0.0
    noise = data.area_sums(centred**2 * unit_variances)[usable]
    chi_squares = data.area_sums(centred * predictions.residuals)[usable] ** 2 / noise
    return max(float((chi_squares - 1).sum() / (squares[usable] ** 2 / noise).sum()), 0.0)
