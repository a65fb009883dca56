"""The areas' polygons: mending them, finding their key, and making one shape for each code."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import shapely

from engine.errors import InputError, counted, listing
from engine.loading.values import Column
from engine.readers import limits
from engine.readers.codes import Coded, match
from engine.readers.read_options import ReadOptions, ambiguous, named
from engine.readers.table import Table, from_frame
from engine.readers.vectors import Layer, read_layer

if TYPE_CHECKING:
    from engine.spatial.projection import Shapes

_NAME = re.compile(r"(^|[^a-z])(nm|nom|nombre|naam|label|gen)($|[^a-z])|name|\dnm$", re.IGNORECASE)
_KEY = re.compile(r"^area$|code|key|geoid|fips|zip|\dcd$|(^|[^a-z])id$", re.IGNORECASE)


def read_polygons(source: object, read_options: ReadOptions) -> Layer:
    """A layer of flat polygons, none of them empty."""
    layer = read_layer(source, read_options, kind="polygon", chooser="layer", name="The polygon layer")
    limits.check(layer.name, "polygons", len(layer.shapes))
    limits.check(layer.name, "vertices", int(shapely.get_num_coordinates(layer.shapes).sum()))
    shapes = layer.shapes.copy()
    if raised := int((shapely.has_z(shapes) | shapely.has_m(shapes)).sum()):
        read_options.note(f"{layer.name}: dropped the Z or M values of {counted(raised, 'shape')}.")
        shapes = shapely.force_2d(shapes)
    for i in np.flatnonzero(shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION):
        parts = shapely.get_parts(shapely.get_parts(shapes[i]))
        shapes[i] = shapely.MultiPolygon([part for part in parts if part.geom_type == "Polygon"])
    usable = (shapely.get_dimensions(shapes) == 2) & ~shapely.is_empty(shapes)
    if not usable.any():
        raise InputError(f"{layer.name} holds no polygons, only points, lines or nothing. Give the areas' boundaries.")
    if not (np.abs(shapely.get_coordinates(shapes)) < 1e15).all():
        raise InputError(f"{layer.name} has vertices that are not numbers. Export it again.")
    if not usable.all():
        read_options.note(
            f"{layer.name}: skipped {counted(int((~usable).sum()), 'shape')} that are empty or not polygons."
        )
    return replace(layer, fields=layer.fields[usable].reset_index(drop=True), shapes=shapes[usable])


@dataclass(frozen=True)
class AreaPolygons:
    """One shape for each code of the key, in natural order."""

    name: str
    key: str | None
    codes: tuple[str, ...]
    shapes: Shapes
    fields: dict[str, list[str | None]]
    """The other columns, where they hold one value for each code."""

    @property
    def names(self) -> list[str | None] | None:
        """The column that looks most like the areas' names."""
        candidates = [values for column, values in self.fields.items() if _NAME.search(column)]
        best = max(candidates, key=lambda values: len(set(values)), default=None)
        return best if best and len(set(best)) > len(self.codes) / 2 else None


def key_columns(layer: Layer, read_options: ReadOptions) -> tuple[Table, dict[str, Coded]]:
    """The layer's columns as codes."""
    table = from_frame(layer.name, layer.fields, read_options)
    quiet, columns = replace(table, read_options=ReadOptions()), {}
    for i, name in enumerate(table.columns):
        try:
            columns[name] = Column(quiet, name, table.read([i])[0]).codes()
        except InputError:
            continue
    return table, columns


def keys_by_fit(columns: dict[str, Coded], codes: Sequence[str]) -> dict[str, dict[str, str]]:
    """The columns that hold most of the codes, each with its value for every code that it holds."""
    matches = {name: match(codes, coded.levels) for name, coded in columns.items()}
    most = max(map(len, matches.values()), default=0)
    return {name: found for name, found in matches.items() if len(found) == most > 0}


def own_key(columns: dict[str, Coded]) -> str | None:
    """A column to call the polygons by, where no table has codes for them."""
    usable = [
        name
        for name, coded in columns.items()
        if len(coded.levels) == len(coded.index) and not any(re.fullmatch(r"-?\d+\.\d+", code) for code in coded.levels)
    ]
    return max(usable, key=lambda name: (bool(_KEY.search(name)), bool(_NAME.search(name))), default=None)


