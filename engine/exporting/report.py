"""One HTML file with a fit's findings, maps, table, diagnostics and method."""

from __future__ import annotations

import math
from dataclasses import replace
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import jinja2
import numpy as np
import pandas as pd

from engine.arrays import Floats
from engine.cartography.contours import contours, surface
from engine.cartography.findings import findings, headline, source_line
from engine.cartography.layers import flag_reasons, layer, measures
from engine.cartography.numbers import NO_VALUE, NumberFormat, significant
from engine.cartography.view import View
from engine.cartography.wording import figure_format, figure_name
from engine.exporting import reproduce, summary
from engine.exporting.method import design_sentence
from engine.exporting.web_maps import WebMaps
from engine.home import dashboard_folder
from engine.models.registry import MODELS

if TYPE_CHECKING:
    from engine.diagnostics import Checks
    from engine.results.fit import Fit

_SIZES = {
    "n": ("Sample", 0),
    "N": ("Population", 0),
    "persons": ("Persons", 0),
    "exposure": ("Exposure", 0),
    "clusters": ("Clusters", 0),
    "design_effect": ("Design effect", 2),
    "effective_n": ("Effective sample", 1),
}
"""The columns that describe an area's sample and population, with their headings and decimals."""
_MOST_ROWS_SHOWN = 1000
"""A browser takes many seconds to lay out a whole country's table. Searching and sorting reach every row."""


