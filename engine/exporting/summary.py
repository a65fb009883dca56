"""What the workbook, the report and the terminal say about a fit and its diagnostics."""

from __future__ import annotations

from collections.abc import Mapping
from importlib.metadata import version
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

import pandas as pd

from engine.cartography.layers import coefficient_words
from engine.cartography.numbers import significant
from engine.cartography.wording import figure_format, figure_name, main_indicator, mid_sentence, short_name
from engine.errors import InputError
from engine.exporting.method import design_rows, design_sentence, parameter_meaning
from engine.exporting.reproduce import FILES
from engine.messages import sentences
from engine.models.options import OPTIONS
from engine.models.registry import MODELS

if TYPE_CHECKING:
    from engine.data.study import Study
    from engine.diagnostics import Checks
    from engine.results.fit import Fit

MARKS = {"synthetic": "model only", "extrapolated": "extrapolated", "out_of_range": "out of range"}
_TESTS = {
    "moran": "Neighbours' direct {figure}s are alike (Moran's I)",
    "geary": "Neighbours' direct {figure}s are alike (Geary's C)",
    "residual_moran": "Neighbours' residuals are alike (Moran's I)",
    "residual_geary": "Neighbours' residuals are alike (Geary's C)",
    "anova": "Coefficients vary, ignoring area effects (published ANOVA, F)",
    "stationarity": "Coefficients vary, allowing for area effects",
}
_MEANINGS = {
    "area": "The area's code",
    "name": "The area's name",
    "n": "Sampled units",
    "N": "Units in the population",
    "persons": "Persons in those units",
    "exposure": "The total exposure of those units",
    "sampled": "Whether the area has any sample",
    "synthetic": "The figure rests on the model alone",
    "extrapolated": "The area's covariates or location lie beyond those of the sample",
    "out_of_range": "The figure lies outside the outcome's possible range",
    "clusters": "The sampled clusters that reach into the area",
    "design_effect": "The mean's variance over that of a simple random sample of the same size",
    "effective_n": "The size of a simple random sample that is as precise: n over the design effect",
    "g1": "Part of the mean squared error that comes from predicting the area effect",
    "g2": "Part that comes from estimating the coefficients",
    "g3": "Part that comes from estimating the variances",
    "theta": "The area's M-quantile coefficient: above 0.5, it is higher than its covariates predict",
}
_AREA_LEVEL_MEANINGS = {
    "n": "Sampled units behind the area's direct estimate; empty where they are not known",
    "sampled": "Whether the area has a direct estimate",
}
_PARTS = {
    "": "",
    "_rmse": ": root mean squared error",
    "_cv": ": that error as a fraction of the estimate",
    "_lower": ": lower end of the 95% interval",
    "_upper": ": upper end of the 95% interval",
    "_flag": ": publish, caution or suppress, by the CV limits and the other release rules",
    "_reason": ": why the flag is not publish",
}


def named_estimates(fit: Fit) -> pd.DataFrame:
    table = fit.estimates.copy()
    if fit.study.names is not None:
        table.insert(1, "name", fit.study.names)
    return table


def column_meanings(fit: Fit) -> list[tuple[str, str]]:
    figures = {name + part: figure_name(fit, name) + words for name in fit.indicators for part, words in _PARTS.items()}
    figures |= {name: figures[name] + _stored_as(fit, name) for name in fit.indicators}
    meanings = _MEANINGS | (_AREA_LEVEL_MEANINGS if fit.study.is_area_level else {}) | figures
    return [(column, meanings[column]) for column in named_estimates(fit) if column in meanings]


def _stored_as(fit: Fit, indicator: str) -> str:
    """Return the unit of a figure in data files, which hold no percentage and no rate per 1,000."""
    style = figure_format(fit, indicator)
    if style.percent:
        return ", as a proportion: 0.25 is 25%"
    if indicator == "rate" and fit.study.sample.exposure is not None:
        return ", per unit of exposure"
    return f", in {style.unit}" if style.unit else ""


def settings(fit: Fit) -> list[tuple[str, Any]]:
    """Return the inputs, the design, every option, and what the fit estimated or chose."""
    fitted = [(f"Fitted: {name}", value) for name, value in flattened(fit.parameters)]
    return [*choices(fit), ("Design", design_sentence(fit)), *fitted, ("Areawise version", version("areawise"))]


