"""The loaded data at a glance: the sample on the boundaries, how well the files match, and every repair."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import streamlit as st

from pages.components import shell
from engine.cartography.classes import classify
from engine.cartography.layers import plain_layer
from engine.cartography.painting import paint
from engine.cartography.wording import event_words
from engine.errors import counted
from pages.components.state import actions
from pages.components.state.workspace import Workspace, result_for
from pages.components.widgets import formatting, map_view, screen, tables, text
from pages.components.widgets.canvas_map import Map

if TYPE_CHECKING:
    from engine.data.study import Study


def what_is_needed() -> None:
    text.heading("What you need", "No files at hand? Examples has sets that are ready to use.")
    st.markdown(
        "- **The survey sample.** One row for each surveyed unit, such as a household or a lake. It holds the outcome, "
        "covariates that help to predict it, an area code, and coordinates if you have them.\n"
        "- **The population.** One row for every unit in the region, with the same covariates, or a census table of "
        "cells with their counts. Each area's size and covariate means will do instead, but give only means and "
        "totals.\n"
        "- **The boundaries.** Each area's polygon and code. They are needed for maps and for neighbours.\n\n"
        "A table of **direct estimates** can stand in for the sample and the population. It has one row for each "
        "area, with the estimate, its variance or standard error, and covariates."
    )
    st.caption("Your files go only to the computer that runs Areawise, and no other user sees them.")


def show(work: Workspace, study: Study) -> None:
    with st.container(horizontal=True, vertical_alignment="center", wrap=False):
        per_person = "" if study.sample.persons is None else " · figures are per person"
        shares = "" if study.event is None else f" · shares with {event_words(study)}"
        rates = f" · rates by {study.source['exposure']}" if "exposure" in study.source else ""
        text.heading(f"Loaded: {work.title}", study.formula + shares + rates + per_person)
        checked = result_for(work.checks, study) is not None
        shell.next_page_button("Diagnose", "Next: Diagnose", None if checked else lambda: actions.diagnose(study))
    text.cards(_count_cards(study))
    st.markdown(f"**Design.** {text.plain(_design(study))}")
    undeclared = undeclared_design(study)
    if undeclared:
        text.cautions([*undeclared, "The controls are outlined in the form. Set them, and press Use these data again."])
    notes = [note for note in study.notes if note not in undeclared]
    if notes:
        needs_scrolling = sum(len(note) + 60 for note in notes) > 520
        with st.container(key="notes", height=130 if needs_scrolling else "content"):
            title = f"**Repairs and cautions ({len(notes)})**"
            st.info(f"{title}\n{text.bullets(map(text.with_control_labels, notes))}")
    if study.polygons is None:
        _sample_table(study)
    else:
        _sample_map(study)


def undeclared_design(study: Study) -> list[str]:
    """Return the cautions about clusters, strata, replicate weights or variances that seem to have been overlooked."""
    return [message.text for message in study.messages if message.code.startswith("undeclared_")]


def _design(study: Study) -> str:
    if study.is_area_level:
        return "Direct estimates by area, with the sampling errors that the table gives."
    sample = study.sample
    parts = ["Units drawn one by one"]
    if sample.cluster is not None:
        parts = [counted(len(np.unique(sample.cluster)), "cluster")]
    elif sample.replicate_weights is not None:
        parts = ["No clusters declared"]
    if sample.stratum is not None:
        strata = len(np.unique(sample.stratum))
        parts.append("1 stratum" if strata == 1 else f"{strata:,} strata")
    if sample.weights is None:
        parts.append("no survey weights")
    else:
        parts.append(
            f"weights from {formatting.number(sample.weights.min())} to {formatting.number(sample.weights.max())}"
        )
    if sample.replicate_weights is not None:
        scale = formatting.number(sample.replicate_scale)
        parts.append(f"{sample.replicate_weights.shape[1]:,} replicate weights with the scale {scale}")
    return "; ".join(parts) + "."


def _direct_estimates(study: Study) -> pd.DataFrame:
    """Return the estimate and standard error of every area of an area-level study, empty where it has none."""
    sample = study.sample
    assert sample.variances is not None
    table = pd.DataFrame({"direct": sample.y, "se": np.sqrt(sample.variances)}, index=sample.area)
    return table.reindex(range(len(study.areas)))


def _sample_table(study: Study) -> None:
    table = pd.DataFrame({"area": study.areas, "n": pd.Series(study.respondents).astype("Int64")})
    if study.is_area_level:
        table = table.join(_direct_estimates(study))
    if study.sizes is not None:
        table["N"] = pd.Series(study.sizes).mask(study.is_uncovered)
    headings = {"area": "Area", "direct": "Direct estimate", "se": "Standard error", "n": "Sampled", "N": "Units"}
    tables.show(table, headings, height=screen.height(410))


def _sample_map(study: Study) -> None:
    sizes = study.sample_sizes
    if study.is_area_level:
        estimates = _direct_estimates(study)["direct"].to_numpy()
        layer = plain_layer(study, estimates, "Direct estimate of each area")
        values = [formatting.number(estimate) for estimate in estimates]
    else:
        layer = plain_layer(study, np.where(sizes > 0, sizes, np.nan), "Sampled units in each area")
        values = [f"{n:,} sampled" for n in sizes]
    painting = paint(layer, classify(layer, "auto", 4))
    frame_located = study.frame is not None and study.frame.coords is not None
    has_coordinates = study.source.get("coords") is not None or frame_located
    located = has_coordinates and not study.is_area_level
    with st.container(gap="xsmall"):
        note = " :gray[· each dot is one of them]" if located else ""
        st.markdown(f"**{layer.title}**{note}")
        map_view.legend(painting.legend, {"No sample, no figure": "No sample", "No figure": "No units"})
        chart = Map(study, "preview").paint(painting)
        details = [] if study.sizes is None else [f"{counted(round(size), 'unit')} in all" for size in study.sizes]
        values += ["No units"] * (len(painting.texts) - len(sizes))
        if located:
            chart.sample()
        chart.tooltips(values, details)
        chart.show(screen.height(500 if study.notes else 390, 300), "Map of the sample")


def _population_note(study: Study) -> str:
    frame = study.frame
    if frame is None:
        return "units" if study.is_area_level else "Area means only"
    note = "units"
    if frame.counts is not None:
        note += f" in {counted(len(frame.counts), 'cell')}"
    if frame.persons is not None:
        persons = frame.persons if frame.counts is None else frame.persons * frame.counts
        note += f", with {persons.sum():,.0f} persons"
    return note


def _sample_card(study: Study) -> tuple[str, str, str]:
    if study.is_area_level:
        respondents = study.sample.respondents
        note = "Sample sizes not given" if respondents is None else f"from {respondents.sum():,} sampled units"
        return "Direct estimates", f"{len(study.sample.y):,}", note
    sampled = study.sample_sizes[study.sample_sizes > 0]
    each = f"{sampled.min():,}"
    if sampled.max() > sampled.min():
        each += f" to {sampled.max():,}"
    return "Sampled units", f"{sampled.sum():,}", f"{each} in a sampled area"


def _count_cards(study: Study) -> list[tuple[str, str, str]]:
    areas = len(study.areas)
    cards = [_sample_card(study)]
    if study.sizes is None and study.is_area_level:
        cards.append(("Population", "Not given", "So no totals"))
    elif study.sizes is None:
        cards.append(("Population", "None", "Only direct estimates"))
    else:
        cards.append(("Population", f"{study.sizes.sum():,.0f}", _population_note(study)))
    cards.append(("Areas", f"{areas:,}", f"{areas - np.count_nonzero(study.sample_sizes):,} with no sample"))
    if study.polygons is None:
        return [*cards, ("Boundaries", "None", "So no maps")]
    spare = 0 if study.spare_polygons is None else len(study.spare_polygons)
    note = f"{counted(spare, 'polygon')} with no units" if spare else "No polygon left over"
    return [*cards, ("Matched to a polygon", f"{study.polygons.notna().sum():,} of {areas:,}", note)]
