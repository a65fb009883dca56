"""What an area-level model is fitted to: each sampled area's direct estimate, and its sampling variance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.arrays import Flags, Floats
from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.data.transform import Arcsin, Transform
from engine.errors import InputError, listing
from engine.messages import Message, area_warning, marked_areas, note
from engine.uncertainty.direct_errors import DirectErrors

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
    messages: Sequence[Message] = ()

    @property
    def is_sampled(self) -> Flags:
        return ~np.isnan(self.values)


def from_table(study: Study, transform: Transform) -> DirectEstimates:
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


def from_units(data: ModelData, transform: Transform) -> DirectEstimates:
    """Return the weighted means of a sample whose y is on the outcome's scale, with smoothed design variances.

    A fully sampled area takes the variance that its size suggests, so that it does not pin the regression.
    """
    errors = DirectErrors(data, data.shares(weighted=True))
    values = np.where(data.is_sampled, errors.means, np.nan)
    if isinstance(transform, Arcsin) and data.y.max() <= 1:
        values = np.minimum(values, 1.0)  # The shares of an area of ones may sum to just over 1.
    _check_range(values, transform, data.areas)
    variances = _design_variances(errors)
    if isinstance(transform, Arcsin):
        variances = _arcsin_variances(errors, values, variances)
    else:
        variances = _carried(values, variances, transform)
    text = (
        "The model is fitted to each area's direct mean by the survey design, with the areas' population means as "
        "covariates. The sampling variances are smoothed by a variance function fitted across all areas."
    )
    about_design = [message for message in errors.messages() if message.code != "variance_shrunk"]
    return DirectEstimates(
        values=transform.forward(values),
        variances=_gaps_smoothed(variances, data.sample_sizes.astype(float), data.is_sampled),
        df=np.where(data.is_sampled, np.maximum(errors.pooled.df, 1.0), np.inf),
        total_df=max(float(np.sum(data.segments.per_area[data.is_sampled] - 1)), 1.0),
        messages=[note("direct_estimates_made", text), *about_design],
    )


def _design_variances(errors: DirectErrors) -> Floats:
    """Return each area's own variance shrunk towards the variance function, at the level that the design shows."""
    data = errors.data
    if data.has_clusters:
        return errors.of_means.mse
    pooled = errors.pooled.mse
    has_own = (data.sample_sizes > 1) & (pooled > 0)
    if not data.design.is_complex or not has_own.any():
        return pooled
    design_effects = errors.of_means.mse[has_own] / pooled[has_own]
    return pooled * np.average(design_effects, weights=data.sample_sizes[has_own] - 1)


def _arcsin_variances(errors: DirectErrors, values: Floats, variances: Floats) -> Floats:
    """Return 1 / (4 n), with n Kish's effective sample size over a design effect that all areas share.

    The design effect sets the variances against p (1 - p), whose estimate falls short by the variance itself.
    """
    data = errors.data
    usable = variances > 0
    if not usable.any():
        return np.full(data.m, np.nan)
    nominal = data.area_sums(errors.shares**2) * (1 - data.sample_sizes / data.population_sizes)
    usable &= nominal > 0
    unit_variances = values * (1 - values) + variances
    design_effect = np.sum(variances[usable] / nominal[usable]) / np.sum(unit_variances[usable])
    return np.where(usable, design_effect * nominal / 4, np.nan)


def _check_range(values: Floats, transform: Transform, areas: Sequence[str]) -> None:
    outside = ~np.isnan(values) & ~transform.accepts(values)
    if outside.any():
        raise InputError(
            f"The {transform.name} scale needs direct estimates {transform.domain}, and those of "
            f"{listing(marked_areas(areas, outside))} are not. Fit on the outcome's own scale, or correct them."
        )


def _carried(values: Floats, variances: Floats, transform: Transform) -> Floats:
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