def choices(fit: Fit) -> list[tuple[str, Any]]:
    """Return the inputs, the size of the sample, and every option."""
    study = fit.study
    model = MODELS[fit.model]
    rows: list[tuple[str, Any]] = [("Model", f"{model.acronym} ({fit.model})"), ("Formula", study.formula)]
    given = [(name, value) for name, value in flattened(study.source) if name != "formula"]
    rows += [(f"Input: {name}", PurePath(str(value)).name if name in FILES else value) for name, value in given]
    rows += [*design_rows(fit), ("Areas", len(study.areas))]
    if study.sample.coords is not None:
        rows.append(("Unit of distance", study.length_unit))
    unused = () if fit.options["mse"] == "bootstrap" else ("replicates",)
    return rows + flattened({OPTIONS[name].label: value for name, value in fit.options.items() if name not in unused})


def parameter_table(fit: Fit) -> pd.DataFrame:
    rows = [(name, value, parameter_meaning(name)) for name, value in flattened(fit.parameters)]
    return pd.DataFrame(rows, columns=["parameter", "value", "meaning"], dtype=object)


def remarks(fit: Fit, checks: Checks | None) -> list[tuple[str, str]]:
    """Return each repair, warning, note and shortcut once, with its kind."""
    kinds = {
        "Data": fit.study.notes,
        "Warning": fit.warnings,
        "Note": sentences(fit.messages, "note"),
        "Shortcut": fit.shortcuts,
    }
    said: dict[str, str] = {}
    if checks is not None:
        kinds["Diagnostics"] = (*checks.warnings, *(checks.results.get("shortcuts") or ()))
    for kind, texts in kinds.items():
        said |= {sentence: kind for sentence in texts if sentence not in said}
    return [(kind, sentence) for sentence, kind in said.items()]


def flattened(record: Mapping[str, Any], prefix: str = "") -> list[tuple[str, Any]]:
    """Return nested values under dotted names. A list becomes one text, and what is absent is left out."""
    rows: list[tuple[str, Any]] = []
    for key, value in record.items():
        if isinstance(value, Mapping):
            rows += flattened(value, f"{prefix}{key}.")
        elif isinstance(value, list | tuple) and any(isinstance(item, Mapping) for item in value):
            rows += flattened({str(place): item for place, item in enumerate(value, 1)}, f"{prefix}{key}.")
        elif isinstance(value, list | tuple):
            texts = [f"{item:.7g}" if isinstance(item, float) else str(item) for item in value]
            rows += [(prefix + key, ", ".join(texts))] if value else []
        elif value is not None:
            rows.append((prefix + key, value))
    return rows


def test_table(checks: Checks, study: Study) -> pd.DataFrame:
    """Return the main tests that could be run. A small p supports the statement beside it."""
    from engine.diagnostics.statements import design_and_area_rows, outcome_rows
    from engine.diagnostics.wording import figure_text

    results = checks.results
    rows = []
    for key, statement in _TESTS.items():
        test = results.get(key)
        if test:
            worded = statement.format(figure=figure_text(results))
            rows.append((worded, test.get("statistic", test.get("F")), test.get("p")))
    terms = (results.get("stationarity") or {}).get("terms") or {}
    rows += [(f"The {mid_sentence(coefficient_words(study, term)[0])} varies", None, p) for term, p in terms.items()]
    if results.get("bandwidth"):
        rows.append((f"Bandwidth ({study.length_unit})", results["bandwidth"].get("value"), None))
    rows += outcome_rows(results) + design_and_area_rows(results)
    table = pd.DataFrame(rows, columns=["Check", "Statistic", "p"])
    table = table.astype({"Statistic": float, "p": float})
    return table.assign(p=[_p_value_text(p) for p in table["p"]])


def _p_value_text(p: float) -> str:
    if pd.isna(p):
        return ""
    return "< 0.001" if p < 0.001 else f"{p:.3f}"


def agreement(fit: Fit) -> dict[str, Any] | None:
    from engine.diagnostics.agreement import against_direct

    try:
        return against_direct(fit)
    except InputError:
        return None


def agreement_sentence(fit: Fit) -> str:
    found = agreement(fit)
    if not found:
        return ""
    verdict = "differ from the direct ones by more than" if found["p"] < 0.05 else "are as near to the direct ones as"
    p_value = "p < 0.001" if found["p"] < 0.001 else f"p = {found['p']:.2g}"
    gain = ""
    if found["gain"] is not None:
        gain = (
            f" The model's error is the smaller in {found['improved']:.0%} of the areas compared. In the middle one, "
            f"the direct error is {found['gain']:.2g} times the model's."
        )
    figures = short_name(fit.study, main_indicator(fit.study)).lower()
    return (
        f"The model's {figures}s {verdict} their errors lead one to expect (Brown's test: "
        f"{significant(found['statistic'])} on {found['df']} degrees of freedom, {p_value}).{gain}"
    )
