"""What the workbook, the report and the terminal say about a fit and its diagnostics."""

from __future__ import annotations

from collections.abc import Mapping
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import pandas as pd

from engine.cartography.layers import figure_name
from engine.cartography.numbers import significant
from engine.errors import InputError
from engine.models.table import MODELS
from engine.options import OPTIONS

if TYPE_CHECKING:
    from engine.diagnostics import Checks
    from engine.result import Fit
    from engine.study import Study

MARKS = {"synthetic": "model only", "extrapolated": "extrapolated", "out_of_range": "out of range"}
_TESTS = {
    "moran": "Neighbours' direct means are alike (Moran's I)",
    "geary": "Neighbours' direct means are alike (Geary's C)",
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
    "sampled": "Whether the area has any sample",
    "synthetic": "The figure rests on the model alone",
    "extrapolated": "The area's covariates or location lie beyond those of the sample",
    "out_of_range": "The figure lies outside the outcome's possible range",
    "g1": "Part of the mean squared error that comes from predicting the area effect",
    "g2": "Part that comes from estimating the coefficients",
    "g3": "Part that comes from estimating the variances",
    "theta": "The area's M-quantile coefficient: above 0.5, it is higher than its covariates predict",
}
_PARTS = {
    "": "",
    "_rmse": ": root mean squared error",
    "_cv": ": that error as a fraction of the estimate",
    "_lower": ": lower end of the 95% interval",
    "_upper": ": upper end of the 95% interval",
    "_flag": ": publish, caution or suppress, by the release limits",
}


def named_estimates(fit: Fit) -> pd.DataFrame:
    table = fit.estimates.copy()
    if fit.study.names is not None:
        table.insert(1, "name", fit.study.names)
    return table


def column_meanings(fit: Fit) -> list[tuple[str, str]]:
    figures = {name + part: figure_name(fit, name) + words for name in fit.indicators for part, words in _PARTS.items()}
    meanings = _MEANINGS | figures
    return [(column, meanings[column]) for column in named_estimates(fit) if column in meanings]


def settings(fit: Fit) -> list[tuple[str, Any]]:
    """The inputs, every option, and what the fit estimated or chose."""
    study, model = fit.study, MODELS[fit.model]
    rows: list[tuple[str, Any]] = [("Model", f"{model.acronym} ({fit.model})"), ("Formula", study.formula)]
    rows += [(f"Input: {name}", value) for name, value in flattened(study.source) if name != "formula"]
    rows += [("Sampled units", len(study.sample.y)), ("Areas", len(study.areas))]
    if study.sample.coords is not None:
        rows.append(("Unit of distance", study.length_unit))
    rows += [(OPTIONS[name].label, value) for name, value in flattened(fit.options)]
    rows += [(f"Fitted: {name}", value) for name, value in flattened(fit.parameters)]
    return [*rows, ("Areawise version", version("areawise"))]


def remarks(fit: Fit, checks: Checks | None) -> list[tuple[str, str]]:
    """Each warning, repair and shortcut once, with its kind."""
    kinds = {"Data": fit.study.notes, "Warning": fit.warnings, "Shortcut": fit.shortcuts}
    said: dict[str, str] = {}
    for kind, sentences in {**kinds, "Diagnostics": checks.warnings if checks else ()}.items():
        said |= {sentence: kind for sentence in sentences if sentence not in said}
    return [(kind, sentence) for sentence, kind in said.items()]


def flattened(record: Mapping[str, Any], prefix: str = "") -> list[tuple[str, Any]]:
    """Nested values under dotted names. A list becomes one text, and what is absent is left out."""
    rows: list[tuple[str, Any]] = []
    for key, value in record.items():
        if isinstance(value, Mapping):
            rows += flattened(value, f"{prefix}{key}.")
        elif isinstance(value, list | tuple):
            rows += [(prefix + key, ", ".join(map(str, value)))] if value else []
        elif value is not None:
            rows.append((prefix + key, value))
    return rows


def test_table(checks: Checks, study: Study) -> pd.DataFrame:
    """The main tests that could be run. A small p supports the statement beside it."""
    results = checks.results
    rows = [
        (words, found.get("statistic", found.get("F")), found.get("p"))
        for key, words in _TESTS.items()
        if (found := results.get(key))
    ]
    terms = (results.get("stationarity") or {}).get("terms") or {}
    rows += [(f"The coefficient of {term} varies", None, p) for term, p in terms.items()]
    if bandwidth := results.get("bandwidth"):
        rows.append((f"Bandwidth ({study.length_unit})", bandwidth.get("value"), None))
    return pd.DataFrame(rows, columns=["check", "statistic", "p"]).astype({"statistic": float, "p": float})


def agreement(fit: Fit) -> dict[str, Any] | None:
    from engine.diagnostics.agreement import against_direct

    try:
        return None if fit.model == "direct" else against_direct(fit)
    except InputError:
        return None


def agreement_sentence(fit: Fit) -> str:
    found = agreement(fit)
    if not found or found.get("p") is None:
        return ""
    verdict = "differ by more than" if found["p"] < 0.05 else "agree as closely as"
    return (
        f"The model's means and the direct ones {verdict} their errors lead one to expect (Brown's test: "
        f"{significant(found['statistic'])} on {found['df']} degrees of freedom, p = {found['p']:.2g})."
    )