def area_polygons(
    layer: Layer,
    read_options: ReadOptions,
    *,
    area_key: str | None,
    area: str | None = None,
    spellings: Sequence[Sequence[str]] = (),
) -> AreaPolygons:
    """``spellings`` are the tables' codes, and then other ways to write them, by which the key is found."""
    table, columns = key_columns(layer, read_options)
    key: str | None
    if area_key:
        key = table.columns[table.require(area_key, "the polygons' key")]
        if key not in columns:
            raise ambiguous(f"{layer.name}: column '{key}' holds no codes.", "area_key", "to another column")
    elif spellings:
        key = _matching_key(table, columns, area, spellings)
    else:
        key = own_key(columns)
        called = f"by its column '{key}'" if key else "by their position in it"
        read_options.note(f"{layer.name}: the areas are called {called}. {named('area_key')} chooses another column.")
    count = len(layer.shapes)
    coded = columns.pop(key) if key else Coded(tuple(str(i + 1) for i in range(count)), np.arange(count))
    if not coded.levels:
        raise ambiguous(f"{layer.name}: column '{key}' is empty.", "area_key", "to the column of area codes")
    rows: dict[int, list[int]] = defaultdict(list)
    for row, code in enumerate(coded.index.tolist()):
        rows[code].append(row)
    if nameless := rows.pop(-1, None):
        read_options.note(f"{layer.name}: skipped {counted(len(nameless), 'polygon')} with no code in '{key}'.")
    groups = [rows[code] for code in range(len(coded.levels))]
    valid = mended(layer, read_options)
    shapes = np.empty(len(groups), dtype=object)
    shapes[:] = [valid[group[0]] if len(group) == 1 else shapely.union_all(valid[group]) for group in groups]
    if joined := [code for code, group in zip(coded.levels, groups, strict=True) if len(group) > 1]:
        read_options.note(
            f"{layer.name}: joined the several polygons of {counted(len(joined), 'area')}: {listing(joined)}."
        )
    shapes[shapely.is_empty(shapes)] = None
    first, keyed = np.array([group[0] for group in groups]), coded.index >= 0
    fields = {
        name: [column.levels[i] if i >= 0 else None for i in column.index[first]]
        for name, column in columns.items()
        if (column.index[first][coded.index] == column.index)[keyed].all()
    }
    return AreaPolygons(layer.name, key, coded.levels, shapes, fields)


def mended(layer: Layer, read_options: ReadOptions) -> Shapes:
    shapes = layer.shapes.copy()
    if (broken := ~shapely.is_valid(shapes)).any():
        shapes[broken] = shapely.make_valid(shapes[broken], method="structure", keep_collapsed=False)
        read_options.note(f"{layer.name}: mended {counted(int(broken.sum()), 'invalid polygon')}.")
    return shapes


def _matching_key(table: Table, columns: dict[str, Coded], area: str | None, spellings: Sequence[Sequence[str]]) -> str:
    codes, best = max(((codes, keys_by_fit(columns, codes)) for codes in spellings), key=lambda pair: _found(pair[1]))
    position = table.find(area) if area else None
    namesake = None if position is None else table.columns[position]
    if namesake in columns and (namesake in best or 2 * len(match(codes, columns[namesake].levels)) > len(codes)):
        return namesake
    if 2 * _found(best) <= len(codes) and (namesake not in best):
        held = listing((f"{name} ({listing(coded.levels[:2])})" for name, coded in columns.items()), 12) or "none"
        raise ambiguous(
            f"The area codes do not match {table.name}: no column of it holds most of {listing(codes, 5)}. "
            f"Its columns are {held}.",
            "area_key",
            "to the column of codes, or use the same codes in all files",
        )
    placements = {
        columns[name].positions(_inverse(found, columns[name]), codes).tobytes() for name, found in best.items()
    }
    if len(placements) > 1:
        cause = f"{table.name} has {len(best)} columns that hold the area codes, and they disagree."
        raise ambiguous(cause, "area_key", f"to one of {listing(best)}")
    key = next(iter(best))
    table.read_options.note(
        f"{table.name}: column '{key}' was taken for the key, as it holds {_found(best):,} of the "
        f"{len(codes):,} area codes."
    )
    return key


def _found(best: dict[str, dict[str, str]]) -> int:
    return max(map(len, best.values()), default=0)


def _inverse(found: dict[str, str], column: Coded) -> list[str | None]:
    code_of = {theirs: ours for ours, theirs in found.items()}
    return [code_of.get(level) for level in column.levels]
