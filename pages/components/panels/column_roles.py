"""Which column is which. Roles are guessed from the files' first rows, and shown for the user to confirm."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import pandas as pd
import streamlit as st

from engine.errors import InputError
from engine.loading import preview
from engine.loading.design_options import AREA_LEVEL_OPTIONS, DESIGN_OPTIONS, NO_CLUSTERS
from engine.loading.formula import parse_formula, write_formula
from engine.readers.read_options import ROWS_ARE_UNITS, AmbiguousInput
from engine.readers.read_options import named as named_setting
from pages.components.panels import outcome_roles
from pages.components.state.workspace import Workspace
from pages.components.widgets import text
from pages.components.widgets.role_controls import RoleControls

if TYPE_CHECKING:
    import geopandas as gpd


_KIND_LABEL = "A population row is"
_POPULATION_KINDS = {"population": "A unit or a cell", "area_means": "An area's means"}
_LEVEL_LABEL = "A survey row is"
_SURVEY_LEVELS = {"unit": "A sampled unit", "area": "An area's estimate"}
_OPTIONS = {option.name: option for option in (*DESIGN_OPTIONS, *AREA_LEVEL_OPTIONS)}
_ERROR_ROLES = ("variance", "standard_error")
_LONGEST_CRS = 30
"""A guessed system with a longer name is a whole definition. It is left for the files to state."""


@dataclass(frozen=True)
class FilePreviews:
    """The first rows of each file, and the roles that they suggest."""

    sample: pd.DataFrame
    frame: pd.DataFrame | None
    polygons: gpd.GeoDataFrame | None
    guess: dict[str, Any]
    outcome: Callable[[str], preview.OutcomePreview]
    """Reads one whole column of the sample, once."""


def read_previews(files: dict[str, Any], read_options: dict[str, Any]) -> FilePreviews:
    sample = preview.table_preview(files["sample"], **read_options)
    frame = None
    polygons = None
    if files["population"] is not None:
        frame = preview.table_preview(files["population"], role="frame", **read_options)
    if files["areas"] is not None:
        polygons = _polygon_preview(files["areas"], read_options)
    outcome = cache(partial(preview.outcome_preview, files["sample"], **read_options))
    return FilePreviews(sample, frame, polygons, preview.guess_roles(sample, frame, polygons), outcome)


def _polygon_preview(source: Any, read_options: dict[str, Any]) -> gpd.GeoDataFrame | None:
    """Return None for a file of several layers: loading picks the one that holds the area codes, or asks."""
    try:
        return preview.polygon_preview(source, **read_options)
    except AmbiguousInput as question:
        if question.setting == "layer" and "layer" not in read_options:
            return None
        raise


def ask(work: Workspace, previews: FilePreviews, named: set[str]) -> dict[str, Any]:
    """Draw the form, and return the roles as they stand: the user's choices, or else the guesses.

    The controls of the ``named`` settings, which an error or a caution asks about, are outlined.
    """
    columns = [str(name) for name in previews.sample.columns]
    _forget_choices_for_another_survey(work, columns)
    form = _RoleForm(work, previews, columns, named)
    st.markdown("**Which column is which?** :gray[These are guesses. Check them before you go on.]")
    form.outcome_and_covariates()
    form.kind_of_outcome()
    form.area_and_location()
    form.boundaries_and_population()
    form.level_and_logarithm()
    if form.is_area_level:
        form.sampling_errors()
    else:
        form.unit_roles()
        form.survey_design()
    form.formula()
    return form.roles


def _forget_choices_for_another_survey(work: Workspace, columns: list[str]) -> None:
    """A file that keeps over half of the last one's columns is taken as a corrected copy, and keeps the choices."""
    earlier = work.roles.get("columns", columns)
    shared = set(columns) & set(earlier)
    if len(shared) <= len(earlier) / 2:
        work.roles = {}
        work.requested_options.clear()
    work.roles["columns"] = columns


