"""Checking a fit's options, and whether its model suits the study, before any work starts."""

import re
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

import numpy as np

from engine.data.study import Study
from engine.errors import InputError, listing
from engine.indicators.names import INDICATORS
from engine.models.options import OPTIONS
from engine.models.table import MODELS
from engine.options import Option
from engine.uncertainty.flags import check_limits


def _number(option: Option, value: Any) -> float:
    try:
        number = float(np.nan if isinstance(value, bool) else value)
    except (TypeError, ValueError):
        number = np.nan
    if option.name in ("bandwidth", "huber", "penalty") and number > 1e30:
        return 1e30
    low, high = -np.inf if option.low is None else option.low, np.inf if option.high is None else option.high
    if not np.isfinite(number) or not low <= number <= high or (option.kind == "integer" and number % 1):
        kind = "a whole number" if option.kind == "integer" else "a number"
        span = f" from {low:g} to {high:g}" if np.isfinite(high) else " above 0" if 0 < low < 1e-9 else ""
        span = span or (f" of at least {low:g}" if np.isfinite(low) else "")
        raise InputError(f"{option.name} must be {kind}{span}, not {value!r}. {option.help}")
    return number


def _items(value: Any) -> list[Any]:
    if isinstance(value, str):
        return [item.strip() for item in value.split(",") if item.strip()]
    return list(value) if np.iterable(value) else [value]


def _indicators(value: Any) -> tuple[str, ...]:
    names = [str(name).strip().lower() for name in _items(value)]
    for name in names:
        if name not in INDICATORS and not (re.fullmatch(r"q\d{1,2}(\.\d{1,4})?", name) and float(name[1:]) > 0):
            raise InputError(f"There is no indicator {name!r}. Choose from {listing(INDICATORS, 20)}, or any "
                             "percentile, written like q5 or q97.5.")  # fmt: skip
    return tuple(dict.fromkeys(["mean", *names]))


def _knots(value: Any) -> list[Any]:
    try:
        knots = np.asarray(value, float)
    except (TypeError, ValueError):
        knots = np.zeros(0)
    if not 2 <= len(knots) <= 300 or knots.shape[1:] not in ((), (2,)) or not np.isfinite(knots).all():
        raise InputError("Give knots as a count, or as 2 to 300 finite values or (x, y) pairs.")
    return list(knots.tolist())


def _value(option: Option, value: Any) -> Any:
    if option.name == "knots" and np.iterable(value) and not isinstance(value, str):
        return _knots(value)
    match option.kind:
        case "number":
            return _number(option, value)
        case "integer":
            return int(_number(option, value))
        case "numbers":
            return tuple(_number(option, item) for item in _items(value))
        case "names":
            return _indicators(value)
        case "flag" if isinstance(value, bool | np.bool_):
            return bool(value)
        case "text" if isinstance(value, str):
            return value
        case "choice" if isinstance(value, str) and value.lower() in option.choices:
            return value.lower()
    allowed = {"flag": "true or false", "text": "a name"}.get(option.kind, f"one of {listing(option.choices)}")
    raise InputError(f"{option.name} must be {allowed}, not {value!r}.")


