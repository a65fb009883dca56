"""The Diagnose page's panels on the outcome: its scale, or its events."""

from __future__ import annotations

from typing import TYPE_CHECKING

import streamlit as st

from pages.components.panels.check_parts import NOT_MADE, area_names, chart_height
from pages.components.widgets import charts, formatting, tables, text

if TYPE_CHECKING:
    from engine.data.study import Study
    from engine.diagnostics import Checks


def scale(checks: Checks, study: Study) -> None:
    found = checks.results["scale"]
    curve = checks.tables["scale"]
    interval = found["lower"], found["upper"]
    plot, figures = st.columns([0.62, 0.38], gap="medium")
    with plot:
        text.heading("Which scale suits the outcome? (Box-Cox)", "The band is the 95% interval of the best power.")
        chart = charts.likelihood_curve(curve["power"], curve["loglik"], found["power"], interval)
        charts.show(chart, chart_height(), "Likelihood by the power of the scale")
    with figures:
        text.heading("The likelihood's choice", f"An interval that holds 1 means that {study.outcome} needs no other.")
        rows = {"Best power": f"{found['power']:z.2f}", "95% interval": "{:z.2f} to {:z.2f}".format(*interval)}
        if found["shift"]:
            rows["Added first, to make it positive"] = formatting.number(found["shift"])
        text.facts(rows)
        st.caption(
            "The likelihood favours the scale on which residuals look normal. That does not always make area figures "
            "more accurate, so the verdict advises a scale only if the comparison of models keeps it."
        )


def events(checks: Checks, study: Study) -> None:
    found = checks.results["events"]
    figure = found["figure"]
    plot, listed, figures = st.columns([0.36, 0.36, 0.28], gap="medium")
    with plot:
        text.heading(f"Are the fitted {figure}s right? (calibration)", "Each dot is up to a tenth of the sample.")
        bins = checks.tables.get("calibration")
        if bins is None:
            st.caption(NOT_MADE)
        else:
            titles = f"{figure.capitalize()} from the covariates", f"Observed {figure}"
            charts.show(charts.scatter(bins["fitted"], bins["observed"], titles), chart_height(), "Calibration")
    with listed:
        text.heading("Events in each area", "Where there are few, the figure leans on the model.")
        areas = checks.tables["events"].sort_values("events", kind="stable")
        headings = {"area": "Area", "n": "Sampled", "events": "Events", "direct": f"Survey {figure}"}
        shares = () if study.event is None else ("direct",)
        tables.show(areas.assign(area=area_names(study, areas["area"])), headings, shares=shares, height=chart_height())
    with figures:
        text.heading("In all")
        rows = {
            "Events": f"{found['total']:,}",
            "In a typical area": f"{found['median']:,g}",
            "Sampled areas with none": f"{found['areas_with_none']:,} of {found['areas']:,}",
        }
        dispersion = (checks.results["calibration"] or {}).get("dispersion")
        if dispersion is not None:
            rows["Overdispersion"] = formatting.number(dispersion) if dispersion else "No sign"
        text.facts(rows)
