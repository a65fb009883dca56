"""The errors of a regression's quantiles, poverty and inequality measures, and of its means on another scale."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats
from engine.indicators.distribution import by_area
from engine.indicators.names import Figures
from engine.indicators.smearing import Smearing
from engine.indicators.weighted_values import WeightedValues
from engine.parallel.runner import Runner
from engine.uncertainty.discrepancy import AreaSample, squared_discrepancies
from engine.uncertainty.linearised import SKETCHED_PREDICTIONS, AreaSketch, sketched_residuals

_FEWEST_TO_CHECK = 3


@dataclass(frozen=True, kw_only=True)
class ShapeUncertainty:
    """How well each area's distribution is known, apart from its level."""

    own_sizes: Floats
    """The effective sizes of the areas' samples."""
    pooled_size: float
    """What the pooled residuals are worth to an area that borrows them."""
    excess_slope: float
    """The variance, between areas, of the slope of y on its predictions."""
    prediction_noise: Floats
    """The noise in a local fit's level. Over the variance of its predictions, it is the noise in its slope."""


def indicator_mse(
    smearing: Smearing,
    level_mse: Floats,
    shape: ShapeUncertainty,
    names: Sequence[str],
    threshold: float | None,
    runner: Runner,
) -> tuple[Figures, Figures]:
    """Return the MSEs if the model holds, and what its discrepancy from the sample adds to them."""
    predictions = smearing.predictions
    data = predictions.data
    residuals = sketched_residuals(smearing.pooled)
    shape_sizes = np.where(smearing.borrows, shape.pooled_size, shape.own_sizes)
    mass = data.frame.mass

    def parts(area: int) -> dict[str, float] | None:
        if not np.isfinite(level_mse[area]):
            return None
        rows = data.frame_rows(area)
        units = WeightedValues.of(predictions.predicted[rows], None if mass is None else mass[rows])
        sketched = units.condensed(SKETCHED_PREDICTIONS)
        sketch = AreaSketch(
            predictions=sketched + smearing.levels[area],
            residuals=smearing.deviations[area] * residuals,
            transform=data.transform,
            level_mse=level_mse[area],
            slope_mse=shape.excess_slope + shape.prediction_noise[area] / (sketched.var() + 1e-200),
            borrows=smearing.borrows[area],
            shape_size=shape_sizes[area],
            sampling_fraction=data.sampling_fraction[area],
            nonsampled_variance_factor=data.nonsampled_variance_factor[area],
        )
        found = sketch.mse(names, threshold)
        sample = _area_sample(smearing, area)
        for name in names:
            found[f"{name} scale"] = sketch.influence_deviation(name, threshold)
            if sample is not None:
                check = sketch.check(name, threshold, sample)
                found[f"{name} error"] = check.error
                found[f"{name} variance"] = check.unit_variance
        return found

    found = by_area(
        parts, [name + part for name in names for part in ("", " scale", " error", " variance")], data.m, runner
    )
    added: Figures = {
        name: squared_discrepancies(
            found[f"{name} error"], found[f"{name} variance"], shape.own_sizes, found[f"{name} scale"]
        )
        * (1 - data.sampling_fraction) ** 2
        for name in names
    }
    return {name: found[name] for name in names}, added


def _area_sample(smearing: Smearing, area: int) -> AreaSample | None:
    data = smearing.predictions.data
    if data.sample_sizes[area] < _FEWEST_TO_CHECK or data.is_census[area]:
        return None
    rows = data.sample_rows(area)
    residuals, shares = smearing.area_residuals(area)
    return AreaSample(
        y=data.y[rows],
        fitted=data.y[rows] - smearing.residuals[rows],
        shares=smearing.predictions.shares[rows],
        residuals=residuals,
        residual_shares=shares,
        own_weight=0.0 if smearing.borrows[area] else smearing.own_weights[area],
    )
