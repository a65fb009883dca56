"""The panels of the Diagnose page. A check that could not be made is left out, and a warning says why."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import pandas as pd
import streamlit as st

from engine.cartography.painting import CLUSTER_COLOURS, paint_groups
from engine.cartography.wording import style_for
from engine.diagnostics.wording import figure_text
from engine.errors import counted
from engine.models.options import OPTIONS
from pages.components.panels import outcome_checks, survey_checks
from pages.components.panels.check_parts import NOT_MADE, area_names, chart_height, finding, statistic
from pages.components.state import actions
from pages.components.state.workspace import Workspace, result_for
from pages.components.widgets import charts, formatting, map_view, option_inputs, tables, text
from pages.components.widgets.canvas_map import Map

if TYPE_CHECKING:
    from engine.data.study import Study
    from engine.diagnostics import Checks


_OPTIONS = ("bandwidth", "kernel", "contiguity", "seed", "shortcuts")
_AREA_LEVEL_OPTIONS = ("contiguity", "seed")
_CLUSTERS = {
    "high-high": "high among high",
    "low-low": "low among low",
    "high-low": "high among low",
    "low-high": "low among high",
    "not significant": "no cluster",
}


def run_controls(work: Workspace, study: Study) -> None:
    with st.popover("Options"):
        names = _AREA_LEVEL_OPTIONS if study.is_area_level else _OPTIONS
        options = option_inputs.widgets([OPTIONS[name] for name in names], "diagnose")
    done = result_for(work.checks, study) is not None
    label = "Run again" if done else "Run the checks"
    if st.button(label, type="secondary" if done else "primary", disabled="diagnose" in work.jobs):
        actions.diagnose(study, **{name: value for name, value in options.items() if value is not None})
        st.rerun()


def guide(study: Study) -> None:
    if study.is_area_level:
        st.markdown(
            "The checks ask three questions, which explain the verdict on which model to fit.\n\n"
            "1. **Do the covariates explain the direct estimates?** They are what the model borrows from.\n"
            "2. **Are the residuals normal, with no outliers?** The model's intervals take them to be.\n"
            "3. **Are neighbouring areas alike?** If so, an area can borrow strength from those around it."
        )
        return
    st.markdown(
        "The checks ask four questions, which explain the verdict on which model to fit.\n\n"
        "1. **Are neighbouring areas alike?** If so, an area can borrow strength from those around it.\n"
        "2. **Do the slopes change over the map?** If so, local regressions will do better than one for all.\n"
        "3. **Are there outliers?** If so, an outlier-resistant model is the safer choice.\n"
        "4. **Are the covariates sound?** They should not overlap, and the sample should mirror the population."
    )


def _neighbours(checks: Checks, study: Study) -> None:
    results = checks.results
    pairs = checks.tables.get("moran_scatter")
    clusters = checks.tables.get("clusters")
    if pairs is None or clusters is None:
        st.info(NOT_MADE)
        return
    figure = figure_text(results)
    plot, chart, tests = st.columns([0.31, 0.42, 0.27], gap="medium")
    with plot:
        text.heading("Are neighbours alike? (Moran scatterplot)", "A rising line means that they are.")
        slope = results["moran"]["statistic"]
        intercept = pairs["lag"].mean() - slope * pairs["value"].mean()
        titles = f"Survey {figure} of {study.outcome}", "Mean of the neighbours"
        dots = charts.scatter(
            pairs["value"], pairs["lag"], titles, names=area_names(study, pairs["area"]), line=(intercept, slope)
        )
        charts.show(dots, chart_height(), "Moran scatterplot")
    with chart, st.container(gap="xsmall"):
        text.heading("Where are the clusters? (local Moran)", "Areas that stand out together with their neighbours.")
        found = clusters.set_index("area").reindex(study.areas)
        labels = found["cluster"].map(_CLUSTERS).tolist()
        colours = {words: CLUSTER_COLOURS[name] for name, words in _CLUSTERS.items()}
        painting = paint_groups(study, labels, colours, "Clusters")
        map_view.legend(painting.legend, {"No figure": "Not tested: no sample or neighbour"})
        details = [
            formatting.p_value(p) + ", allowing for many tests" if pd.notna(p) else "" for p in found["p_adjusted"]
        ]
        drawn = Map(study, "clusters").paint(painting).tooltips(painting.texts, details)
        drawn.show(chart_height() - 35, "Map of clusters")
    with tests:
        text.heading("Tests", "Moran's I above 0, or Geary's C under 1, means that neighbours are alike.")
        text.facts(
            {
                f"Moran's I, survey {figure}s": statistic(results["moran"]),
                f"Geary's C, survey {figure}s": statistic(results["geary"]),
                "Moran's I, residuals": statistic(results["residual_moran"]),
                "Geary's C, residuals": statistic(results["residual_geary"]),
            }
        )
        st.caption(
            "Residuals are what the covariates leave unexplained: a pattern there is one that a spatial model can use. "
            + text.plain(f"Clusters: {results['clusters']['multiple_testing']}.")
        )


def _slopes(checks: Checks, study: Study) -> None:
    bandwidth = checks.results["bandwidth"]
    anova = checks.results["anova"]
    test = checks.results["stationarity"]
    if bandwidth is None:
        st.info(NOT_MADE)
        return
    plot, overall, terms = st.columns([0.38, 0.33, 0.29], gap="medium")
    with plot:
        reach = f"{formatting.number(bandwidth['value'])} {bandwidth['unit']}"
        curve = checks.tables.get("bandwidth_curve")
        note = f"You set it to {reach}." if curve is None else f"Cross-validation finds the least error at {reach}."
        text.heading("How far should a local fit reach? (bandwidth)", note)
        if curve is not None:
            chart = charts.bandwidth_curve(curve["bandwidth"], curve["score"], bandwidth["value"], bandwidth["unit"])
            charts.show(chart, chart_height(), "Cross-validation error by bandwidth")
    with overall:
        text.heading("Does the regression vary? (stationarity)", "A small p says that it changes over the map.")
        rows = {}
        if test is not None:
            rows["Allowing for area effects"] = formatting.p_value(test["p"])
            rows["The slopes alone"] = formatting.p_value(test.get("slopes_p"))
        if anova is not None:
            freedom = f"{formatting.number(anova['df1'])} and {formatting.number(anova['df2'])}"
            rows |= {
                "Published ANOVA": f"F = {anova['F']:.2f}, {formatting.p_value(anova['p'])}",
                "Its degrees of freedom": freedom,
            }
        text.facts(rows)
        if anova is not None:
            st.caption(
                "Trust the first test. The published ANOVA takes any difference between areas for a change in the "
                "regression, so it raises false alarms."
            )
    if test is not None:
        with terms:
            text.heading("Which coefficients vary?", "Each one tested with area effects allowed for.")
            text.facts({term: finding(p, "Varies", "No sign") for term, p in test["terms"].items()})


def _residuals(checks: Checks, study: Study) -> None:
    if checks.results["residuals"] is None:
        st.info(NOT_MADE)
        return
    *plots, listed = st.columns([0.31, 0.31, 0.38], gap="medium")
    for column, level, title in zip(plots, ("unit", "area"), ("units' errors", "area effects"), strict=True):
        with column:
            table = checks.tables.get(f"{level}_normal")
            text.heading(f"Are the {title} normal?", "Ends that leave the line are skew or outliers.")
            if table is None:
                st.caption("The areas differ too little, or are too few, for this plot.")
            else:
                chart = charts.normal_plot(table["theoretical"], table["observed"], area_names(study, table["area"]))
                charts.show(chart, chart_height(), f"Normal plot of the {title}")
    with listed:
        outliers = checks.tables["outliers"]
        limit = checks.results["residuals"]["outlier_limit"]
        count = counted(checks.results["residuals"]["outliers"], "unit")
        text.heading("Outliers", f"{count} beyond {limit:.1f} robust standard deviations from the model.")
        if len(outliers):
            headings = {
                "row": "Unit",
                "area": "Area",
                "y": "Log observed" if study.log_outcome else "Observed",
                "fitted": "Expected",
                "z": "Deviations",
            }
            tables.show(
                outliers.assign(area=area_names(study, outliers["area"])),
                headings,
                hints={"row": "Its place among the sampled units that were loaded."},
                height=chart_height(),
            )


def _covariates(checks: Checks, study: Study) -> None:
    vif = checks.tables.get("collinearity")
    curvature = checks.tables.get("curvature")
    balance = checks.tables.get("balance")
    if len(study.terms) == 1:
        st.info("The formula has no covariates. Add some on the Data page: they are what a model borrows from.")
        return
    left, middle, right = st.columns([0.26, 0.26, 0.48], gap="medium")
    with left:
        text.heading("Do they overlap? (collinearity)", "A variance inflation over 10 makes slopes unsteady.")
        if vif is not None:
            text.facts({row.term: formatting.number(round(row.vif, 1)) for row in vif.itertuples()})
    with middle:
        text.heading("Are they straight? (curvature)", "A curved one may need a logarithm or a spline.")
        if curvature is None:
            st.caption("No covariate could be tested for a curve.")
        else:
            text.facts({row.term: finding(row.p, "Curved", "No sign") for row in curvature.itertuples()})
    with right:
        text.heading("Does the sample mirror the population?", "Where it does not, the model must extrapolate.")
        if balance is None:
            needed = "a sample of units" if study.is_area_level else "the population or its area means"
            st.caption(f"This needs {needed}.")
            return
        headings = {
            "term": "Covariate",
            "sample_mean": "Sample mean",
            "frame_mean": "Population mean",
            "difference": "Gap, in SDs",
            "p": "Test",
            "outside": "Out of range",
        }
        hints = {"outside": "The share of the population beyond the sample's range.", "p": "Of the gap within areas."}
        worded = {name: balance[name].map(formatting.number) for name in ("sample_mean", "frame_mean")}
        shown = balance.assign(**worded, p=balance["p"].map(formatting.p_value))
        tables.show(shown, headings, shares=("outside",), worded=(*worded, "p"), hints=hints, height=chart_height())


def _models(checks: Checks, study: Study) -> None:
    assert checks.comparison is not None
    text.heading("Which model errs least?", "The verdict advises the first. A gap of a few per cent is within noise.")
    headings = {
        "model": "Model",
        **({"indicator_score": "All figures, over the best"} if "indicator_score" in checks.comparison else {}),
        "score": "Error of means",
        "unit_rmse": "In sampled areas",
        "area_rmse": "In unsampled areas",
    }
    named = checks.comparison.assign(model=checks.comparison["model"].map(formatting.model_label))
    styles = tables.error_styles(style_for(study, "mean"), named, ["score", "unit_rmse", "area_rmse"])
    left, right = st.columns([0.64, 0.36], gap="medium")
    with left:
        tables.show(named, headings, styles=styles, height=chart_height())
    with right.container(height=tables.height_of(named, chart_height()), border=False, gap="xsmall"):
        tables.notes_on_models(checks.comparison)


PANELS: dict[str, Callable[[Checks, Study], None]] = {
    "Neighbours": _neighbours,
    "Local slopes": _slopes,
    "Residuals": _residuals,
    "Covariates": _covariates,
}
"""Those of every sample of units with a continuous outcome."""


def panels_for(checks: Checks, study: Study) -> dict[str, Callable[[Checks, Study], None]]:
    """Return the panels that apply to the study that was checked."""
    panels = dict(PANELS)
    if study.is_area_level:
        panels = {"Area-level model": survey_checks.area_level, "Neighbours": _neighbours, "Covariates": _covariates}
    if checks.results.get("events"):
        del panels["Residuals"]
    for title, check, panel in (
        ("Events", "events", outcome_checks.events),
        ("Scale", "scale", outcome_checks.scale),
        ("Design", "design", survey_checks.design),
        ("Area-level model", "area_level", survey_checks.area_level),
    ):
        if checks.results.get(check):
            panels[title] = panel
    if checks.comparison is not None:
        panels["Models"] = _models
    return panels
