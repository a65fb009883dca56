"""Reading the columns that a study names from its tables, each with the same meaning in both."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa

from engine.arrays import Floats
from engine.errors import InputError, listing
from engine.loading.area_columns import read_areas
from engine.loading.categories import is_category, read_categories
from engine.loading.cells import check_counts, refuse_undeclared_cells
from engine.loading.column_positions import (
    Positions,
    area_level_positions,
    other_positions,
    sample_positions,
    used_columns,
)
from engine.loading.degrees import read_angles
from engine.loading.design_codes import read_design_codes
from engine.loading.formula import Formula, quoted
from engine.loading.geography.systems import given_system
from engine.loading.nested_areas import refuse_spanning_codes
from engine.loading.outcome import read_outcome
from engine.loading.request import Request
from engine.loading.sentinels import refuse_sentinels
from engine.loading.unit_ids import joined_ids
from engine.loading.units import Units
from engine.loading.values import Column, column_names
from engine.readers.missing_codes import parse_missing
from engine.readers.read_options import ambiguous
from engine.readers.table import POINT, Table
from engine.spatial.projection import LON_LAT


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
        for column in self.several("area") + self.several("region"):
            column.names_places = True
        for column in self.several("cluster") + self.several("stratum") + self.several("replicate"):
            column.describes_design = True

    def several(self, role: str) -> list[Column]:
        """Return the columns that share a role."""
        return [column for name, column in self.columns.items() if name.split()[0] == role]

    def release(self, role: str) -> None:
        """Let go of the columns that share a role."""
        self.columns = {name: column for name, column in self.columns.items() if name.split()[0] != role}

    def numbers(self, role: str, advice: str = "") -> Floats:
        column = self.columns.pop(role)
        numbers = column.numbers(advice)
        del column.stored, column.values
        pa.default_memory_pool().release_unused()
        refuse_sentinels(column, numbers)
        return numbers


def read_units(sample_table: Table, other_table: Table | None, request: Request) -> tuple[Units, Units | None]:
    """Return the sample's units, and those of the frame or the rows of the area means."""
    _check_missing_columns(sample_table, other_table)
    from_means = area_level_positions(other_table, request) if other_table and request.is_area_level else {}
    sample = _Reader(sample_table, sample_positions(sample_table, request, from_means))
    other = None
    if other_table:
        positions = other_positions(other_table, sample_table, sample.several("area"), request)
        other = _Reader(other_table, positions | from_means)
    readers = [sample, other] if other else [sample]
    if not any("east" in reader.columns for reader in readers):
        for name in request.coords:
            sample_table.require(name, "a coordinate")
    if other and request.has_frame:
        _read_counts(other, sample_table, request)
    for reader in readers:
        _read_coordinates(reader, request)
        _read_ids_region_and_sizes(reader)
    if request.area:
        _read_areas(readers, request)
    _read_design(sample, other)
    if request.is_area_level:
        _read_direct_estimates(sample, readers, request)
    if request.has_frame or request.is_area_level:
        _read_covariates(readers, request.formula, None)
    else:
        _read_covariates([sample], request.formula, other_table)
    _read_outcome(sample, other, request)
    if request.weights:
        sample.units.weights = sample.numbers("weights")
    pa.default_memory_pool().release_unused()
    return sample.units, other.units if other else None


def _check_missing_columns(sample: Table, other: Table | None) -> None:
    """Refuse codes for a column that no table has, as a slip in its name would leave them in the data."""
    tables = [sample, other] if other else [sample]
    for name in parse_missing(sample.read_options.missing):
        if name is not None and all(replace(table, claimed=()).find(name) is None for table in tables):
            cause = f"No table has a column '{name}'. Those of {sample.name} are {listing(sample.columns, 20)}."
            raise ambiguous(cause, "missing", "to a column's name and its codes, as in income=-9,-8")


def _read_counts(frame: _Reader, sample_table: Table, request: Request) -> None:
    read_options = frame.table.read_options
    if read_options.count_column:
        frame.units.counts = frame.numbers("count")
        check_counts(frame.units.name, frame.units.counts)
    elif not read_options.count and not request.unit_id:
        area = [column.name for column in frame.several("area")] + column_names(frame.table, request.area)
        refuse_undeclared_cells(frame.table, sample_table, area, used_columns(request, read_options))