def resolve(model: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """Every option of the model, checked and with defaults filled in. None stands for the default."""
    if model not in MODELS:
        raise InputError(f"There is no model {model!r}. Choose from {listing(MODELS, 20)}.")
    options = {name: OPTIONS[name].default for name in MODELS[model].options}
    for name, value in given.items():
        if name not in OPTIONS:
            close = get_close_matches(name, OPTIONS) or options
            raise InputError(f"There is no option {name!r}. Did you mean one of {listing(close, 30)}?")
        if value is None or (name == "predictor" and MODELS[model].family == "mixed" and value == "plugin"):
            continue
        if name not in options:
            takers = [other.name for other in MODELS.values() if name in other.options]
            raise InputError(f"The option {name} does not apply to {model}. Leave it out, or fit one of "
                             f"{listing(takers)}.")  # fmt: skip
        options[name] = _value(OPTIONS[name], value)
    options["cv_limits"] = check_limits(options["cv_limits"])
    if options.get("grid") is not None:
        options["grid"] = tuple(sorted(set(options["grid"])))
        if len(options["grid"]) < 3:
            raise InputError("The grid needs at least three orders. Leave it out to use 0.01 to 0.99.")
    if options.get("variances") is not None and (len(options["variances"]) != 2 or options["variances"][1] <= 0):
        raise InputError("variances must be two numbers: the area variance, and a unit variance above 0.")
    if options.get("residuals") == "population" and options["mse"] != "published":
        raise InputError("Population-level residuals belong to the published error. Set mse to published as well.")
    return options


def unmet_requirement(study: Study, model: str) -> str | None:
    """Why the model cannot be fitted to this study, if it cannot."""
    if model == "direct":
        return None
    row, coords = MODELS[model], study.sample.coords
    if study.sizes is None:
        return f"{model} predicts for every unit, so it needs a frame or area means. Give one, or fit direct."
    if row.needs == "polygons" and study.polygons is None:
        return f"{model} borrows from neighbours, so it needs the areas' polygons. Give them, or fit eblup or mq."
    if row.needs == "coordinates" and (coords is None or not np.ptp(coords, axis=0).any()):
        return f"{model} needs units at more than one location. Give coordinates or polygons, or fit eblup or mq."
    if study.centroids is None and (study.frame is None or study.frame.coords is None) and row.needs == "coordinates":
        return f"{model} needs a location for every area. Give polygons or the frame's coordinates, or fit eblup or mq."
    if row.family == "mixed" and np.count_nonzero(study.sample_sizes) < 2:
        return f"{model} needs a sample in at least two areas, to see how areas differ. Fit mq or direct."
    if "spline" in row.options:
        from engine.models.spline_terms import smooth_term

        if len(study.sample.y) < len(study.terms) + 10:
            return f"{model} needs at least {len(study.terms) + 10} sampled units for this formula. Fit eblup or mq."
        try:
            smooth_term(study, None)
        except InputError as error:
            return str(error)
    return None


def check_suits(study: Study, model: str, options: Mapping[str, Any]) -> None:
    if reason := unmet_requirement(study, model):
        raise InputError(reason)
    names, y, threshold = set(options["indicators"]), study.sample.y, options["threshold"]
    if (shaped := names - {"mean", "total"}) and study.frame is None and model != "direct":
        raise InputError(f"{listing(sorted(shaped))} cannot be had from area means: a distribution needs each unit's "
                         "covariates. Give a frame of all units, or ask for the mean or total.")  # fmt: skip
    if "total" in names and study.sizes is None:
        raise InputError("A total needs each area's number of units. Give a frame or area means, or ask for the mean.")
    if names & {"poverty_rate", "poverty_gap"}:
        if threshold is None:
            raise InputError("The poverty rate and gap need a poverty line. Give a threshold: 60% of this sample's "
                             f"median is {0.6 * np.median(y):,.6g}.")  # fmt: skip
        if threshold <= 0 and ("poverty_gap" in names or study.log_outcome):
            raise InputError("The poverty gap, and any poverty measure of a log model, need a threshold above 0.")
    if "gini" in names and y.min() < 0:
        raise InputError(f"The Gini coefficient is not defined for {study.outcome}, which has negative values. Ask "
                         "for q10 and q90 to show the spread.")  # fmt: skip
    bandwidth = options.get("bandwidth")
    if options.get("adaptive") and bandwidth is not None and (bandwidth % 1 or not 2 <= bandwidth <= len(y)):
        raise InputError(
            f"An adaptive bandwidth is a whole number of neighbours from 2 to {len(y)}, not {bandwidth:g}."
        )
    if options["benchmark"] is not None:
        from engine.indicators.benchmarking import regions_of

        regions_of(study, options["benchmark"])
