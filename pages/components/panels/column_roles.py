"""Which column is which. Roles are guessed from the files' first rows, and shown for the user to confirm."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd
import streamlit as st

from engine.errors import InputError
from engine.loading import preview
from engine.loading.formula import write_formula
from pages.components.state.workspace import Workspace
from pages.components.widgets import view_controls

if TYPE_CHECKING:
    import geopandas as gpd


_POPULATION_KINDS = {"population": "One unit", "area_means": "An area's N and means"}


@dataclass(frozen=True)
class FilePreviews:
    """The first rows of each file, and the roles that they suggest."""

    sample: pd.DataFrame
    frame: pd.DataFrame | None
    polygons: gpd.GeoDataFrame | None
    guess: dict[str, Any]


def read_previews(files: dict[str, Any], read_options: dict[str, Any]) -> FilePreviews:
    sample = preview.table_preview(files["sample"], **read_options)
    frame = None
    polygons = None
    if files["population"] is not None:
        frame = preview.table_preview(files["population"], role="frame", **read_options)
    if files["areas"] is not None:
        polygons = preview.polygon_preview(files["areas"], **read_options)
    return FilePreviews(sample, frame, polygons, preview.guess_roles(sample, frame, polygons))


def ask(work: Workspace, previews: FilePreviews) -> dict[str, Any]:
    """Draw the form, and return the roles as they stand: the user's choices, or else the guesses."""
    columns = [str(name) for name in previews.sample.columns]
    _forget_choices_for_another_survey(work, columns)
    form = _RoleForm(work, previews, columns)
    st.markdown("**Which column is which?** :gray[These are guesses. Check them before you go on.]")
    form.outcome_and_covariates()
    form.area_and_location()
    form.boundaries_and_population()
    form.optional_roles()
    form.formula()
    return form.roles


def _forget_choices_for_another_survey(work: Workspace, columns: list[str]) -> None:
    """A file that keeps over half of the last one's columns is taken as a corrected copy, and keeps the choices."""
    earlier = work.roles.get("columns", columns)
    shared = set(columns) & set(earlier)
    if len(shared) <= len(earlier) / 2:
        work.roles = {}
    work.roles["columns"] = columns


class _RoleForm:
    """The rows of the form. Each draws its controls and adds their values to ``roles``."""

    def __init__(self, work: Workspace, previews: FilePreviews, columns: list[str]) -> None:
        self.chosen = work.roles
        self.previews = previews
        self.columns = columns
        self.guess = dict(previews.guess)
        if self.guess.get("coords"):
            self.guess["x"], self.guess["y"] = self.guess["coords"]
        self.roles: dict[str, Any] = {}

    def outcome_and_covariates(self) -> None:
        left, right = st.columns([1, 2.06])
        self._column(left, "outcome", "Outcome", "What the survey measured, and you want by area.", empty="Choose")
        candidates = [name for name in self.columns if name != self.roles["outcome"]]
        wanted = self.chosen.get("covariates", self.guess.get("covariates") or [])
        covariates = [name for name in wanted if name in candidates]
        hint = "Known for the sample and the population alike, and related to the outcome. Text columns are categories."
        right.multiselect(
            "Covariates", candidates, help=hint, select_all=False, wrap=True, **self._bind("covariates", covariates)
        )

    def area_and_location(self) -> None:
        left, middle, right = st.columns(3)
        hint = "Without it, units are placed in the boundaries by location."
        self._column(left, "area", "Area code", hint, empty="By location")
        hint = "Without coordinates, a unit sits at the centre of its area."
        self._column(middle, "x", "East (x or longitude)", hint)
        self._column(right, "y", "North (y or latitude)", hint)

    def boundaries_and_population(self) -> None:
        left, middle, right = st.columns(3)
        polygons = self.previews.polygons
        keys = [] if polygons is None else [str(name) for name in polygons if name != polygons.geometry.name]
        hint = "The polygons' column of area codes."
        self._column(left, "area_key", "Code in the boundaries", hint, choices=keys, empty="Automatic")

        coordinates_as_guessed = all(self.roles[axis] == self.guess.get(axis) for axis in ("x", "y"))
        guessed_crs = self.guess.get("crs") if coordinates_as_guessed else None
        crs = self.chosen.get("crs", guessed_crs or "")
        hint = "Of x and y: EPSG:4326 for longitude and latitude, any other EPSG code, or planar for plain x and y."
        middle.text_input("Coordinate system", help=hint, placeholder="Automatic", **self._bind("crs", crs))

        kind = self.chosen.get("kind", _guess_population_kind(self.previews.frame, self.roles["area"]))
        right.selectbox(
            "A population row is",
            list(_POPULATION_KINDS),
            format_func=_POPULATION_KINDS.__getitem__,
            disabled=self.previews.frame is None,
            **self._bind("kind", kind),
        )

    def optional_roles(self) -> None:
        left, middle, right = st.columns(3, vertical_alignment="bottom")
        self._column(left, "unit_id", "Unit id (optional)", "Links each sampled unit to its row in the population.")
        hint = "Survey weights: how many units each sampled one stands for."
        self._column(middle, "weights", "Weights (optional)", hint)
        hint = "Suits skewed, positive outcomes such as incomes and prices. Results stay in the outcome's own units."
        right.checkbox("Model the logarithm", help=hint, **self._bind("log", self.chosen.get("log", False)))

    def formula(self) -> None:
        written = ""
        if self.roles["outcome"]:
            written = write_formula(self.roles["outcome"], self.roles["covariates"], self.roles["log"])
        typed = self.chosen.get("formula", "")
        hint = "Written from your choices. Type your own to use terms such as log(size) or size:grade."
        st.text_input("Formula", placeholder=written, help=hint, **self._bind("formula", typed))
        self.roles["formula"] = typed.strip() or written

    def _column(
        self, place: Any, role: str, label: str, hint: str, *, choices: list[str] | None = None, empty: str = "None"
    ) -> None:
        """Draw the choice of one column. A choice that these files lack gives way to the guess."""
        if choices is None:
            choices = self.columns
        guess = self.guess.get(role)
        value = self.chosen.get(role, guess)
        if value is not None and value not in choices:
            value = guess if guess in choices else None
        place.selectbox(label, choices, None, help=hint, placeholder=empty, **self._bind(role, value))

    def _bind(self, role: str, value: Any) -> dict[str, Any]:
        """Record a role's value, and return the keywords that make its control show it and store the next."""
        self.roles[role] = value
        st.session_state[f"roles_{role}"] = st.session_state.get(f"roles_{role}", value)
        return view_controls.bind(role, value, "roles")


def _guess_population_kind(frame: pd.DataFrame | None, area: str | None) -> str:
    if frame is None or area not in frame:
        return "population"
    return "area_means" if "N" in frame and frame[area].is_unique else "population"


def load_arguments(roles: dict[str, Any]) -> dict[str, Any]:
    """Return the roles as keywords of ``engine.load_study``."""
    if not roles["formula"]:
        raise InputError("No outcome is chosen. Choose the column that you want estimates of.")
    if (roles["x"] is None) != (roles["y"] is None):
        raise InputError("Only one coordinate is chosen. Choose both East and North, or neither.")
    arguments = {name: roles[name] for name in ("formula", "area", "area_key", "unit_id", "weights")}
    arguments["coords"] = None if roles["x"] is None else (roles["x"], roles["y"])
    arguments["crs"] = roles["crs"].strip() or None
    return arguments