def _read_coordinates(reader: _Reader, request: Request) -> None:
    if "east" not in reader.columns:
        return
    units = reader.units
    read_options = reader.table.read_options
    if reader.columns["east"].name == POINT[0]:
        units.crs = reader.table.crs
    coords = np.empty((units.size, 2))
    shown_axes = []
    for axis, role in enumerate(("east", "north")):
        angles = read_angles(reader.columns[role])
        coords[:, axis] = angles.degrees if angles else reader.numbers(role)
        shown_axes.append(angles.axis if angles else None)
        if angles and request.crs is None:
            units.crs = LON_LAT
    if shown_axes[0] and shown_axes[0] == shown_axes[1]:
        raise ambiguous(f"{units.name}: both coordinates run {shown_axes[0]}.", "coords", "to longitude and latitude")
    if shown_axes[0] == "north" or shown_axes[1] == "east":
        coords = np.ascontiguousarray(coords[:, ::-1])
        # The letters settle the order, which the columns' names must not turn round again.
        units.crs = units.crs or _system_text(request.crs)
        read_options.note(
            f"{units.name}: longitude and latitude were swapped, as their letters show, and have been put right.",
            code="axes_swapped",
        )
    unlocated = np.isnan(coords).any(axis=1)
    if unlocated.all():
        read_options.note(
            f"{units.name}: its coordinates are all missing, and were not used.", code="coordinates_all_missing"
        )
        return
    coords[unlocated] = np.nan
    units.coords = coords


def _system_text(crs: object) -> str | None:
    given = given_system(crs, "crs")
    return given.srs if given else None


def _read_ids_region_and_sizes(reader: _Reader) -> None:
    if reader.several("id"):
        reader.units.ids = joined_ids(reader.several("id"))
        reader.release("id")
    if "region" in reader.columns:
        region = reader.columns.pop("region")
        reader.units.region = region.labelled() or region.codes()
    if "persons" in reader.columns:
        reader.units.persons = reader.numbers("persons")
    if "exposure" in reader.columns:
        reader.units.exposure = reader.numbers("exposure")


def _read_areas(readers: list[_Reader], request: Request) -> None:
    read_areas([reader.several("area") for reader in readers], [reader.units for reader in readers])
    # The frame shows best where an area's units lie. The sample serves where only it names the larger places.
    witness = next((reader for reader in reversed(readers) if reader.several("larger")), None)
    if witness:
        larger = {}
        for column in witness.several("larger"):
            with suppress(InputError):
                larger[column.name] = column.codes()
        refuse_spanning_codes(witness.units, column_names(witness.table, request.area), larger)
    for reader in readers:
        reader.release("area")
        reader.release("larger")


def _read_design(sample: _Reader, other: _Reader | None) -> None:
    for role in ("cluster", "stratum"):
        if not sample.several(role):
            continue
        ours, theirs = read_design_codes(sample.several(role), other.several(role) if other else [])
        setattr(sample.units, role, ours)
        if other:
            setattr(other.units, role, theirs)
            other.release(role)
    if sample.several("replicate"):
        sample.units.replicate_weights = np.column_stack([column.numbers() for column in sample.several("replicate")])
        sample.release("replicate")


def _read_direct_estimates(sample: _Reader, readers: list[_Reader], request: Request) -> None:
    errors = sample.numbers("error")
    sample.units.variances = errors if request.variance else errors * np.abs(errors)
    if request.sample_size:
        sample.units.respondents = sample.numbers("respondents")
    for reader in readers:
        if "count" in reader.columns:
            reader.units.counts = reader.numbers("count")


def _read_outcome(sample: _Reader, other: _Reader | None, request: Request) -> None:
    column = sample.columns.pop("outcome")
    outcome = read_outcome(column, request)
    sample.units.y = outcome.y
    sample.units.event = outcome.event
    sample.units.outcome_label = sample.table.column_labels.get(column.name)
    if other and "outcome" in other.columns:
        other.units.y = outcome.in_frame(other.columns.pop("outcome"))


def _read_covariates(readers: list[_Reader], formula: Formula, means_table: Table | None) -> None:
    """Read each covariate as a category, as numbers, or as both where the formula uses it in both ways."""
    for name in formula.covariates:
        role = f"covariate {name}"
        kinds = {factor.kind for factor in formula.factors if name in factor.columns}
        holders = [reader for reader in readers if role in reader.columns]
        columns = [reader.columns[role] for reader in holders]
        named_plainly = kinds == {"column"}
        if "number" not in kinds and "column" in kinds and is_category(columns, means_table):
            kinds = {"category"}
        if "category" in kinds:
            read_categories(name, columns, [reader.units for reader in holders], merge_repeats=named_plainly)
        del columns
        advice = f"If it is a category, write C({quoted(name)}) in the formula." if "column" in kinds else ""
        for reader in holders:
            if kinds == {"category"}:
                del reader.columns[role]
            else:
                reader.units.numbers[name] = reader.numbers(role, advice)
