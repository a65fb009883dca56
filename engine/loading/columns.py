"""Reading the columns that a study names from its tables, each with the same meaning in both."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pyarrow as pa

from engine.arrays import Floats
from engine.errors import InputError
from engine.loading.area_columns import find_area_column, read_areas
from engine.loading.categories import is_category, read_categories
from engine.loading.formula import Formula, quoted
from engine.loading.request import Request
from engine.loading.units import Units
from engine.loading.values import Column, optional_position
from engine.readers.table import POINT, Table

Positions = dict[str, int | None]
"""The position in a table of the column that has each role, or None where it has none."""


class _Reader:
    """One table's columns by role. All are read in one pass, and each is let go once it is converted."""

    def __init__(self, table: Table, positions: Positions) -> None:
        self.table = table
        found = {role: i for role, i in positions.items() if i is not None}
        wanted = sorted(set(found.values())) or [0]
        stored = dict(zip(wanted, table.read(wanted), strict=True))
        self.units = Units(name=table.name, size=len(stored[wanted[0]]))
        if not self.units.size:
            raise InputError(f"{table.name} has a header but no rows. Export it again.")
        self.columns = {role: Column(table, table.columns[i], stored[i]) for role, i in found.items()}

    def numbers(self, role: str, advice: str = "") -> Floats:
        column = self.columns.pop(role)
        numbers = column.numbers(advice)
        del column.stored, column.values
        pa.default_memory_pool().release_unused()
        column.refuse_sentinel(numbers)
        return numbers


def read_units(sample_table: Table, other_table: Table | None, request: Request) -> tuple[Units, Units | None]:
    """Return the sample's units, and those of the frame or the rows of the area means."""
    sample = _Reader(sample_table, _sample_positions(sample_table, request))
    other = None
    if other_table:
        other = _Reader(other_table, _other_positions(other_table, sample, request))
    readers = [sample, other] if other else [sample]
    if not any("east" in reader.columns for reader in readers):
        for name in request.coords:
            sample_table.require(name, "a coordinate")
    for reader in readers:
        _read_coordinates(reader)
        _read_ids_and_region(reader)
    if request.area:
        read_areas([reader.columns.pop("area") for reader in readers], [reader.units for reader in readers])
    _read_covariates(readers if request.has_frame else [sample], request.formula, with_means=request.has_means)
    sample.units.y = sample.numbers("outcome")
    if request.weights:
        sample.units.weights = sample.numbers("weights")
    if other:
        other.units.y = _truth(other)
    pa.default_memory_pool().release_unused()
    return sample.units, other.units if other else None


def _sample_positions(table: Table, request: Request) -> Positions:
    positions = _unit_positions(table, request) | _place_positions(table, request)
    positions["outcome"] = table.require(request.formula.outcome, "the outcome")
    if request.area:
        positions["area"] = table.require(request.area, "the area")
    if request.weights:
        positions["weights"] = table.require(request.weights, "the weights")
    return positions


def _other_positions(table: Table, sample: _Reader, request: Request) -> Positions:
    positions: Positions = {}
    if request.has_frame:
        positions |= _unit_positions(table, request)
        positions["outcome"] = optional_position(table, request.formula.outcome)
    positions |= _place_positions(table, request)
    if request.area:
        positions["area"] = find_area_column(table, request.area, sample.columns["area"])
    return positions


def _unit_positions(table: Table, request: Request) -> Positions:
    """Return the columns that a sample and a frame must both have."""
    positions: Positions = {}
    for name in request.formula.covariates:
        positions[f"covariate {name}"] = table.require(name, "a covariate")
    if request.unit_id and request.has_frame:
        positions["id"] = table.require(request.unit_id, "the unit id")
    return positions


def _place_positions(table: Table, request: Request) -> Positions:
    """Return the region and the coordinates, where the table has them."""
    positions: Positions = {"region": optional_position(table, table.read_options.region)}
    for axis, name in zip(("east", "north"), _coordinate_names(table, request), strict=False):
        positions[axis] = table.require(name, "a coordinate")
    return positions


def _coordinate_names(table: Table, request: Request) -> tuple[str, ...]:
    present = {name for name in request.coords if table.find(name) is not None}
    # A covariate that is named like one coordinate does not make half a location.
    only_coordinates = present - {*request.formula.covariates, request.formula.outcome}
    if len(present) == 2 or only_coordinates:
        return request.coords
    return POINT if set(POINT) <= set(table.columns) else ()


def _read_coordinates(reader: _Reader) -> None:
    if "east" not in reader.columns:
        return
    units = reader.units
    if reader.columns["east"].name == POINT[0]:
        units.crs = reader.table.crs
    coords = np.empty((units.size, 2))
    coords[:, 0] = reader.numbers("east")
    coords[:, 1] = reader.numbers("north")
    unlocated = np.isnan(coords).any(axis=1)
    if unlocated.all():
        reader.table.read_options.note(
            f"{units.name}: its coordinates are all missing, and were not used.", code="coordinates_all_missing"
        )
        return
    coords[unlocated] = np.nan
    units.coords = coords


def _read_ids_and_region(reader: _Reader) -> None:
    if "id" in reader.columns:
        reader.units.ids = reader.columns.pop("id").values
    if "region" in reader.columns:
        region = reader.columns.pop("region")
        reader.units.region = region.labelled() or region.codes()


def _truth(frame: _Reader) -> Floats | None:
    """Return the frame's outcome, if it can be read. Nothing about it is reported, as no fit uses it."""
    if "outcome" not in frame.columns:
        return None
    column = frame.columns["outcome"]
    column.table = replace(column.table, read_options=replace(column.table.read_options, messages=[]))
    try:
        return frame.numbers("outcome")
    except InputError:
        return None


def _read_covariates(readers: list[_Reader], formula: Formula, *, with_means: bool) -> None:
    """Read each covariate as a category, as numbers, or as both where the formula uses it in both ways."""
    for name in formula.covariates:
        role = f"covariate {name}"
        kinds = {factor.kind for factor in formula.factors if name in factor.columns}
        columns = [reader.columns[role] for reader in readers]
        if "number" not in kinds and "column" in kinds and is_category(columns, with_means=with_means):
            kinds = {"category"}
        if "category" in kinds:
            read_categories(name, columns, [reader.units for reader in readers])
        del columns
        advice = f"If it is a category, write C({quoted(name)}) in the formula." if "column" in kinds else ""
        for reader in readers:
            if kinds == {"category"}:
                del reader.columns[role]
            else:
                reader.units.numbers[name] = reader.numbers(role, advice)
