"""The form that loads the user's own files."""

from __future__ import annotations

import hashlib
import zlib
from functools import partial
from typing import TYPE_CHECKING, Any

import streamlit as st

import engine
from engine.errors import InputError
from engine.exporting.reproduce import FILES
from engine.readers.formats import COMPANION_SUFFIXES, TABLE_SUFFIXES
from engine.readers.sources import Upload
from engine.readers.vectors import POLYGON_SUFFIXES
from pages.components.panels import column_roles, covariate_suggestions, data_preview, outcome_roles
from pages.components.state import actions
from pages.components.state.workspace import Workspace
from pages.components.widgets import reading_controls, text, uploads

if TYPE_CHECKING:
    from streamlit.delta_generator import DeltaGenerator

_OF_ONE_OUTCOME = ("formula", "variance", "standard_error", "sample_size", *outcome_roles.SETTINGS)
_TABLE_FORMATS = (
    f"Formats: {', '.join(TABLE_SUFFIXES)}. Add any {', '.join(COMPANION_SUFFIXES)} file that belongs to it. "
    "Zip a folder of Parquet files."
)
_FILES = {
    "sample": (
        "Survey sample",
        "One row a surveyed unit: the outcome, covariates, and its area or location. Or one row an area, with its "
        f"direct estimate and that estimate's variance.\n\n{_TABLE_FORMATS}",
    ),
    "population": (
        "Population (frame)",
        "One row for every unit, or for every cell of like units with its count, with the same covariates. Or one "
        f"row an area, with N and the covariates' means.\n\n{_TABLE_FORMATS}",
    ),
    "areas": (
        "Boundaries",
        f"The areas' polygons.\n\nFormats: {', '.join(POLYGON_SUFFIXES)}. Give a shapefile's parts together, and a "
        "GeoPackage with its -wal file if it has one. Zip a file geodatabase.",
    ),
}


def show(work: Workspace, beside: DeltaGenerator) -> None:
    """Draw the form. An error and the controls that settle it go ``beside`` it, where they need no scrolling."""
    files = _ask_for_files(work)
    read_options = reading_controls.chosen("read")
    message = work.errors.get("load")
    previews = None
    if files["sample"] is not None:
        try:
            key = ("previews", *map(uploads.cache_key, files.values()), repr(read_options))
            previews = work.cached(key, lambda: column_roles.read_previews(files, read_options))
        except Exception as failure:
            message = reading_controls.record_failure(work, failure)
    named = text.named_settings(message)
    roles = column_roles.ask(work, previews, named or _undeclared_settings(work, files)) if previews else {}
    if previews:
        inputs = partial(_inputs, files, roles, read_options)
        covariate_suggestions.show(work, key, roles, inputs, previews.guess["categories"])
    below_roles = st.container()
    with beside if message else below_roles:
        if message:
            text.error(message + column_roles.advice_on_kind(roles, named))
        other_options = reading_controls.show_needed(work, "read", named | _raised_by(roles, read_options))
    with st.container(key="load", horizontal=True, vertical_alignment="center"):
        ready = previews is not None and "load" not in work.jobs
        if st.button("Use these data", type="primary", disabled=not ready):
            _load(work, files, roles, read_options)
            st.rerun()
        st.space("stretch")
        uploads.paths_switch()
    if previews is not None and work.current_fits():
        st.caption("For another outcome of this survey, choose it and use these data again. The fits so far are kept.")
    with st.expander("How the files are read"):
        reading_controls.show("read", other_options)
    if previews is not None:
        with st.expander("First rows"):
            for table in (previews.sample, previews.frame):
                if table is not None:
                    st.dataframe(table.iloc[:5, :60], hide_index=True)


def _raised_by(roles: dict[str, Any], read_options: dict[str, Any]) -> set[str]:
    """Return the reading options that other choices make a question of."""
    raised = {
        "weights_of": roles.get("size") and roles.get("weights"),
        "unmatched": read_options.get("frame_excludes_sample"),
    }
    return {name for name, is_raised in raised.items() if is_raised}


def _undeclared_settings(work: Workspace, files: dict[str, Any]) -> set[str]:
    """Return the settings that would declare a design which the open study, if it is of this file, seems to have."""
    if work.study is None or work.title != uploads.file_name(files["sample"]):
        return set()
    return text.named_settings(" ".join(data_preview.undeclared_design(work.study)))


def _ask_for_files(work: Workspace) -> dict[str, Any]:
    files = {}
    for column, role in zip(st.columns(3), _FILES, strict=True):
        label, hint = _FILES[role]
        with column:
            files[role] = uploads.ask(work, role, label, hint, by_path=uploads.wants_paths(), parts=True)
    return files


def _inputs(files: dict[str, Any], roles: dict[str, Any], read_options: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments of ``engine.load_study``."""
    sources = {"sample": files["sample"], roles["kind"]: files["population"], "areas": files["areas"]}
    return column_roles.load_arguments(roles) | sources | read_options


def _load(work: Workspace, files: dict[str, Any], roles: dict[str, Any], read_options: dict[str, Any]) -> None:
    try:
        inputs = _inputs(files, roles, read_options)
    except InputError as failure:
        work.errors["load"] = str(failure)
        return
    read = partial(engine.load_study, **inputs)
    actions.load("Reading your files", read, uploads.file_name(files["sample"]), survey=_survey_mark(inputs))


def _survey_mark(inputs: dict[str, Any]) -> str:
    """Return a digest that changes with the files or with how they are read, but not with the outcome."""
    digest = hashlib.sha256()
    for name, value in sorted(inputs.items()):
        if value is None or name in _OF_ONE_OUTCOME:
            continue
        for part in value if isinstance(value, list) else [value]:
            content = zlib.crc32(part.data) if isinstance(part, Upload) else None
            digest.update(repr((name, uploads.cache_key(part) if name in FILES else part, content)).encode())
    return digest.hexdigest()
