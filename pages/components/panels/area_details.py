"""Beside the map: one area's figures, and all areas as a ranking or a table."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import streamlit as st

from engine.cartography.layers import flag_reasons
from engine.cartography.wording import figure_format, figure_name, outcome_words
from engine.errors import counted
from engine.exporting.summary import MARKS
from engine.models.registry import MODELS
from pages.components.state import actions
from pages.components.state.workspace import workspace
from pages.components.widgets import area_search, charts, formatting, tables, text, view_controls
from pages.components.widgets.map_view import FLAG_LABELS, flag_with_reason

if TYPE_CHECKING:
    from engine.cartography.view import View
    from engine.results.fit import Fit


_CARD_HEIGHT = 140
_DISTRIBUTION_HEIGHT = 95
_FLAG_COLOURS = {"publish": "green", "caution": "orange", "suppress": "red"}


def chosen_area(fit: Fit) -> int | None:
    code = workspace().view.get("area")
    return fit.study.areas.index(code) if code in fit.study.areas else None


def pick(fit: Fit, row: int) -> None:
    """Choose an area. A polygon that holds no unit is no area, and clears the choice."""
    _choose(fit.study.areas[row] if row < len(fit.study.areas) else None)


def _choose(code: str | None) -> None:
    workspace().view["area"] = code


def show(fit: Fit, view: View, height: int) -> None:
    codes = fit.study.areas
    row = chosen_area(fit)
    code = None if row is None else codes[row]
    labels = workspace().cached(("labels", fit.study), lambda: dict(zip(codes, tables.area_labels(fit), strict=True)))
    with st.container(horizontal=True, vertical_alignment="center"):
        hint = "Search by name" if fit.study.polygons is None else "Click an area, or search by name"
        area_search.box(labels, code, _choose, hint)
        tab = view_controls.tabs("beside", ["Ranking", "Table"])
    height -= area_search.offer_matches(labels, code, _choose)
    with st.container(key="area_card", gap="xsmall"):
        if row is not None:
            _card(fit, view, row)
            height -= _CARD_HEIGHT
        if row is not None and not fit.study.is_area_level and fit.study.event is None:
            height -= _distribution(fit, row)
    height = max(height, 240)
    if tab == "Table":
        _table(fit, view, height)
    else:
        _ranking(fit, view, list(labels.values()), code, height)


def _ranks(fit: Fit, view: View) -> pd.Series:
    """1 for the highest. An area with no figure, or a withheld one, has no rank."""
    name = view.figure(fit)
    hidden = (fit.estimates[f"{name}_flag"] == "suppress") & view.withhold
    return fit.estimates[name].mask(hidden).rank(ascending=False, method="min")


def _card(fit: Fit, view: View, row: int) -> None:
    name = view.figure(fit)
    style = figure_format(fit, name, view.unit)
    area = fit.estimates.iloc[row]
    direct_fit = actions.direct_fit_for(fit)
    direct = direct_fit.estimates.iloc[row]
    ranks = _ranks(fit, view)
    rank = ranks.iloc[row]

    def interval(figures: pd.Series) -> str:
        lower = figures[f"{name}_lower"]
        upper = figures[f"{name}_upper"]
        return f"95%: {style.bare(lower)} to {style(upper)}" if np.isfinite(lower) else "No interval"

    direct_note = interval(direct)
    if not area["sampled"]:
        direct_note = "No sample here"
    elif direct[f"{name}_flag"] == "suppress":
        direct_note = flag_with_reason("suppress", flag_reasons(direct_fit, name)[row])
    place = f"{rank:,.0f} of {ranks.count():,}" if np.isfinite(rank) else "–"
    of_all = f" of {area['N']:,.0f}" if pd.notna(area["N"]) else ""
    sample_note = "Sample size not given" if pd.isna(area["n"]) else f"{area['n']:,.0f}{of_all} units sampled"
    text.cards(
        [
            (tables.estimate_heading(fit, name), style(area[name]), interval(area)),
            ("Survey alone (direct)", style(direct[name]), direct_note),
            ("Rank, highest first", place, sample_note),
        ]
    )
    flag = area[f"{name}_flag"]
    cv = formatting.percent(area[f"{name}_cv"])
    reason = flag_reasons(fit, name)[row]
    marks = [words for mark, words in MARKS.items() if area.get(mark) and words not in reason]
    badge = f":{_FLAG_COLOURS[flag]}-badge[{FLAG_LABELS[flag]}]"
    why = f" :small[**{text.plain(reason)}** ·]" if reason else ""
    st.markdown(f"{badge}{why} :small[{'; '.join([f'CV {cv}', *marks])}]")


def _distribution(fit: Fit, row: int) -> int:
    """Draw the area's distribution and sample, if it has either, and return the pixels of height that this takes."""
    quantiles = None if fit.distribution is None else fit.distribution.iloc[row]
    if quantiles is not None and pd.isna(quantiles["q50"]):
        quantiles = None
    sampled = fit.study.sample.y[fit.study.sample.area == row]
    if quantiles is None and not len(sampled):
        return 0
    charts.show(charts.distribution(quantiles, sampled, None), 50, "Distribution in the chosen area")
    among = " among persons" if "persons" in fit.estimates else ""
    sentences = [f"Distribution of {outcome_words(fit.study)}{among}."]
    if quantiles is not None:
        sentences.append("Box: middle half. Line: middle 90%.")
    elif MODELS[fit.model].why_no_distributions(fit.study) is None and fit.parameters.get("link") is None:
        sentences.append("Fit with the median to see the whole distribution.")
    if len(sampled):
        sentences.append("Dots: sample.")
    st.caption(text.plain(" ".join(sentences)))
    return _DISTRIBUTION_HEIGHT


def _ranking(fit: Fit, view: View, labels: list[str], chosen: str | None, height: int) -> None:
    name = view.figure(fit)
    table = fit.estimates
    style = figure_format(fit, name, view.unit)
    figures = table[[name, f"{name}_lower", f"{name}_upper"]].set_axis(["value", "lower", "upper"], axis=1)
    data = (style.factor * figures).assign(
        area=table["area"],
        name=labels,
        rank=_ranks(fit, view).rank(method="first"),
        group=charts.sampled_groups(table["sampled"]),
    )
    data = data[data["rank"].notna()]
    if data.empty:
        st.caption("No area has a figure that may be shown. The table gives the reasons.")
        return
    left_out = len(table) - len(data)
    note = f", but for {counted(left_out, 'area')} suppressed or empty" if left_out else ""
    title = style.titled(figure_name(fit, name))
    chart = charts.ranking(data, title, f"Areas (rank), with 95% intervals{note}", chosen)
    charts.show(chart, height, "Ranked estimates with their intervals")


def _table(fit: Fit, view: View, height: int) -> None:
    def picked() -> None:
        for row, _ in st.session_state["area_table"].selection.cells:
            pick(fit, row)

    tables.estimates(fit, view.figure(fit), height, key="area_table", on_select=picked, selection_mode="single-cell")
