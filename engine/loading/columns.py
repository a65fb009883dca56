"""Reading the columns that a study names from its tables, each with the same meaning in both."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pyarrow as pa

from engine.arrays import Floats
from engine.errors import InputError, counted, listing
from engine.loading.formula import Formula, quoted
from engine.loading.units import Units
from engine.loading.values import Column
from engine.readers.codes import Coded, folded, look_alikes, loose, match
from engine.readers.read_options import ReadOptions
from engine.readers.table import POINT, Table


@dataclass(frozen=True, kw_only=True)
class Roles:
    formula: Formula
    area: str | None
    coords: tuple[str, ...]
    unit_id: str | None
    weights: str | None

    def shared(self) -> list[str]:
        """The names to look for in every table."""
        return [name for name in (*self.formula.covariates, self.area, *self.coords, self.unit_id) if name]


class _Reader:
    """One table's columns by role. All are read in one pass, and each is let go once it is converted."""

    def __init__(self, table: Table, positions: dict[str, int | None]) -> None:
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


def read_units(sample: Table, other: Table | None, roles: Roles, *, is_frame: bool) -> tuple[Units, Units | None]:
    """The sample's units, and those of the frame or the rows of the area means."""
    read_options = sample.read_options
    positions = _positions(sample, roles, covariates=True)
    positions["y"] = sample.require(roles.formula.outcome, "the outcome")
    positions["area"] = sample.require(roles.area, "the area") if roles.area else None
    positions["weight"] = sample.require(roles.weights, "the weights") if roles.weights else None
    readers = [_Reader(sample, positions)]
    if other:
        positions = _positions(other, roles, covariates=is_frame)
        positions["y"] = _optional(other, roles.formula.outcome) if is_frame else None
        positions["area"] = _area_column(other, readers[0], roles.area) if roles.area else None
        readers.append(_Reader(other, positions))
    if not any("east" in reader.columns for reader in readers):
        for name in roles.coords:
            sample.require(name, "a coordinate")
    for reader in readers:
        _read_places(reader)
    if roles.area:
        _read_areas(readers, read_options)
    _read_covariates(readers if is_frame else readers[:1], roles.formula, means=bool(other) and not is_frame)
    first = readers[0]
    first.units.y = first.numbers("y")
    first.units.weights = first.numbers("weight") if roles.weights else None
    if other:
        readers[1].units.y = _truth(readers[1])
    pa.default_memory_pool().release_unused()
    return first.units, readers[1].units if other else None


def _optional(table: Table, name: str | None) -> int | None:
    try:
        return table.find(name) if name else None
    except InputError:
        return None


def _positions(table: Table, roles: Roles, *, covariates: bool) -> dict[str, int | None]:
    positions: dict[str, int | None] = {"region": _optional(table, table.read_options.region)}
    if covariates:
        positions |= {f"x {name}": table.require(name, "a covariate") for name in roles.formula.covariates}
        positions["id"] = table.require(roles.unit_id, "the unit id") if roles.unit_id else None
    present = [table.find(name) is not None for name in roles.coords]
    # A covariate that is named like one coordinate does not make half a location.
    located = all(present) or any(
        found and name not in (*roles.formula.covariates, roles.formula.outcome)
        for found, name in zip(present, roles.coords, strict=True)
    )
    names = roles.coords if roles.coords and located else POINT if set(POINT) <= set(table.columns) else ()
    return positions | {
        axis: table.require(name, "a coordinate") for axis, name in zip(("east", "north"), names, strict=False)
    }


def _area_column(table: Table, sample: _Reader, name: str) -> int:
    """The frame's area column: by its name, or else the only one that holds all the sample's codes."""
    if table.find(name) is not None:
        return table.require(name, "the area")
    codes = sample.columns["area"].codes().levels
    ours = {loose(code) for code in codes}
    likely = []
    for i, column in enumerate(table.columns[:200]):
        head = table.head(i)
        if _optional(sample.table, column) is None and not pa.types.is_nested(head.type):
            likely += [i] * bool(ours.intersection(loose(str(value)) for value in head.unique().to_pylist()))
    quiet = replace(table, read_options=ReadOptions())
    fitting = []
    for i, stored in zip(likely, table.read(likely) if likely else (), strict=True):
        if len(stored.unique()) <= 20 * len(codes):
            fitting += [i] * (len(match(codes, Column(quiet, "", stored).codes().levels)) >= 0.9 * len(codes))
    if len(fitting) != 1 or len(codes) < 3:
        return table.require(name, "the area")
    table.read_options.note(
        f"{table.name} has no column '{name}'. '{table.columns[fitting[0]]}' was taken for the area, as it alone holds "
        "the sample's codes."
    )
    return fitting[0]


def _read_places(reader: _Reader) -> None:
    units, columns = reader.units, reader.columns
    if "east" in columns:
        units.crs = reader.table.crs if columns["east"].name == POINT[0] else None
        units.coords = np.empty((units.size, 2))
        for axis, role in enumerate(("east", "north")):
            units.coords[:, axis] = reader.numbers(role)
        units.coords[np.isnan(units.coords).any(axis=1)] = np.nan
        if np.isnan(units.coords[:, 0]).all():
            reader.table.read_options.note(f"{units.name}: its coordinates are all missing, and were not used.")
            units.coords = None
    if "id" in columns:
        units.ids = columns.pop("id").values
    if "region" in columns:
        units.region = (region := columns.pop("region")).labelled() or region.codes()


