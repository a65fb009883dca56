"""A figure's title, unit and number format. Every page and every export takes them from here."""

from __future__ import annotations

from typing import TYPE_CHECKING

from engine.cartography.numbers import NumberFormat
from engine.errors import InputError, listing
from engine.indicators.names import POVERTY_MEASURES, UNITLESS, indicator_label

if TYPE_CHECKING:
    from engine.data.study import Study
    from engine.results.fit import Fit

_LONGEST_LABEL = 60
"""A file's label that is longer, as a survey's whole question is, makes no title."""
_RATE_BASES = (1, 100, 1_000, 10_000, 100_000, 1_000_000)


def mid_sentence(name: str) -> str:
    """Return a name with a small first letter, unless it starts with an acronym or with Gini."""
    return name if name.startswith("Gini") or not name[1:2].islower() else name[0].lower() + name[1:]


def outcome_words(study: Study) -> str:
    """Return what the outcome is called within a sentence: the user's label, or the file's, or the column's name."""
    label = study.outcome_label
    if label and "label" in study.source:
        return label
    if not label or len(label) > _LONGEST_LABEL:
        return study.outcome
    return label if study.event is not None else mid_sentence(label)


def outcome_unit(study: Study, unit: str = "") -> str:
    """Return the unit that a map was given, or else the study's."""
    return unit.strip() or study.outcome_unit or ""


def event_words(study: Study) -> str:
    """Return what is counted in a yes or no, such as ``"insured = yes"``."""
    outcome = outcome_words(study)
    return f"{outcome if outcome == study.outcome else f'“{outcome}”'} = {study.event}"


def main_indicator(study: Study) -> str:
    """Return the figure that leads, which every fit has."""
    return "mean" if study.sample.exposure is None else "rate"


def rate_base(study: Study) -> int:
    """Return the least customary exposure for which the sample has one event or more, such as 1,000."""
    sample = study.sample
    if sample.exposure is None or not sample.y.any():
        return 1
    rate = sample.y.sum() / sample.exposure.sum()
    return next((base for base in _RATE_BASES if base * rate >= 1), _RATE_BASES[-1])


def short_name(study: Study, indicator: str) -> str:
    """Return a figure's name for a menu."""
    of_events = {} if study.event is None else {"mean": "Share", "total": "Number"}
    return of_events.get(indicator) or indicator_label(indicator)


def figure_name(fit: Fit, indicator: str) -> str:
    """Return a name such as ``"Mean price"``, ``"Share with insured = yes"`` or ``"Poverty rate"``."""
    study = fit.study
    per_person = study.sample.persons is not None
    name = short_name(study, indicator)
    if study.event is not None and indicator in ("mean", "total", "rate"):
        return f"{name}{' of persons' if per_person else ''} with {event_words(study)}"
    if indicator in ("mean", "median", "total"):
        name += f" {outcome_words(study)}"
    elif indicator not in POVERTY_MEASURES:
        name += f" of {outcome_words(study)}"
    if not per_person:
        return name
    return f"{name} of all persons" if indicator == "total" else f"{name} per person"


def style_for(study: Study, indicator: str, unit: str = "", *, is_proportion: bool = False) -> NumberFormat:
    """Return a figure's multiplier and unit. Its decimals are still to be suited to the values."""
    is_proportion = is_proportion or study.event is not None
    if indicator in POVERTY_MEASURES or (is_proportion and indicator in ("mean", "rate")):
        return NumberFormat(percent=True)
    if is_proportion or indicator in UNITLESS:
        return NumberFormat()
    if indicator == "rate" and study.sample.exposure is not None:
        base = rate_base(study)
        return NumberFormat(unit=f"per {base:,}" if base > 1 else "", multiplier=base)
    return NumberFormat(unit=outcome_unit(study, unit))


def figure_format(fit: Fit, indicator: str, unit: str = "") -> NumberFormat:
    if indicator not in fit.indicators:
        raise InputError(f"This fit has no {indicator!r}. Choose one of {listing(fit.indicators)}, or fit it again.")
    is_proportion = fit.options.get("family") == "binomial" or fit.parameters.get("transform") == "arcsin"
    style = style_for(fit.study, indicator, unit, is_proportion=is_proportion)
    values = fit.estimates[indicator].to_numpy(float)
    is_count = indicator == "total" and (is_proportion or fit.study.family.name != "gaussian")
    return style.suited_to(values.round() if is_count else values)


def figure_caption(fit: Fit, indicator: str, unit: str = "") -> str:
    """Return what a figure's numbers measure, or nothing where its name and its format say it."""
    study = fit.study
    outcome = outcome_words(study)
    members = "units" if study.sample.persons is None else "persons"
    if indicator == "gini":
        return "0 is equality, 1 the greatest inequality"
    if indicator == "quintile_share":
        return "The top fifth's total, as a multiple of the bottom fifth's"
    if indicator in POVERTY_MEASURES:
        line = NumberFormat(unit=outcome_unit(study, unit)).exact(float(f"{fit.options['threshold']:.7g}"))
        if indicator == "poverty_rate":
            return f"Share of {members} with {outcome} below {line}"
        return f"Mean shortfall of {outcome} from {line}, as a share of it"
    if study.event is not None and indicator in ("mean", "rate"):
        return f"Per cent of the area's {members}"
    if indicator == "rate" and study.sample.exposure is not None:
        base = rate_base(study)
        exposure = study.source.get("exposure", "exposure")
        return f"Per {base:,} of {exposure}" if base > 1 else f"Per unit of {exposure}"
    style = figure_format(fit, indicator, unit)
    return f"In {style.unit}" if style.unit and not style.currency else ""
