"""Checking a fit's options, and whether its model suits the study, before any work starts."""

from collections.abc import Mapping
from dataclasses import replace
from difflib import get_close_matches
from typing import Any

import numpy as np

from engine.data.study import Study
from engine.data.transform import IDENTITY
from engine.errors import InputError, listing
from engine.indicators.benchmarking import Benchmarks
from engine.indicators.distribution import AreaDistribution
from engine.indicators.names import INDICATORS, INEQUALITY_MEASURES, POVERTY_MEASURES, distributional
from engine.messages import Message, note
from engine.models.family_choice import check_family_suits
from engine.models.options import OPTIONS, FitOptions, MedianShare
from engine.models.protocol import ModelChoice
from engine.models.registry import MODELS
from engine.parallel.resources import available_bytes

_ALWAYS_FITS = 1e8
"""Bytes."""


def checked_options(model: ModelChoice, given: Mapping[str, Any]) -> FitOptions:
    """Return the options with defaults filled in. None stands for the default."""
    values = {**model.default_options, **model.fixed_options}
    for name, value in given.items():
        if name not in OPTIONS:
            near = get_close_matches(name, OPTIONS) or model.options
            raise InputError(f"There is no option {name!r}. Did you mean one of {listing(near, 30)}?")
        if value is None or (isinstance(value, str) and value == model.fixed_options.get(name)):
            continue
        if name not in model.options:
            takers = listing(other.name for other in MODELS.values() if name in other.options)
            raise InputError(f"The option {name} does not apply to {model.name}. Leave it out, or fit one of {takers}.")
        values[name] = OPTIONS[name].checked(value)
    return FitOptions(**values)


def options_taken(model: ModelChoice, given: Mapping[str, Any]) -> FitOptions:
    """Return the checked options, passing over those that the model does not take."""
    return checked_options(model, {name: value for name, value in given.items() if name in model.options})


def option_values(model: ModelChoice, options: FitOptions) -> dict[str, Any]:
    """Return the model's options as the keywords that repeat a fit."""
    return {name: getattr(options, name) for name in model.options}


def check_suits(study: Study, model: ModelChoice, options: FitOptions) -> None:
    if reason := model.unmet_requirement(study):
        raise InputError(reason)
    names = distributional(options.indicators)
    if names and (reason := model.why_no_distributions(study)):
        raise InputError(f"{listing(sorted(names))} cannot be had {reason}")
    check_options_suit(study, options)


def check_options_suit(study: Study, options: FitOptions) -> None:
    """Check what holds for every model."""
    y = study.sample.y
    if "total" in options.indicators and study.sizes is None:
        source = "a column N in the table" if study.is_area_level else "a frame or area means"
        raise InputError(f"A total needs each area's number of units. Give {source}, or ask for the mean.")
    if "rate" in options.indicators and study.sample.exposure is None:
        raise InputError("A rate is a count over its exposure. Name the exposure's column, or ask for the mean.")
    check_family_suits(study, options)
    if any(name in POVERTY_MEASURES for name in options.indicators):
        _check_poverty_line(study, options)
    inequality = [INDICATORS[name] for name in INEQUALITY_MEASURES if name in options.indicators]
    if inequality and y.min() < 0:
        raise InputError(
            f"The {inequality[0]} is not defined for {study.outcome}, which has negative values. Ask for q10 and q90 "
            "to show the spread."
        )
    neighbours = options.bandwidth
    if options.adaptive and neighbours is not None and (neighbours % 1 or not 2 <= neighbours <= len(y)):
        raise InputError(
            f"An adaptive bandwidth is a whole number of neighbours from 2 to {len(y)}, not {neighbours:g}."
        )
    if options.is_benchmarked:
        Benchmarks.of(study, options.benchmark, options.benchmark_values, options.indicators)


def weighted_median(study: Study) -> float:
    """Return the median of the whole sample, by its survey weights and persons."""
    sample = study.sample
    weights = np.ones(len(sample.y)) if sample.weights is None else sample.weights
    mass = weights if sample.persons is None else weights * sample.persons
    return float(AreaDistribution.known(sample.y, mass, IDENTITY).quantiles(np.array([0.5]))[0])


def with_poverty_line(study: Study, options: FitOptions) -> tuple[FitOptions, list[Message]]:
    """Return the options with a threshold that is a share of the median turned into an amount."""
    share = options.threshold
    if not isinstance(share, MedianShare):
        return options, []
    median = weighted_median(study)
    if median <= 0:
        raise InputError(f"The sample's median is {median:g}, so no poverty line is a share of it. Give an amount.")
    text = (
        f"The poverty line is {share * median:,.6g}: {100 * share:g}% of the sample's weighted median. The errors take "
        "it as fixed."
    )
    return replace(options, threshold=share * median), [note("poverty_line", text)]


def _check_poverty_line(study: Study, options: FitOptions) -> None:
    if options.threshold is None:
        raise InputError(
            "The poverty rate and gap need a poverty line. Give a threshold: a number, or 60% for that share of this "
            f"sample's median, which makes {0.6 * weighted_median(study):,.6g}."
        )
    if options.threshold <= 0 and "poverty_gap" in options.indicators:
        raise InputError("The poverty gap is a share of the poverty line, so it needs a threshold above 0.")


def check_memory(study: Study, model: ModelChoice, options: FitOptions) -> None:
    needed = model.memory_needed(study, options)
    if needed <= _ALWAYS_FITS:
        return
    free = available_bytes()
    if needed > free:
        raise InputError(
            f"This fit needs about {needed / 1e9:.1f} GB of memory, and {free / 1e9:.1f} GB is free. Fit one region "
            "at a time, use larger areas, or run it on a larger machine."
        )


def no_local_coefficients(name: str) -> InputError:
    local = listing(model.name for model in MODELS.values() if model.offers.local_coefficients)
    return InputError(
        f"The {name} model has no local coefficients, as they are the same everywhere. Fit one of {local}."
    )