def _truth(frame: _Reader) -> Floats | None:
    """The frame's outcome where it is complete. Nothing about it is reported, as no fit uses it."""
    if "y" not in frame.columns:
        return None
    column = frame.columns.pop("y")
    column.table = replace(column.table, read_options=replace(column.table.read_options, messages=[]))
    try:
        numbers = column.numbers()
        column.refuse_sentinel(numbers)
    except InputError:
        return None
    return numbers


def _agreeing(columns: list[Column]) -> list[Coded]:
    """Each column by its value labels or its values, whichever makes the tables agree."""
    choices = [[coded for coded in (column.labelled(), column.codes()) if coded] for column in columns]
    if all(len(choice) == 1 for choice in choices):
        return [choice[0] for choice in choices]
    return list(max(product(*choices), key=lambda pair: len(match(pair[0].levels, pair[-1].levels))))


def _read_areas(readers: list[_Reader], read_options: ReadOptions) -> None:
    columns = [reader.columns.pop("area") for reader in readers]
    for reader, column, coded in zip(readers, columns, _agreeing(columns), strict=True):
        if not coded.levels:
            raise InputError(f"{column} is empty. Choose the column that holds the area codes.")
        labels = column.table.labels.get(column.name, {})
        reader.units.aliases = {label.strip(): str(value) for value, label in labels.items()}
        reader.units.area = _merged(reader.units.name, coded, read_options)


def _merged(name: str, area: Coded, read_options: ReadOptions) -> Coded:
    groups = look_alikes(area.levels) if read_options.merge_codes else []
    if not groups:
        return area
    counts = dict(zip(area.levels, area.counts(), strict=True))
    spelling = {code: max(group, key=counts.__getitem__) for group in groups for code in group}
    read_options.note(f"{name}: merged look-alike codes in {counted(len(groups), 'area')}: {alike(groups)}.")
    return area.relabelled(spelling.get(code, code) for code in area.levels)


def alike(groups: list[list[str]]) -> str:
    return listing((" and ".join(f"'{code}'" for code in group) for group in groups), 4)


def _read_covariates(readers: list[_Reader], formula: Formula, *, means: bool) -> None:
    for name in formula.covariates:
        kinds = {factor.kind for factor in formula.factors if name in factor.columns}
        columns = [reader.columns[f"x {name}"] for reader in readers]
        if "number" not in kinds and "column" in kinds and _is_category(columns, means=means):
            kinds = {"category"}
        if "category" in kinds:
            for reader, coded in zip(readers, _categories(name, columns), strict=True):
                reader.units.categories[name] = coded
        del columns
        for reader in readers:
            if kinds != {"category"}:
                advice = f"If it is a category, write C({quoted(name)}) in the formula." if "column" in kinds else ""
                reader.units.numbers[name] = reader.numbers(f"x {name}", advice)
            reader.columns.pop(f"x {name}", None)


def _is_category(columns: list[Column], *, means: bool) -> bool:
    first = columns[0]
    if not first.is_numeric() or pa.types.is_dictionary(first.stored.type):
        return True
    if means or not first.labelled() or not all(column.labelled() or not column.is_numeric() for column in columns):
        return False
    first.table.read_options.note(
        f"{first} has value labels, and was taken as a category. To use its numbers, write I({quoted(first.name)})."
    )
    return True


def _categories(name: str, columns: list[Column]) -> list[Coded]:
    """The same spelling for a category in every row of both tables: its commonest in the last."""
    codeds = _agreeing(columns)
    if len(codeds) > 1:
        found = match(codeds[0].levels, codeds[1].levels, (folded, _level_key))
        if respelt := [level for level, theirs in found.items() if level != theirs]:
            columns[0].table.read_options.note(
                f"{columns[0]}: {counted(len(respelt), 'category', 'categories')} matched to another spelling in the "
                f"frame, such as '{respelt[0]}' to '{found[respelt[0]]}'."
            )
        codeds[0] = codeds[0].relabelled(found.get(level, level) for level in codeds[0].levels)
    groups: dict[str, dict[str, int]] = defaultdict(dict)
    for coded in codeds:
        for level, count in zip(coded.levels, coded.counts(), strict=True):
            groups[folded(level)][level] = int(count)
    spelling: dict[str, str] = {}
    for key, group in groups.items():
        # Short codes such as a and A, each in every table, are meant to differ.
        if len(group) > 1 and not (len(key) < 3 and all(set(group) <= set(coded.levels) for coded in codeds)):
            spelling |= dict.fromkeys(group, max(group, key=group.__getitem__))
            columns[0].table.read_options.note(
                f"'{name}': {len(group)} spellings are one category: {alike([list(group)])}."
            )
    return [coded.relabelled(spelling.get(level, level) for level in coded.levels) for coded in codeds]


def _level_key(level: str) -> str:
    return {"true": "1", "false": "0"}.get(folded(level)) or loose(level).replace(",", ".")