class _RoleForm(RoleControls):
    """The rows of the form. Each draws its controls and adds their values to ``roles``."""

    def __init__(self, work: Workspace, previews: FilePreviews, columns: list[str], named: set[str]) -> None:
        super().__init__(work.roles, dict(previews.guess), columns, named)
        self.previews = previews
        if self.guess.get("coords"):
            self.guess["x"], self.guess["y"] = self.guess["coords"]
        has_errors = any(self.guess.get(role) for role in _ERROR_ROLES)
        self.level = self.chosen.get("level", "area" if has_errors else "unit")
        self.is_area_level = self.level == "area"
        if named.intersection(_ERROR_ROLES) and not self.is_area_level:
            self.named = named | {"level"}

    def _frame_columns(self) -> list[str]:
        return [] if self.previews.frame is None else list(map(str, self.previews.frame.columns))

    def outcome_and_covariates(self) -> None:
        left, right = st.columns([1, 2.06])
        self._column(left, "outcome", "Outcome", "What the survey measured, and you want by area.", empty="Choose")
        columns = self.columns
        if self.is_area_level:
            columns = list(dict.fromkeys([*columns, *self._frame_columns()]))
        candidates = [name for name in columns if name != self.roles["outcome"]]
        wanted = self.chosen.get("covariates", self.guess.get("covariates") or [])
        covariates = [name for name in wanted if name in candidates]
        hint = "Known for the sample and the population alike, and related to the outcome. Text columns are categories."
        label = "Covariates (the typed formula is used instead)" if self.chosen.get("formula") else "Covariates"
        right.multiselect(
            label, candidates, help=hint, select_all=False, wrap=True, **self._bind("covariates", covariates)
        )

    def kind_of_outcome(self) -> None:
        outcome = self.roles["outcome"]
        with suppress(InputError):  # a typed formula names its own outcome
            outcome = parse_formula(self.chosen.get("formula", "")).outcome
        if outcome:
            controls = outcome_roles.OutcomeRoles(self.chosen, {}, self.columns, self.named)
            self.roles |= controls.ask(outcome, self.previews.outcome(outcome), of_units=not self.is_area_level)

    def area_and_location(self) -> None:
        left, middle, right = st.columns(3)
        hint = (
            "Choose several where they name an area together, as state and county do. Without any, units are placed "
            "in the boundaries by location."
        )
        self._columns(left, "area", "Area code", hint, self.columns, empty="By location")
        hint = "Numbers, or degrees, minutes and seconds. Without coordinates, a unit sits at its area's centre."
        self._column(middle, "x", "East (x or longitude)", hint)
        self._column(right, "y", "North (y or latitude)", hint)

    def boundaries_and_population(self) -> None:
        left, middle, right = st.columns(3)
        polygons = self.previews.polygons
        keys = [] if polygons is None else [str(name) for name in polygons if name != polygons.geometry.name]
        hint = "The polygons' column of area codes, or several in the order of Area code."
        self._columns(left, "area_key", "Code in the boundaries", hint, keys, empty="Automatic")

        crs = self.chosen.get("crs", self._guessed_crs())
        hint = "Of x and y: EPSG:4326 for longitude and latitude, any other EPSG code, or planar for plain x and y."
        self._outlined(middle, "crs").text_input(
            "Coordinate system", help=hint, placeholder="Automatic", **self._bind("crs", crs)
        )

        kind = self.chosen.get("kind", _guess_population_kind(self.previews.frame, self.roles["area"]))
        if self.is_area_level:
            kind = "area_means"
        self._outlined(right, "kind").selectbox(
            _KIND_LABEL,
            list(_POPULATION_KINDS),
            format_func=_POPULATION_KINDS.__getitem__,
            help="A cell is a group of like units with a count. An area's row holds its N and the covariates' means.",
            disabled=self.previews.frame is None or self.is_area_level,
            **self._bind("kind", kind),
        )

    def _guessed_crs(self) -> str:
        crs = self.guess.get("crs") or ""
        coordinates_as_guessed = all(self.roles[axis] == self.guess.get(axis) for axis in ("x", "y"))
        return crs if coordinates_as_guessed and len(crs) <= _LONGEST_CRS else ""

    def unit_roles(self) -> None:
        left, middle, right = st.columns(3)
        hint = "The column, or columns, that link each sampled unit to its row in the population."
        self._columns(left, "unit_id", "Unit id (optional)", hint, self.columns)
        hint = "Survey weights: how many units each sampled one stands for."
        self._column(middle, "weights", "Weights (optional)", hint)
        hint = (
            "The number of persons in each unit, such as a household's members, in both tables. Figures are then per "
            "person. The weights stay those of the units."
        )
        self._column(right, "size", "Size column (optional)", hint)
        if self.roles["size"] and self.roles["weights"] and st.session_state.get("read_weights_of") != "persons":
            remedy = f"If it weights persons, say so under {named_setting('weights_of')}, below."
            text.cautions([f"'{self.roles['weights']}' must weight units, or the size is counted twice. {remedy}"])

    def survey_design(self) -> None:
        left, middle, right = st.columns(3)
        hint = (
            "The primary sampling units, such as villages or blocks, in one column or several. "
            f"Choose {NO_CLUSTERS} to confirm that units were drawn one by one."
        )
        self._columns(left, "cluster", _optional("cluster"), hint, [*self.columns, NO_CLUSTERS], empty="Not chosen")
        self._columns(middle, "strata", _optional("strata"), _OPTIONS["strata"].help, self.columns)
        self._typed(right, "replicate_weights", "Such as repwt")
        if self.roles["replicate_weights"].strip():
            self._typed(right, "replicate_scale", "Such as 39/40")

    def _typed(self, place: Any, role: str, example: str) -> None:
        option = _OPTIONS[role]
        value = self.chosen.get(role, self.guess.get(role) or "")
        self._outlined(place, role).text_input(
            option.label, help=text.plain(option.help), placeholder=example, **self._bind(role, value)
        )

    def sampling_errors(self) -> None:
        for place, option in zip(st.columns(3), AREA_LEVEL_OPTIONS, strict=True):
            label = option.label if option.name in _ERROR_ROLES else _optional(option.name)
            self._column(place, option.name, label, option.help)

    def level_and_logarithm(self) -> None:
        left, middle, right = st.columns(3, vertical_alignment="bottom")
        self._outlined(left, "level").selectbox(
            _LEVEL_LABEL,
            list(_SURVEY_LEVELS),
            format_func=_SURVEY_LEVELS.__getitem__,
            help="A table of direct estimates has one row an area, with the estimate's variance or standard error.",
            **self._bind("level", self.level),
        )
        self._count(middle)
        hint = "Suits skewed, positive outcomes such as incomes and prices. Results stay in the outcome's own units."
        right.checkbox("Model the logarithm", help=hint, **self._bind("log", self.chosen.get("log", False)))
        self.roles["shift"] = 0.0
        if self.roles["log"]:
            role = f"shift:{self.roles['outcome']}"
            hint = "The c of log(y + c), for zeros or negative values. The Fit page can choose it from the data."
            keywords = self._bind(role, self.chosen.get(role, 0.0))
            right.number_input("Add before the logarithm", step=1.0, format="%.10g", help=hint, **keywords)
            self.roles["shift"] = self.roles[role]

    def _count(self, place: Any) -> None:
        """Draw the choice of a count, which a frame or a table of direct estimates can have."""
        choices = []
        hint = (
            "The population's column with the number of units in each row, as in a census table. "
            f"Choose {ROWS_ARE_UNITS} to confirm that each row is one unit."
        )
        if self.is_area_level:
            choices = self.columns
            hint = "The number of units in each area's population. Totals and benchmarking need it."
        elif self.previews.frame is not None and self.roles["kind"] == "population":
            choices = [ROWS_ARE_UNITS, *self._frame_columns()]
        self._column(place, "count", "Count column (optional)", hint, choices=choices, empty="Not chosen")

    def formula(self) -> None:
        written = ""
        if self.roles["outcome"]:
            categories = self.guess["categories"]
            written = write_formula(
                self.roles["outcome"], self.roles["covariates"], self.roles["log"], categories, self.roles["shift"]
            )
        typed = self.chosen.get("formula", "")
        hint = "Written from your choices. Type your own to use terms such as log(size) or size:grade."
        st.text_input("Formula", placeholder=written, help=hint, **self._bind("formula", typed))
        self.roles["formula"] = typed.strip() or written


