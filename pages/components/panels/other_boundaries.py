"""A second set of polygons, for estimates from the same survey and frame."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import streamlit as st

from pages.components.state.workspace import Workspace
from pages.components.widgets import reading_controls, text, uploads

if TYPE_CHECKING:
    from engine.data.study import Study

_READ_OPTIONS = ("layer", "areas_crs", "outside", "unmatched", "encoding")


def choose(work: Workspace, study: Study) -> Callable[[], Study] | None:
    """How to make the study in the other boundaries, once the user has given some."""
    with st.expander("Other boundaries", expanded="other" in work.files):
        if study.is_area_level:
            st.caption("Direct estimates belong to their own areas. Other boundaries need a sample of units.")
            return None
        if study.frame is None or study.frame.coords is None:
            st.caption("Units are placed in other boundaries by location, so the population needs coordinates.")
            return None
        st.caption("Get estimates for other polygons from the same survey. Units are placed in them by location.")
        hint = "In any format that Boundaries takes on the Data page. Give a file and its parts together."
        source = uploads.ask(work, "other", "Polygons", hint, parts=True)
        if source is None:
            return None
        # The readers are slow to import, and most visits to the Fit page never need them.
        from engine.loading.preview import polygon_preview
        from engine.loading.rezone import rezone

        read_options = reading_controls.chosen("other", _READ_OPTIONS)
        columns = []
        with text.errors_shown():
            key = ("other", uploads.cache_key(source), repr(read_options))
            polygons = work.cached(key, lambda: polygon_preview(source, **read_options))
            columns = [str(name) for name in polygons if name != polygons.geometry.name]
        key_columns = st.multiselect(
            "Code in the boundaries",
            columns,
            help="The column, or columns, to call the polygons by.",
            select_all=False,
            placeholder="Automatic",
            key="other_key",
            persist_state="session",
        )
        reading_controls.show("other", _READ_OPTIONS)
    return partial(rezone, study, source, area_key=key_columns or None, **read_options)
