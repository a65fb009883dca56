"""The user's own files, and the role of each column. Roles are guessed, and shown for the user to confirm."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd
import streamlit as st

import engine
from engine.errors import InputError
from engine.loading import preview
from engine.loading.formula import write_formula
from pages.components.state import actions
from pages.components.state.workspace import Workspace
from pages.components.widgets import reading_controls, text, uploads, view_controls

if TYPE_CHECKING:
    import geopandas as gpd

_FILES = {
    "sample": ("Survey sample", "One row a surveyed unit: the outcome, covariates, and its area or location. CSV, "
               "Excel, Parquet, Stata, SPSS, SAS or a point layer."),
    "population": ("Population (frame)", "One row for every unit, with the same covariates. Or one row an area, with "
                   "N and the covariates' means."),
    "areas": ("Boundaries", "The areas' polygons: a shapefile (zipped, or its parts together), GeoPackage or GeoJSON."),
}  # fmt: skip
_KINDS = {"population": "One unit", "area_means": "An area's N and means"}


@dataclass(frozen=True)
class Heads:
    """The first rows of each file, and the roles that they suggest."""

    sample: pd.DataFrame
    frame: pd.DataFrame | None
    polygons: gpd.GeoDataFrame | None
    guess: dict[str, Any]


def show(work: Workspace) -> None:
    files: dict[str, Any] = {}
    path = bool(st.session_state.get("by_path"))
    for column, (role, (label, hint)) in zip(st.columns(3), _FILES.items(), strict=True):
        with column:
            files[role] = uploads.ask(work, role, label, hint, path=path, parts=role == "areas")
    read_options, heads, message = reading_controls.chosen("read"), None, work.errors.get("load")
    if files["sample"] is not None:
        try:
            key = ("heads", *map(uploads.identity, files.values()), repr(read_options))
            heads = work.memo(key, lambda: _read_heads(files, read_options))
        except Exception as failure:
            message = reading_controls.note(work, failure)
    roles = _roles(work, heads) if heads else {}
    with st.container(key="data_error"):
        if message:
            text.error(message)
    with st.container():
        others = reading_controls.in_view(work, "read")
    with st.container(horizontal=True, vertical_alignment="center"):
        ready = heads is not None and "load" not in work.jobs
        if st.button("Use these data", type="primary", disabled=not ready):
            _load(work, files, roles, read_options)
            st.rerun()
        st.space("stretch")
        uploads.by_path()
    with st.expander("How the files are read"):
        reading_controls.folded("read", others)
    if heads is not None:
        with st.expander("First rows"):
            for table in (heads.sample, heads.frame):
                if table is not None:
                    st.dataframe(table.iloc[:5, :60], hide_index=True)


def _read_heads(files: dict[str, Any], read_options: dict[str, Any]) -> Heads:
    sample, frame, polygons = preview.table_preview(files["sample"], **read_options), None, None
    if files["population"] is not None:
        frame = preview.table_preview(files["population"], role="frame", **read_options)
    if files["areas"] is not None:
        polygons = preview.polygon_preview(files["areas"], **read_options)
    return Heads(sample, frame, polygons, preview.guess_roles(sample, frame, polygons))


def _roles(work: Workspace, heads: Heads) -> dict[str, Any]:
    columns = [str(name) for name in heads.sample.columns]
    earlier = work.roles.get("columns", columns)
    if 2 * len(set(columns) & set(earlier)) <= len(earlier):
        work.roles = {}  # another survey, not a corrected one: the choices made for the last do not apply
    work.roles["columns"] = columns
    guess = heads.guess | dict(zip("xy", heads.guess.get("coords") or (), strict=False))
    roles: dict[str, Any] = {}

    def one(place: Any, name: str, label: str, hint: str, choices: list[str] = columns, empty: str = "None") -> None:
        value = work.roles.get(name, guess.get(name))
        if value is not None and value not in choices:
            value = guess.get(name) if guess.get(name) in choices else None
        place.selectbox(label, choices, None, help=hint, placeholder=empty, **_bound(name, value))
        roles[name] = value

    st.markdown("**Which column is which?** :gray[These are guesses. Check them before you go on.]")
    first, rest = st.columns([1, 2.06])
    one(first, "outcome", "Outcome", "What the survey measured, and you want by area.", empty="Choose")
    candidates = [name for name in columns if name != roles["outcome"]]
    picked = [name for name in work.roles.get("covariates", guess.get("covariates") or []) if name in candidates]
    hint = "Known for the sample and the population alike, and related to the outcome. Text columns are categories."
    rest.multiselect("Covariates", candidates, help=hint, select_all=False, wrap=True, **_bound("covariates", picked))

    area, x, y = st.columns(3)
    one(area, "area", "Area code", "Without it, units are placed in the boundaries by location.", empty="By location")
    one(x, "x", "East (x or longitude)", "Without coordinates, a unit sits at the centre of its area.")
    one(y, "y", "North (y or latitude)", "Without coordinates, a unit sits at the centre of its area.")
    key, system, kind = st.columns(3)
    keys = [] if heads.polygons is None else [str(c) for c in heads.polygons if c != heads.polygons.geometry.name]
    one(key, "area_key", "Code in the boundaries", "The polygons' column of area codes.", keys, "Automatic")
    as_guessed = (roles["x"], roles["y"]) == (guess.get("x"), guess.get("y"))
    roles["crs"] = work.roles.get("crs", (guess.get("crs") if as_guessed else None) or "")
    hint = "Of x and y: EPSG:4326 for longitude and latitude, any other EPSG code, or planar for plain x and y."
    system.text_input("Coordinate system", help=hint, placeholder="Automatic", **_bound("crs", roles["crs"]))
    roles["kind"] = work.roles.get("kind", _guess_kind(heads.frame, roles["area"]))
    kind.selectbox(
        "A population row is", list(_KINDS), format_func=_KINDS.__getitem__, disabled=heads.frame is None,
        **_bound("kind", roles["kind"]),
    )  # fmt: skip
    link, weights, scale = st.columns(3, vertical_alignment="bottom")
    one(link, "unit_id", "Unit id (optional)", "Links each sampled unit to its row in the population.")
    one(weights, "weights", "Weights (optional)", "Survey weights: how many units each sampled one stands for.")
    log = work.roles.get("log", False)
    hint = "Suits skewed, positive outcomes such as incomes and prices. Results stay in the outcome's own units."
    scale.checkbox("Model the logarithm", help=hint, **_bound("log", log))

    written = write_formula(roles["outcome"], picked, log) if roles["outcome"] else ""
    own = work.roles.get("formula", "")
    hint = "Written from your choices. Type your own to use terms such as log(size) or size:grade."
    st.text_input("Formula", placeholder=written, help=hint, **_bound("formula", own))
    return roles | {"formula": own.strip() or written}


def _bound(name: str, value: Any) -> dict[str, Any]:
    st.session_state[f"roles_{name}"] = st.session_state.get(f"roles_{name}", value)
    return view_controls.bound(name, value, "roles")


def _guess_kind(frame: pd.DataFrame | None, area: str | None) -> str:
    one_row_each = frame is not None and area in frame and frame[area].is_unique
    return "area_means" if one_row_each and frame is not None and "N" in frame else "population"


def _load(work: Workspace, files: dict[str, Any], roles: dict[str, Any], read_options: dict[str, Any]) -> None:
    try:
        arguments = _arguments(roles) | {roles["kind"]: files["population"], "areas": files["areas"]}
    except InputError as failure:
        work.errors["load"] = str(failure)
        return
    read = partial(engine.load_study, files["sample"], **arguments, **read_options)
    actions.load("Reading your files", read, uploads.file_name(files["sample"]))


def _arguments(roles: dict[str, Any]) -> dict[str, Any]:
    if not roles["formula"]:
        raise InputError("No outcome is chosen. Choose the column that you want estimates of.")
    if (roles["x"] is None) != (roles["y"] is None):
        raise InputError("Only one coordinate is chosen. Choose both East and North, or neither.")
    located = roles["x"] is not None
    return {name: roles[name] for name in ("formula", "area", "area_key", "unit_id", "weights")} | {
        "coords": (roles["x"], roles["y"]) if located else None,
        "crs": roles["crs"].strip() or None,
    }