def report_html(fit: Fit, checks: Checks | None, view: View) -> str:
    """The view's indicator leads, and its classes and palette style the first map."""
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(dashboard_folder() / "assets" / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["cell"] = significant
    lead = view.figure(fit)
    indicators = [lead, *(name for name in fit.indicators if name != lead)]
    rows = {name: _rows(fit, name, view) for name in indicators}
    return templates.get_template("report.html").render(
        title=view.title or headline(fit, lead),
        source=source_line(fit, view.credit),
        findings=findings(fit, lead, unit=view.unit),
        maps=_maps(fit, rows, view) if _has_polygons(fit) else None,
        tables=[_table(fit, name, rows[name]) for name in indicators],
        most_rows=_MOST_ROWS_SHOWN,
        checks=checks,
        tests=None if checks is None else summary.test_table(checks, fit.study),
        agreement=summary.agreement_sentence(fit),
        fit=fit,
        model=MODELS[fit.model],
        design=design_sentence(fit),
        settings=summary.choices(fit),
        parameters=summary.parameter_table(fit),
        remarks=summary.remarks(fit, checks),
        command=reproduce.command(fit),
        python=reproduce.python(fit),
        version=version("areawise"),
    )


def _has_polygons(fit: Fit) -> bool:
    return fit.study.polygons is not None and bool(fit.study.polygons.notna().any())


def _maps(fit: Fit, rows: dict[str, list[dict[str, Any]]], view: View) -> dict[str, Any]:
    """``rows`` holds each indicator's table, the leading one first."""
    indicators = list(rows)
    web_maps = WebMaps(fit.study, view.names)
    lead = indicators[0]
    plain = View(unit=view.unit, withhold=view.withhold, reliability=True)
    estimates = [replace(plain, indicator=name) for name in indicators]
    if view.measure == "estimate":
        estimates[0] = replace(view, reliability=True)
    others = [replace(plain, indicator=lead, measure="cv", reliability=False)]
    if view.measure not in ("estimate", "cv") and view.surface_term is None:
        others.insert(0, view)
    first, *rest = (web_maps.areas(one.painting(fit), _details(rows[one.figure(fit)])) for one in estimates)
    panels = [*(web_maps.areas(one.painting(fit)) for one in others), *rest]
    if len(panels) % 2:
        filler = View(measure="n") if "n" in measures(fit) else replace(others[-1], measure="rmse")
        panels.append(web_maps.areas(filler.painting(fit)))
    surfaces = []
    if MODELS[fit.model].offers.local_coefficients:
        grid = surface(fit)
        bands = (contours(grid, term, unit=view.unit) for term in _surface_terms(grid.terms))
        surfaces = [web_maps.contours(one) for one in bands if one.legend.classes and one.legend.classes.breaks]
    return {"first": first, "others": panels, "surfaces": surfaces, "all": web_maps}


def _surface_terms(terms: tuple[str, ...]) -> tuple[str, ...]:
    """The level at typical covariates stands in for the intercept."""
    return terms if terms[0] == "Intercept" else (terms[0], *terms[2:])


def _details(rows: list[dict[str, Any]]) -> list[str]:
    """Return the last line of each area's tooltip."""
    lines = []
    for row in rows:
        line = "has a direct estimate" if pd.isna(row["n"]) else f"{row['n']:,.0f} sampled"
        if row["interval"]:
            line = f"95% interval {row['interval']}; {line}"
        if row["reason"]:
            line += f". Flagged {row['flag']}: {row['reason']}"
        lines.append(line)
    return lines


def _table(fit: Fit, indicator: str, rows: list[dict[str, Any]]) -> dict[str, Any]:
    rows = sorted(rows, key=lambda row: np.inf if row["value"] is None else -row["value"])
    sizes = [_SIZES[column][0] for column in _size_columns(fit, indicator)]
    return {"title": figure_name(fit, indicator), "sizes": sizes, "rows": rows}


def _size_columns(fit: Fit, indicator: str) -> list[str]:
    """Return those that are known for some sampled area. The design effect is that of means and totals alone."""
    sampled = fit.estimates[fit.estimates["sampled"]]
    unrelated = () if indicator in ("mean", "total") else ("design_effect", "effective_n")
    return [name for name in _SIZES if name in sampled and name not in unrelated and sampled[name].notna().any()]


def _rows(fit: Fit, indicator: str, view: View) -> list[dict[str, Any]]:
    """Return one row an area. A figure that the maps withhold is withheld here too."""
    table = fit.estimates
    study = fit.study
    style = figure_format(fit, indicator, view.unit)
    percent = NumberFormat(1, percent=True)
    values = layer(fit, indicator, withhold=view.withhold).values
    lower, upper = (np.where(np.isnan(values), np.nan, table[f"{indicator}_{end}"]) for end in ("lower", "upper"))
    places = _bar_positions(lower, values, upper)
    reasons = flag_reasons(fit, indicator)
    sizes = _size_columns(fit, indicator)
    has_bar = np.ravel(np.isfinite(places).all(axis=1)).tolist()
    rows = []
    for row, record in enumerate(table.to_dict("records")):
        known = math.isfinite(values[row])
        bounded = has_bar[row]
        estimated = math.isfinite(record[indicator])
        rows.append(
            {
                "area": record["area"],
                "name": study.names[row] if study.names and study.names[row] != record["area"] else "",
                "n": record["n"],
                "sampled": record["sampled"],
                "sizes": [_rounded(record[column], _SIZES[column][1]) for column in sizes],
                "value": float(values[row]) if known else None,
                "text": style(values[row]),
                "interval": f"{style.bare(lower[row])} to {style.bare(upper[row])}" if bounded else "",
                "places": places[row].tolist() if bounded else None,
                "cv": percent(record[f"{indicator}_cv"]),
                "flag": record[f"{indicator}_flag"] if estimated else "",
                "reason": reasons[row] if estimated else "",
                "marks": ", ".join(words for mark, words in summary.MARKS.items() if record.get(mark)),
            }
        )
    return rows


def _bar_positions(lower: Floats, values: Floats, upper: Floats) -> Floats:
    """Return each area's interval and estimate, (m, 3), in per cent of the range of all of them."""
    ends = pd.Series(np.concatenate([lower, values, upper])).replace([np.inf, -np.inf], np.nan)
    span = (ends.max() - ends.min()) or 1.0
    return (100 * (ends - ends.min()) / span).round(1).to_numpy().reshape(3, -1).T


def _rounded(value: float, decimals: int) -> str:
    return NO_VALUE if pd.isna(value) else f"{value:,.{decimals}f}"
