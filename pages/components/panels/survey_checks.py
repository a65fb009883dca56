"""The Diagnose page's panels on the survey's design and on the area-level model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import streamlit as st

from engine.errors import counted
from pages.components.panels.check_parts import NOT_MADE, area_names, chart_height, finding, statistic
from pages.components.widgets import charts, formatting, tables, text

if TYPE_CHECKING:
    from engine.data.study import Study
    from engine.diagnostics import Checks


def _two_places(value: float | None) -> str:
    return "Not known" if value is None else f"{value:.2f}"


def design(checks: Checks, study: Study) -> None:
    found = checks.results["design"]
    clusters, precision, weights = st.columns(3, gap="medium")
    with clusters:
        text.heading("Are a cluster's units alike?", "Beyond their covariates and area: 0 is not at all, 1 is wholly.")
        if found["clusters"] is None:
            st.caption("The study names no clusters of units.")
        else:
            correlation = _two_places(found["intracluster_correlation"])
            text.facts({"Clusters": f"{found['clusters']:,}", "Intra-cluster correlation": correlation})
    with precision:
        text.heading("What does the design cost?", "A design effect of 2 doubles the variance of an area's mean.")
        rows = {"Design effect in a typical area": _two_places(found["design_effect"])}
        if found["strata"] is not None:
            rows["Strata"] = f"{found['strata']:,}"
        text.facts(rows)
    with weights:
        text.heading("Do the weights tell of the outcome?", "If they do, a regression that ignores them is biased.")
        if study.sample.weights is None:
            st.caption("The study has no survey weights.")
        elif found["weights"] is None:
            st.caption("The weights are equal within areas, follow from the covariates, or are too few to test.")
        else:
            text.facts({"Beyond the covariates and the area": finding(found["weights"]["p"], "Informative", "No sign")})


def area_level(checks: Checks, study: Study) -> None:
    found = checks.results.get("area_level")
    if found is None:
        st.info(NOT_MADE)
        return
    plot, listed, tests = st.columns([0.31, 0.38, 0.31], gap="medium")
    with plot:
        table = checks.tables["area_level_normal"]
        text.heading("Are the areas' residuals normal?", "Ends that leave the line are skew or outliers.")
        chart = charts.normal_plot(table["theoretical"], table["observed"], area_names(study, table["area"]))
        charts.show(chart, chart_height(), "Normal plot of the standardised residuals")
    with listed:
        count = counted(len(found["outlying_areas"]), "outlier") if found["outlying_areas"] else "no outlier"
        text.heading("Which areas does the regression miss?", f"The furthest come first. It finds {count}.")
        residuals = checks.tables["area_level_residuals"].sort_values("z", key=abs, ascending=False)
        headings = {
            "area": "Area",
            "direct": "Log direct" if study.log_outcome else "Direct",
            "fitted": "Expected",
            "z": "Deviations",
            "outlying": "Outlier",
        }
        tables.show(residuals.assign(area=area_names(study, residuals["area"])), headings, height=chart_height())
    with tests:
        text.heading("Tests", "Of the regression of the direct estimates on the areas' covariates.")
        text.facts(
            {
                "Residuals": finding(found["normality"]["p"], "Not normal", "Could be normal"),
                "Moran's I, residuals": statistic(found["moran"]),
                "Weight of an area's own estimate": formatting.percent(found["own_weight"]),
                "All covariates": finding(found["covariates_p"], "They help", "No sign"),
                **{term: finding(p, "Helps", "No sign") for term, p in found["terms"].items()},
            }
        )
