"""The areas' polygons: reading and mending them, and making one shape for each code."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import shapely

from engine.errors import InputError, counted, listing
from engine.loading.geography.keys import LIKE_A_NAME, ColumnNames, find_key, layer_coverage
from engine.loading.geography.levels import at_level, matching_level, rows_of_one_level, split_level
from engine.readers import limits
from engine.readers.codes import Coded
from engine.readers.read_options import ReadOptions, ambiguous
from engine.readers.vectors import Layer, read_layer
from engine.readers.vectors.layer import StoredLayer

if TYPE_CHECKING:
    from engine.spatial.projection import Shapes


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
        candidates = [values for column, values in self.fields.items() if LIKE_A_NAME.search(column)]
        best = max(candidates, key=lambda values: len(set(values)), default=None)
        return best if best and len(set(best)) > len(self.codes) / 2 else None


def read_polygons(
    source: object,
    read_options: ReadOptions,
    *,
    area_key: ColumnNames = None,
    area: ColumnNames = None,
    spellings: Sequence[Sequence[str]] = (),
) -> Layer:
    """Return a layer of flat polygons, none of them empty.

    Of several layers it is the one that the user names, or else the one that holds the study's codes. The keywords
    are those of ``area_polygons``.
    """

    def matching_layer(layers: Mapping[str, StoredLayer]) -> str | None:
        return matching_level(
            {name: layer_coverage(layer.read(), area_key, area, spellings) for name, layer in layers.items()}
        )

    layer_name, level = split_level(read_options.layer)
    layer = read_layer(
        source,
        replace(read_options, layer=layer_name),
        kind="polygon",
        chooser="layer",
        name="The polygon layer",
        matcher=matching_layer if spellings else None,
    )
    layer = _only_polygons(layer, read_options)
    if level is None:
        return layer
    return at_level(replace(layer, shapes=mended(layer, read_options)), *level, read_options)


def _only_polygons(layer: Layer, read_options: ReadOptions) -> Layer:
    limits.check(layer.name, "polygons", len(layer.shapes))
    limits.check(layer.name, "vertices", int(shapely.get_num_coordinates(layer.shapes).sum()))
    shapes = _flat(layer, read_options)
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
            f"{layer.name}: skipped {counted(int((~usable).sum()), 'shape')} that are empty or not polygons.",
            code="shapes_skipped",
        )
    return replace(layer, shapes=shapes).kept(usable)


def _flat(layer: Layer, read_options: ReadOptions) -> Shapes:
    count = int((shapely.has_z(layer.shapes) | shapely.has_m(layer.shapes)).sum())
    if not count:
        return layer.shapes.copy()
    read_options.note(f"{layer.name}: dropped the Z or M values of {counted(count, 'shape')}.", code="heights_dropped")
    return shapely.force_2d(layer.shapes)


def mended(layer: Layer, read_options: ReadOptions) -> Shapes:
    """Return the layer's shapes, with the invalid ones made valid."""
    shapes = layer.shapes.copy()
    invalid = ~shapely.is_valid(shapes)
    if invalid.any():
        shapes[invalid] = shapely.make_valid(shapes[invalid], method="structure", keep_collapsed=False)
        read_options.note(
            f"{layer.name}: mended {counted(int(invalid.sum()), 'invalid polygon')}.", code="polygons_mended"
        )
    return shapes


def area_polygons(
    layer: Layer,
    read_options: ReadOptions,
    *,
    area_key: ColumnNames,
    area: ColumnNames = None,
    spellings: Sequence[Sequence[str]] = (),
) -> AreaPolygons:
    """Return one shape for each code of the layer's key.

    ``spellings`` are the tables' codes, and then other ways to write them, by which the key is found.
    """
    key = find_key(layer, area_key, area, spellings, read_options)
    if not key.codes.levels:
        raise ambiguous(f"{layer.name}: column '{key.name}' is empty.", "area_key", "to the column of area codes")
    uncoded = int((key.codes.index < 0).sum())
    if uncoded:
        read_options.note(
            f"{layer.name}: skipped {counted(uncoded, 'polygon')} with no code in '{key.name}'.",
            code="polygons_without_code",
        )
    layer = replace(layer, shapes=mended(layer, read_options))
    rows = rows_of_one_level(layer, key, spellings, read_options)
    if not rows.all():
        layer = layer.kept(rows)
        key = key.kept(rows)
    shapes = _dissolved(layer.name, layer.shapes, key.codes, read_options)
    return AreaPolygons(layer.name, key.name, key.codes.levels, shapes, _values_by_code(key.other_columns, key.codes))


def _dissolved(name: str, shapes: Shapes, codes: Coded, read_options: ReadOptions) -> Shapes:
    """Return the union of each code's shapes, or None where that is empty."""
    rows_of_code: dict[int, list[int]] = defaultdict(list)
    for row, code in enumerate(codes.index.tolist()):
        rows_of_code[code].append(row)
    dissolved = np.empty(len(codes.levels), dtype=object)
    for code in range(len(codes.levels)):
        rows = rows_of_code[code]
        dissolved[code] = shapes[rows[0]] if len(rows) == 1 else shapely.union_all(shapes[rows])
    dissolved[shapely.is_empty(dissolved)] = None
    joined = [code for code, count in zip(codes.levels, codes.counts(), strict=True) if count > 1]
    if joined:
        read_options.note(
            f"{name}: joined the several polygons of {counted(len(joined), 'area')}: {listing(joined)}.",
            code="polygons_joined",
            areas=joined,
        )
    return dissolved


def _values_by_code(columns: dict[str, Coded], codes: Coded) -> dict[str, list[str | None]]:
    """Return each code's value in the columns that are constant within codes."""
    rows = np.flatnonzero(codes.index >= 0)
    code = codes.index[rows]
    first_row = rows[np.unique(code, return_index=True)[1]]
    values = {}
    for name, column in columns.items():
        of_code = column.index[first_row]
        if (of_code[code] == column.index[rows]).all():
            values[name] = [column.levels[i] if i >= 0 else None for i in of_code]
    return values