def _optional(role: str) -> str:
    return f"{_OPTIONS[role].label} (optional)"


def _guess_population_kind(frame: pd.DataFrame | None, area: list[str]) -> str:
    if frame is None or not area or not set(area) <= set(frame.columns):
        return "population"
    one_row_each = not frame.duplicated(area).any()
    return "area_means" if "N" in frame and one_row_each else "population"


def advice_on_kind(roles: dict[str, Any], named: set[str]) -> str:
    """Return a sentence for an error that asks for a frame. Frames and area means share one place on this page."""
    if roles.get("kind") != "area_means" or "population" not in named:
        return ""
    return f" For a frame, set “{_KIND_LABEL}” to “{_POPULATION_KINDS['population']}”."


def load_arguments(roles: dict[str, Any]) -> dict[str, Any]:
    """Return the roles as keywords of ``engine.load_study``."""
    if not roles["formula"]:
        raise InputError("No outcome is chosen. Choose the column that you want estimates of.")
    if (roles["x"] is None) != (roles["y"] is None):
        raise InputError("Only one coordinate is chosen. Choose both East and North, or neither.")
    if roles["level"] == "area" and not any(roles[name] for name in _ERROR_ROLES):
        raise InputError("Direct estimates need their sampling errors. Choose the Variance or the Standard error.")
    names = ("formula", "area", "area_key", "unit_id", "weights", "count", "size", *_OPTIONS, *outcome_roles.SETTINGS)
    arguments = {name: roles.get(name) or None for name in names}
    for name in ("replicate_weights", "replicate_scale"):
        arguments[name] = roles.get(name, "").strip() or None
    arguments["coords"] = None if roles["x"] is None else (roles["x"], roles["y"])
    arguments["crs"] = roles["crs"].strip() or None
    return arguments
