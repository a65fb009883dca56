"""Download buttons. A file is made only when its button is pressed."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import streamlit as st

from engine.exporting.formats import FORMATS, contour_bytes, export_bytes, table_bytes
from pages.components.state.workspace import Workspace, result_for
from pages.components.widgets import map_settings

if TYPE_CHECKING:
    import pandas as pd

    from engine.results.fit import Fit


def file_stem(*words: str) -> str:
    return re.sub(r"\W+", "-", " ".join(words).lower()).strip("-")[:80] or "areawise"


def button(label: str, name: str, suffix: str, make: Callable[[], bytes], *, why_not: str | None = None) -> None:
    st.download_button(
        label,
        make,
        name + suffix,
        FORMATS[suffix].mime,
        key=f"download_{file_stem(label, suffix)}",
        help=why_not,
        on_click="ignore",
        icon=":material/download:",
        disabled=why_not is not None,
    )


def can_export(fit: Fit, suffix: str) -> bool:
    return fit.study.polygons is not None or not FORMATS[suffix].needs_polygons


def estimates_button(work: Workspace, name: str, suffix: str, label: str) -> None:
    fit = work.fits[name]
    why_not = None if can_export(fit, suffix) else "The data have no boundaries."
    checks = result_for(work.checks, fit.study)
    make = partial(export_bytes, fit, suffix, checks=checks, view=map_settings.current_view(fit))
    button(label, file_stem(fit.study.outcome, name), suffix, make, why_not=why_not)


def contour_buttons(name: str, fit: Fit, q: float = 0.5, bandwidth: float | None = None) -> None:
    for label, suffix in (("Contours (GeoPackage)", ".gpkg"), ("Contours (GeoJSON)", ".geojson")):
        make = partial(contour_bytes, fit, suffix, q=q, bandwidth=bandwidth)
        button(label, file_stem(fit.study.outcome, name, "contours"), suffix, make)


def table_button(label: str, name: str, table: pd.DataFrame) -> None:
    button(label, name, ".csv", partial(table_bytes, table, ".csv"))
