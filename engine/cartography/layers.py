"""What can be mapped from a fit: one number and one status for each area."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from engine.arrays import Flags, Floats
from engine.cartography.numbers import NumberFormat
from engine.cartography.wording import (
    event_words,
    figure_caption,
    figure_format,
    figure_name,
    mid_sentence,
    outcome_unit,
    outcome_words,
    rate_base,
    style_for,
)
from engine.errors import InputError, listing
from engine.results.levels import coefficient, mappable_terms

if TYPE_CHECKING:
    from engine.data.study import Study
    from engine.results.fit import Fit

MEASURES = {
    "estimate": "Estimate",
    "rmse": "Error (RMSE)",
    "cv": "Relative error (CV)",
    "width": "Width of the 95% interval",
    "exceedance": "Chance of exceeding a value",
    "theta": "Area coefficient (θ)",
    "n": "Sample size",
}
_COEFFICIENT = "coefficient:"
_IN_POINTS = "Percentage points"
_LONGEST_REASONS = 80
_SCALES = {
    "binomial": "the log odds of {}",
    "poisson": "the log rate of {}",
    "log": "log({})",
    "log-shift": "the shifted log of {}",
    "box-cox": "the Box-Cox transform of {}",
    "arcsin": "arcsin(√{})",
}
"""What a coefficient changes, by the model's family or transform."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Layer:
    study: Study
    values: Floats
    """In the order of ``study.areas``; NaN where there is nothing to show, as in a suppressed area."""
    status: NDArray[np.str_]
    """``ok``, ``unsampled``, ``suppressed`` or ``missing``."""
    title: str
    caption: str
    """What the numbers measure, with their unit."""
    format: NumberFormat
    centre: float | None = None
    """The value that parts one kind of result from another, such as zero for a difference."""
    palette: str = "blue"
    breaks: tuple[float, ...] | None = None
    """Customary class limits, where the measure has some."""
    doubtful: Flags | None = None
    """Areas whose figure is shown although it is not flagged ``publish``."""
    reasons: NDArray[np.object_] | None = None
    """Why each area's figure is not flagged ``publish``; empty where it is."""
    cv_limits: tuple[float, ...] = ()


def measures(fit: Fit) -> dict[str, str]:
    """Return each measure that ``layer`` can make from this fit, with its label."""
    lacks = {"theta": "theta" not in fit.estimates, "n": fit.estimates["n"].isna().any()}
    found = {name: label for name, label in MEASURES.items() if not lacks.get(name)}
    if fit.area_coefficients is not None:
        terms = mappable_terms(fit.study)
        found |= {_COEFFICIENT + term: coefficient_words(fit.study, term)[0] for term in terms}
    return found


def flag_reasons(fit: Fit, indicator: str) -> NDArray[np.object_]:
    """Return why each area's figure is not flagged ``publish``, and an empty text where it is.

    A fit from a project of version 1 has no column of reasons. Its flags follow from the CV alone.
    """
    table = fit.estimates
    if f"{indicator}_reason" in table:
        return table[f"{indicator}_reason"].to_numpy(object)
    cv = table[f"{indicator}_cv"].to_numpy(float)
    reasons = np.full(len(table), "", dtype=object)
    for limit in fit.options["cv_limits"]:
        reasons[cv > limit] = f"CV above {100 * limit:.4g}%"
    reasons[np.isnan(cv)] = "CV unknown"
    return reasons


def is_flagged_by_cv(fit: Fit, indicator: str) -> bool:
    """Whether every published figure keeps to the CV limit. A proportion near 0 or 1 is judged by its interval."""
    published = fit.estimates[fit.estimates[f"{indicator}_flag"] == "publish"]
    return bool((published[f"{indicator}_cv"] <= fit.options["cv_limits"][0]).all())


def shared_reasons(reasons: Iterable[str]) -> str:
    """Return the reasons of several areas as one phrase, or nothing if they are too many for a legend or a sentence."""
    every = set(reasons)
    distinct = sorted(one for one in every if not any(other in one for other in every - {one}))
    phrase = ", or ".join(distinct)
    return phrase if all(distinct) and len(phrase) <= _LONGEST_REASONS else ""


def coefficient_words(
    study: Study, term: str, unit: str = "", parameters: Mapping[str, Any] | None = None
) -> tuple[str, str]:
    """Return the title and caption for a map of one coefficient, on the scale that a fit's parameters name."""
    parameters = parameters or {}
    scale = _SCALES.get(str(parameters.get("family"))) or _SCALES.get(str(parameters.get("transform")))
    if scale is None and study.log_outcome:
        scale = _SCALES["log"]
    outcome = outcome_words(study) if study.event is None else event_words(study)
    if term not in study.terms:
        level = f"Typical {outcome}" if study.event is None else f"Chance of {outcome}"
        if _is_rate(study, parameters):
            level = f"Rate of {outcome} per {rate_base(study):,} of exposure"
        return "Level at typical covariates", f"{level} for a unit with every covariate at the sample's mean"
    unit = outcome_unit(study, unit)
    if scale:
        outcome = scale.format(outcome)
    elif unit:
        outcome += f" ({unit})"
    if term == "Intercept":
        return "Intercept", f"Level of {outcome} with every covariate at zero"
    return f"Slope of {term}", f"Change in {outcome} for each unit of {term}"


def coefficient_format(study: Study, term: str, unit: str, parameters: Mapping[str, Any]) -> NumberFormat:
    """The level at typical covariates is written as the outcome is, and a coefficient as a bare number."""
    if term in study.terms:
        return NumberFormat()
    indicator = "rate" if _is_rate(study, parameters) else "mean"
    return style_for(study, indicator, unit, is_proportion=parameters.get("family") == "binomial")


