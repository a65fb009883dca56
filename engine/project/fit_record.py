"""A Fit in a project. Its tables must agree with its study, as maps and surfaces are drawn from both."""

from __future__ import annotations

import math
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from engine.data.study import Study
from engine.errors import InputError
from engine.models.protocol import SurfaceModel
from engine.models.registry import MODELS
from engine.models.requirements import check_suits, checked_options, option_values
from engine.project.archive import Damaged, Reader, Writer, entry, require
from engine.project.message_record import read_messages, write_messages
from engine.results.fit import Fit

_OPTIONAL_TABLES = tuple(field.name for field in fields(Fit) if field.type == "pd.DataFrame | None")
_FLAGS = ("publish", "caution", "suppress")
_LEAST_VALUES = {"bandwidth": math.ulp(0), "sigma2_e": math.ulp(0), "sigma2_u": 0.0}


def write_fit(writer: Writer, fit: Fit, folder: str) -> dict[str, Any]:
    tables = {name: writer.table(f"{folder}/{name}", getattr(fit, name)) for name in ("estimates", *_OPTIONAL_TABLES)}
    values = {key: getattr(fit, key) for key in ("model", "options", "parameters", "warnings", "shortcuts")}
    return values | {"messages": write_messages(fit.messages)} | tables


def read_fit(reader: Reader, record: Any, study: Study) -> Fit:
    model = entry(record, "model", str)
    require(model in MODELS, "a fit has an unknown model")
    tables: dict[str, Any] = {name: reader.optional(record, name) for name in _OPTIONAL_TABLES}
    fit = Fit(
        study=study,
        model=model,
        options=_options(study, model, entry(record, "options", dict)),
        parameters=entry(record, "parameters", dict),
        messages=read_messages(record),
        estimates=reader.table(record, "estimates"),
        **tables,
    )
    _check_tables(fit)
    _check_parameters(fit)
    return fit


def _options(study: Study, name: str, given: dict[str, Any]) -> dict[str, Any]:
    """Held to the same rules as those of a new fit."""
    model = MODELS[name]
    try:
        options = checked_options(model, given)
        check_suits(study, model, options)
    except InputError as error:
        raise Damaged("a fit's options do not suit its model and study") from error
    return option_values(model, options)


def _check_parameters(fit: Fit) -> None:
    """Parameters may be any JSON values. Only those that local coefficients are computed from must be there."""
    model = MODELS[fit.model]
    needed = model.surface_parameters if isinstance(model, SurfaceModel) else ()
    for name in needed:
        require(_is_sound(name, fit.parameters.get(name)), f"a fit's {name} is missing or wrong")
    if "bandwidth" in needed:
        _options(fit.study, fit.model, {**fit.options, "bandwidth": fit.parameters["bandwidth"]})


def _is_sound(name: str, value: Any) -> bool:
    if name not in _LEAST_VALUES:
        return value is not None
    return isinstance(value, int | float) and math.isfinite(value) and value >= _LEAST_VALUES[name]


def _check_tables(fit: Fit) -> None:
    study = fit.study
    table = fit.estimates
    for by_area in (table, fit.area_coefficients, fit.distribution):
        same = by_area is None or ("area" in by_area and tuple(by_area["area"]) == study.areas)
        require(same, "a fit's areas are not those of its study")
    figures = [name + part for name in fit.indicators for part in ("", "_rmse", "_cv", "_lower", "_upper")]
    flags = [f"{name}_flag" for name in fit.indicators]
    require(_holds(table, figures, "f") and _holds(table, flags, "O"), "a fit lacks one of its figures")
    require(table[flags].isin(_FLAGS).all(axis=None), "a fit has an unknown release flag")
    reasons = [f"{name}_reason" for name in fit.indicators if f"{name}_reason" in table]
    require(_holds(table, reasons, "O") and table[reasons].notna().all(axis=None), "a fit's reasons are not text")
    require("persons" not in table or _holds(table, ["persons"], "if"), "a fit's persons are not numbers")
    require(_holds(table, ["n", "N"], "if") and _holds(table, ["sampled"], "b"), "a fit lacks its sample sizes")
    require(np.array_equal(table["n"], study.respondents, equal_nan=True), "a fit's sample is not that of its study")
    require("theta" not in table or _holds(table, ["theta"], "f"), "a fit's theta is not numbers")
    for wide in (fit.area_coefficients, fit.distribution):
        require(wide is None or _holds(wide, list(wide.columns[1:]), "f"), "a fit has text in place of numbers")
    require(fit.units is not None or not MODELS[fit.model].offers.local_coefficients, "a fit lacks its units")
    if fit.units is not None:
        same = _holds(fit.units, ["y", "fitted", "residual"], "f") and len(fit.units) == len(study.sample.y)
        require(same, "a fit's units are not those of its study")


def _holds(table: pd.DataFrame, columns: list[str], kinds: str) -> bool:
    return all(column in table and table[column].dtype.kind in kinds for column in columns)
