"""What an area-level model is fitted to: each sampled area's direct estimate, and its sampling variance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from engine.arrays import Flags, Floats
from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.data.transform import Arcsin, ClosedFormTransform
from engine.errors import InputError, listing
from engine.messages import Message, area_warning, marked_areas, note
from engine.models.area_level.smoothed_variances import SmoothedVariances
from engine.uncertainty.design_based import finite_population_factor
from engine.uncertainty.direct_errors import DirectErrors

NO_VARIANCES = (
    "No area has a sampling variance above 0, so the direct estimates cannot be weighed against the regression. Give "
    "their variances, or a sample that varies within areas, or fit another model."
)
_ROUNDING = 1e-24
"""A variance under this share of its squared estimate is 0."""


@dataclass(frozen=True, kw_only=True, eq=False)
class DirectEstimates:
    """Each array has one entry an area, on the model's scale. An unsampled area's value and variance are NaN."""

    values: Floats
    variances: Floats
    df: Floats
    """The degrees of freedom of each variance. They are infinite where it is taken as known."""
    total_df: float
    """Those of the variances' common level."""
    own_factors: Floats | None = None
    """Where the variances are smoothed, what each area's own sample suggests that they be multiplied by."""
    variance_slope: float = 0.0
    """How the units' log variance rises with the normal score of an area's level, where that is known."""
    messages: Sequence[Message] = ()

    @property
    def is_sampled(self) -> Flags:
        return ~np.isnan(self.values)


def from_table(study: Study, transform: ClosedFormTransform) -> DirectEstimates:
    """Return the estimates of an area-level study. A variance goes to the model's scale by the delta method."""
    sample = study.sample
    assert sample.variances is not None
    values = np.full(len(study.areas), np.nan)
    values[sample.area] = sample.y
    variances = np.full(len(values), np.nan)
    variances[sample.area] = sample.variances
    _check_range(values, transform, study.areas)
    variances = _carried(values, variances, transform)
    is_sampled = ~np.isnan(values)
    is_smoothed = is_sampled & np.isnan(variances)

    n = study.respondents.astype(float)
    df = np.where(n > 0, np.maximum(n - 1.0, 1.0), np.inf)
    total_df = float(df[is_sampled].sum())
    df[is_smoothed] = max(np.count_nonzero(is_sampled & ~is_smoothed), 1)
    text = (
        "The variance of {areas} cannot be used: it is 0, or the estimate lies at an end of its range. It is smoothed "
        "from the other areas' variances, and the numbers of respondents where they are known."
    )
    return DirectEstimates(
        values=transform.forward(values),
        variances=_gaps_smoothed(variances, n, is_sampled),
        df=df,
        total_df=total_df,
        messages=area_warning("variance_smoothed", text, study.areas, is_smoothed),
    )


def from_units(data: ModelData, transform: ClosedFormTransform) -> DirectEstimates:
    """Return the weighted means of a sample whose y is on the outcome's scale, with smoothed design variances."""
    errors = DirectErrors(data, data.shares(weighted=True))
    # Rounding must not carry a mean beyond its units' range, as the mean of ones beyond 1.
    means = np.where(data.is_sampled, np.clip(errors.means, data.y.min(), data.y.max()), np.nan)
    _check_range(means, transform, data.areas)
    smoothed = _smoothed(errors, means, transform)

    def for_all_areas(values: Floats, unsampled: float) -> Floats:
        column = np.full(data.m, unsampled)
        column[data.is_sampled] = values
        return column

    text = (
        "The model is fitted to each area's direct mean by the survey design, with the areas' population means as "
        "covariates. The sampling variances are smoothed by a variance function fitted across all areas."
    )
    about_design = [message for message in errors.messages() if message.code != "variance_shrunk"]
    return DirectEstimates(
        values=transform.forward(means),
        variances=for_all_areas(smoothed.variances, np.nan),
        df=for_all_areas(smoothed.df, np.inf),
        total_df=smoothed.total_df,
        own_factors=for_all_areas(smoothed.own_factors, 1.0),
        variance_slope=smoothed.slope,
        messages=[note("direct_estimates_made", text), *about_design],
    )


def _smoothed(errors: DirectErrors, means: Floats, transform: ClosedFormTransform) -> SmoothedVariances:
    """A fully sampled area gets a variance as if from an endless population, so that it does not pin the regression."""
    data = errors.data
    sampled = data.is_sampled
    own = errors.unsmoothed
    own_df = data.segments.per_area - 1.0
    is_confounded = own_df.max() == 0
    if is_confounded:
        own = errors.of_means.mse
        own_df = np.ones(data.m)
    own = np.where(own < _ROUNDING * means**2, 0.0, own)
    own_df = np.where(np.isnan(own) | data.is_census, 0.0, own_df)
    if not (own[own_df > 0] > 0).any():
        raise InputError(NO_VARIANCES)
    relative = errors.relative_variances * np.where(data.is_census, 1.0, finite_population_factor(data))
    if isinstance(transform, Arcsin):
        # The scale makes the variance the same at every level. An estimate of p (1 - p) is short by p's variance.
        told = own_df > 0
        unit_variances = (means * (1 - means) + own)[told]
        design_effect = (own_df[told] @ (own[told] / relative[told])) / (own_df[told] @ unit_variances)
        own = design_effect * relative / 4
    else:
        own = own * transform.slope(means) ** 2
    X = data.frame_means(data.frame.X)[sampled]
    levels = X @ np.linalg.lstsq(X, transform.forward(means[sampled]))[0]
    smoothed = SmoothedVariances.of(own[sampled], own_df[sampled], relative[sampled], levels)
    return replace(smoothed, total_df=1.0) if is_confounded else smoothed


def _check_range(values: Floats, transform: ClosedFormTransform, areas: Sequence[str]) -> None:
    outside = ~np.isnan(values) & ~transform.accepts(values)
    if outside.any():
        raise InputError(
            f"The {transform.name} scale needs direct estimates {transform.domain}, and those of "
            f"{listing(marked_areas(areas, outside))} are not. Fit on the outcome's own scale, or correct them."
        )


def _carried(values: Floats, variances: Floats, transform: ClosedFormTransform) -> Floats:
    """Return t'(y)**2 times each variance, and NaN where that is 0 or infinite."""
    with np.errstate(divide="ignore", invalid="ignore"):
        carried = variances * transform.slope(values) ** 2
    return np.where(np.isfinite(carried) & (variances > _ROUNDING * values**2), carried, np.nan)


def _gaps_smoothed(variances: Floats, n: Floats, is_sampled: Flags) -> Floats:
    """Fill each gap with k / n, where k is the mean of n times the variance, or with the mean variance if n is unknown.

    The gaps stay if no area has a variance.
    """
    usable = ~np.isnan(variances)
    if not usable.any():
        return variances
    smoothed = np.full(len(variances), variances[usable].mean())
    has_n = n > 0
    if (usable & has_n).any():
        smoothed[has_n] = np.mean((variances * n)[usable & has_n]) / n[has_n]
    return np.where(is_sampled & ~usable, smoothed, variances)
