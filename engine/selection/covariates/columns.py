"""The columns of the tables, and those that their role or their name rules out as covariates."""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from engine.errors import InputError
from engine.loading import design_roles
from engine.loading.cells import LIKE_AN_ID
from engine.loading.formula import parse_formula, quoted
from engine.loading.location_roles import coordinate_pairs
from engine.loading.values import Column, column_names, optional_position
from engine.readers.codes import column_key
from engine.readers.formats import open_table
from engine.readers.read_options import READ_OPTIONS, ReadOptions
from engine.readers.table import Table


@dataclass(frozen=True)
class Reason:
    """Why a column is not chosen: a code for programs, and a sentence."""

    code: str
    text: str


_ROLES = {
    "area": Reason("identifier", "It names the areas, which have their own effects."),
    "unit_id": Reason("identifier", "It identifies the units."),
    "coords": Reason("coordinate", "It is a coordinate. The spatial models use the location."),
    "weights": Reason("design", "It holds the survey weights."),
    "cluster": Reason("design", "It names the clusters, which have their own effects."),
    "strata": Reason("design", "It names the design's strata."),
    "count": Reason("design", "It counts the population's units."),
    "exposure": Reason("design", "It is the exposure, which is in the model as an offset."),
    "variance": Reason("design", "It is the estimates' sampling variance."),
    "standard_error": Reason("design", "It is the estimates' standard error."),
    "sample_size": Reason("design", "It is the areas' sample size."),
}
"""The keywords of ``load_study`` whose columns are no covariates."""
_SERIAL_NUMBER = re.compile(r"(.*_)?(serial|key|index|row|fid|objectid|geoid|unnamed_\d+)|[a-z]?num|.*_(no|nr)")
_WEIGHT = re.compile(r"wt?|pw|((survey|sampl(e|ing)|design|final|hh|person)_?)?(weights?|wgt)")
_ABOUT_AN_ESTIMATE = re.compile(r"n|(.*_)?(cv|mse|rmse|moe|deff|lower|upper|lcl|ucl)(_.*)?")
_GROUP_CODES = re.compile(
    r"(.*_)?(code|type|class|group|region|province|state|district|county|zone|zip|zipcode|postcode|fips|major_?area)"
)


def _open_tables(inputs: Mapping[str, Any]) -> tuple[Table, Table | None]:
    read_options = ReadOptions.of({option.name: inputs.get(option.name) for option in READ_OPTIONS})
    formula = parse_formula(inputs["formula"])
    wanted = [*formula.covariates, *_given_names(inputs.get("area"))]
    sample = open_table(inputs["sample"], read_options, wanted=[formula.outcome, *wanted])
    for keyword, role in (("population", "frame"), ("area_means", "table of area means")):
        if inputs.get(keyword) is not None:
            return sample, open_table(inputs[keyword], read_options, role=role, wanted=wanted)
    return sample, None


def _given_names(value: Any) -> list[str]:
    if value is None or isinstance(value, str):
        return [value] if value else []
    return list(value)


def _own_name(table: Table, name: str) -> str | None:
    position = optional_position(table, name)
    return None if position is None else table.columns[position]


def _declared(table: Table, inputs: Mapping[str, Any]) -> dict[str | None, Reason]:
    """Return the columns that the inputs give another role."""
    declared: dict[str | None, Reason] = {}
    if prefix := inputs.get("replicate_weights"):
        replicate = Reason("design", "It holds replicate weights.")
        declared = {name: replicate for name in table.columns if name.lower().startswith(prefix.lower())}
    for keyword, reason in _ROLES.items():
        declared |= {_own_name(table, name): reason for name in column_names(table, _given_names(inputs.get(keyword)))}
    formula = parse_formula(inputs["formula"])
    declared |= {_own_name(table, name): Reason("kept", "The formula keeps it.") for name in formula.covariates}
    return declared | {_own_name(table, formula.outcome): Reason("outcome", "It is the outcome.")}


def _by_name(names: list[str], is_area_level: bool) -> dict[str, Reason]:
    """Return the columns that are named like identifiers, coordinates or parts of a design."""
    keys = {name: column_key(name) for name in names}
    design = [*design_roles.cluster_names(names), *design_roles.stratum_names(names)]
    design += [name for series in design_roles.replicate_series(names).values() for name in series]
    design += [name for name, key in keys.items() if design_roles.LIKE_A_CORRECTION.fullmatch(key)]
    design += [name for name, key in keys.items() if _WEIGHT.fullmatch(key)]
    ids = [name for name, key in keys.items() if LIKE_AN_ID.search(key) or _SERIAL_NUMBER.fullmatch(key)]
    coordinates = [name for pair in coordinate_pairs(names) for name in pair]
    reasons = dict.fromkeys(ids, Reason("identifier", "It is named like an identifier."))
    reasons |= dict.fromkeys(coordinates, Reason("coordinate", "It is named like a coordinate."))
    reasons |= dict.fromkeys(design, Reason("design", "It is named like a weight or a part of the survey's design."))
    if is_area_level:
        errors = design_roles.error_names(names)
        surveyed = [*errors, *(estimate for _, estimate in errors.values() if estimate)]
        surveyed += [name for name, key in keys.items() if _ABOUT_AN_ESTIMATE.fullmatch(key)]
        text = "It is named like a direct estimate, or like its error or size. A covariate has no sampling error."
        reasons |= dict.fromkeys(surveyed, Reason("design", text))
    return reasons


def _term(table: Table, name: str) -> str:
    """Return a column as a term. Whole numbers that are named like the codes of groups are a category."""
    if _GROUP_CODES.fullmatch(column_key(name)):
        with suppress(InputError):  # loading the column will give the reason
            codes = Column.at(table, table.columns.index(name)).codes().levels
            if all(re.fullmatch(r"-?\d+", code) for code in codes):
                return f"C({quoted(name)})"
    return quoted(name)


def _columns_for(name: str, other: Table, are_means: bool) -> set[str]:
    """Return the other table's columns for one of the sample's. Area means may add "mean" or a category to its name."""
    found = {_own_name(other, name), name}
    if are_means:
        pattern = re.compile(rf"(mean_)?{re.escape(column_key(name))}([_\[].*)?")
        found |= {column for column in other.columns if pattern.fullmatch(column_key(column))}
    return {column for column in other.columns if column in found}


def list_columns(inputs: Mapping[str, Any], is_area_level: bool) -> dict[str, str | Reason]:
    """Return every named column of the tables, with the term to try or the reason not to.

    Beside direct estimates, a covariate may be in either table.
    """
    sample, other = _open_tables(inputs)
    homes = dict.fromkeys(filter(None, sample.columns), sample)
    reasons = _declared(sample, inputs)
    if other:
        has_frame = inputs.get("population") is not None
        partners = {name: _columns_for(name, other, not has_frame and not is_area_level) for name in homes}
        shared = set().union(*partners.values())
        theirs = [name for name in other.columns if name and name not in shared]
        homes |= dict.fromkeys(theirs, other)
        lone: dict[str | None, Reason] = {}
        if not is_area_level:
            lone = {name: Reason("not_in_both", "Only the sample has it.") for name in partners if not partners[name]}
            text = "Only the frame has it." if has_frame else "Only the area means have it."
            lone |= dict.fromkeys(theirs, Reason("not_in_both", text))
        reasons = lone | _declared(other, inputs) | reasons
    named = _by_name(list(homes), is_area_level)
    return {name: reasons.get(name) or named.get(name) or _term(home, name) for name, home in homes.items()}