def _is_rate(study: Study, parameters: Mapping[str, Any]) -> bool:
    return parameters.get("family") == "poisson" and study.sample.exposure is not None


def plain_layer(study: Study, values: ArrayLike, title: str, caption: str = "") -> Layer:
    """Return a layer of any numbers, one for each area."""
    numbers = np.array(values, dtype=float)
    numbers[~np.isfinite(numbers)] = np.nan
    status = np.select([study.sample_sizes == 0, np.isnan(numbers)], ["unsampled", "missing"], "ok").astype("U10")
    both_signs = bool((numbers < 0).any() and (numbers > 0).any())
    return Layer(
        study=study,
        values=numbers,
        status=status,
        title=title,
        caption=caption,
        format=NumberFormat.suited(numbers),
        centre=0.0 if both_signs else None,
    )


def layer(
    fit: Fit,
    indicator: str = "mean",
    measure: str = "estimate",
    *,
    above: float | None = None,
    unit: str = "",
    withhold: bool = True,
) -> Layer:
    """Return one measure of one indicator. ``above`` is the value to exceed, by default that of the middle area.

    With ``withhold``, a figure flagged ``suppress`` is left out; its error measures are always shown.
    """
    if measure not in measures(fit):
        raise InputError(f"This fit has no measure {measure!r}. Choose one of {listing(measures(fit), 12)}.")
    study = fit.study
    table = fit.estimates
    if measure == "n":
        return plain_layer(study, table["n"].where(table["n"] > 0), "Sample size", "Sampled units in the area")
    if measure == "theta":
        caption = "Above 0.5, higher than the covariates predict"
        return replace(plain_layer(study, table["theta"], "Area coefficient (θ)", caption), centre=0.5)
    if fit.area_coefficients is not None and measure.startswith(_COEFFICIENT):
        term = measure.removeprefix(_COEFFICIENT)
        values = coefficient(fit, fit.area_coefficients.iloc[:, 1:], term)
        shown = plain_layer(study, values, *coefficient_words(study, term, unit, fit.parameters))
        style = coefficient_format(study, term, unit, fit.parameters).suited_to(shown.values)
        return replace(shown, format=style, palette="purple")
    style = figure_format(fit, indicator, unit)
    name = figure_name(fit, indicator)
    caption = figure_caption(fit, indicator, unit)
    if measure == "estimate":
        shown = replace(plain_layer(study, table[indicator], name, caption), format=style)
        return _flagged(shown, fit, indicator, withhold)
    if measure == "exceedance":
        return _flagged(_exceedance(fit, indicator, above, style), fit, indicator, withhold)
    if measure == "cv":
        shown = plain_layer(study, table[f"{indicator}_cv"], f"CV of {mid_sentence(name)}")
        percent = NumberFormat(1, percent=True)
        return replace(shown, caption="Error (RMSE) as a share of the estimate", format=percent, palette="brown")
    if measure == "rmse":
        shown = plain_layer(study, table[f"{indicator}_rmse"], f"RMSE of {mid_sentence(name)}")
    else:
        width = table[f"{indicator}_upper"] - table[f"{indicator}_lower"]
        shown = plain_layer(study, width, f"Width of the 95% interval for {mid_sentence(name)}")
    caption = _IN_POINTS if style.percent else caption
    return replace(shown, caption=caption, format=style.of_differences.suited_to(shown.values), palette="brown")


def difference(first: Layer, second: Layer) -> Layer:
    """Return ``first`` less ``second``, matched by area code. An area that either one suppresses stays suppressed."""
    rows = {code: row for row, code in enumerate(second.study.areas)}
    match = np.array([rows.get(code, -1) for code in first.study.areas])
    values = first.values - np.where(match >= 0, second.values[match], np.nan)
    caption = _IN_POINTS if first.format.percent else first.caption
    shown = plain_layer(first.study, values, f"Difference in {mid_sentence(first.title)}", caption)
    withheld = (first.status == "suppressed") | ((second.status[match] == "suppressed") & (match >= 0))
    return replace(
        shown,
        status=np.where(withheld, "suppressed", shown.status),
        format=first.format.of_differences.suited_to(values),
        centre=0.0,
        cv_limits=first.cv_limits,
    )


def _exceedance(fit: Fit, indicator: str, above: float | None, style: NumberFormat) -> Layer:
    if above is None:
        middle = fit.estimates[indicator].median()
        decimals = style.decimals + round(np.log10(style.factor))
        above = round(float(middle), decimals) if np.isfinite(middle) else 0.0
    title = f"Chance that {mid_sentence(figure_name(fit, indicator))} is above {style.exact(above)}"
    return replace(
        plain_layer(fit.study, fit.exceedance(above, indicator), title, "Given the estimate and its error"),
        format=NumberFormat(0, percent=True),
        centre=0.5,
        breaks=(0.05, 0.2, 0.5, 0.8, 0.95),
    )


def _flagged(shown: Layer, fit: Fit, indicator: str, withhold: bool) -> Layer:
    flags = fit.estimates[f"{indicator}_flag"].to_numpy()
    estimated = np.isfinite(fit.estimates[indicator].to_numpy(float))
    withheld = (flags == "suppress") & estimated & withhold
    values = np.where(withheld, np.nan, shown.values)
    one_sign = shown.centre == 0 and not ((values < 0).any() and (values > 0).any())
    return replace(
        shown,
        values=values,
        status=np.where(withheld, "suppressed", shown.status),
        centre=None if one_sign else shown.centre,
        doubtful=(flags != "publish") & ~np.isnan(values),
        reasons=flag_reasons(fit, indicator),
        cv_limits=tuple(fit.options["cv_limits"]) if is_flagged_by_cv(fit, indicator) else (),
    )
