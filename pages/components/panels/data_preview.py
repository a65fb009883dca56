"""The loaded data at a glance: the sample on the boundaries, how well the files match, and every repair."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import streamlit as st

from engine.cartography.classes import classify
from engine.cartography.layers import plain_layer
from engine.cartography.painting import paint
from engine.errors import counted
from pages.components import shell
from pages.components.state import actions
from pages.components.state.workspace import Workspace, result_for
from pages.components.widgets import map_view, screen, tables, text
from pages.components.widgets.deck import Map

if TYPE_CHECKING:
    from engine.data.study import Study


def what_is_needed() -> None:
    text.heading("What you need", "No files at hand? Examples has two sets that are ready to use.")
    st.markdown(
        "- **The survey sample.** One row for each surveyed unit, such as a household or a lake. It holds the outcome, "
        "covariates that help to predict it, an area code, and coordinates if you have them.\n"
        "- **The population.** One row for every unit in the region, with the same covariates, or a census table of "
        "cells with their counts. Each area's size and covariate means will do instead, but give only means and "
        "totals.\n"
        "- **The boundaries.** Each area's polygon and code. They are needed for maps and for neighbours."
    )
    st.caption("Your files go only to the computer that runs Areawise, and no other user sees them.")


def show(work: Workspace, study: Study) -> None:
    with st.container(horizontal=True, vertical_alignment="center", wrap=False):
        per_person = "" if study.sample.persons is None else " · figures are per person"
        text.heading(f"Loaded: {work.title}", study.formula + per_person)
        checked = result_for(work.checks, study) is not None
        shell.next_page_button("Diagnose", "Next: Diagnose", None if checked else lambda: actions.diagnose(study))
    text.cards(_count_cards(study))
    if study.notes:
        needs_scrolling = sum(len(note) + 60 for note in study.notes) > 520
        with st.container(key="notes", height=130 if needs_scrolling else "content"):
            title = f"**Repairs and cautions ({len(study.notes)})**"
            st.info(f"{title}\n{text.bullets(map(text.with_control_labels, study.notes))}")
    if study.polygons is None:
        _sample_table(study)
    else:
        _sample_map(study)


def _sample_table(study: Study) -> None:
    table = pd.DataFrame({"area": study.areas, "n": study.sample_sizes})
    if study.sizes is not None:
        table["N"] = study.sizes
    tables.show(table, {"area": "Area", "n": "Sampled", "N": "Units"}, height=screen.height(380))


def _sample_map(study: Study) -> None:
    sizes = study.sample_sizes
    counts = plain_layer(study, np.where(sizes > 0, sizes, np.nan), "Sampled units in each area")
    painting = paint(counts, classify(counts, "auto", 4))
    frame_located = study.frame is not None and study.frame.coords is not None
    located = study.source.get("coords") is not None or frame_located
    with st.container(gap="xsmall"):
        note = " :gray[· each dot is one of them]" if located else ""
        st.markdown(f"**{counts.title}**{note}")
        map_view.legend(painting.legend, {"No sample, no figure": "No sample", "No figure": "No units"})
        chart = Map(study, "preview").paint(painting)
        details = [] if study.sizes is None else [f"{counted(round(size), 'unit')} in all" for size in study.sizes]
        values = [f"{n:,} sampled" for n in sizes] + ["No units"] * (len(painting.texts) - len(sizes))
        if located:
            chart.sample()
        chart.tooltips(values, details)
        chart.show(screen.width(0.52), screen.height(470 if study.notes else 360, 300), "Map of the sample")


def _population_note(study: Study) -> str:
    frame = study.frame
    if frame is None:
        return "Area means only"
    note = "units"
    if frame.counts is not None:
        note += f" in {counted(len(frame.counts), 'cell')}"
    if frame.persons is not None:
        persons = frame.persons if frame.counts is None else frame.persons * frame.counts
        note += f", with {persons.sum():,.0f} persons"
    return note


def _count_cards(study: Study) -> list[tuple[str, str, str]]:
    sizes = study.sample_sizes
    areas = len(study.areas)
    sampled = sizes[sizes > 0]
    each = f"{sampled.min():,}"
    if sampled.max() > sampled.min():
        each += f" to {sampled.max():,}"
    cards = [("Sampled units", f"{sampled.sum():,}", f"{each} in a sampled area")]
    if study.sizes is None:
        cards.append(("Population", "None", "Only direct estimates"))
    else:
        cards.append(("Population", f"{study.sizes.sum():,.0f}", _population_note(study)))
    cards.append(("Areas", f"{areas:,}", f"{areas - len(sampled):,} with no sample"))
    if study.polygons is None:
        return [*cards, ("Boundaries", "None", "So no maps")]
    spare = 0 if study.spare_polygons is None else len(study.spare_polygons)
    note = f"{counted(spare, 'polygon')} with no units" if spare else "No polygon left over"
    return [*cards, ("Matched to a polygon", f"{study.polygons.notna().sum():,} of {areas:,}", note)]
