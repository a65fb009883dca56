"""Choosing one level where a file holds several that are nested, such as provinces and their districts.

The levels are the file's layers, or rows of one layer. The setting ``layer`` names a layer, a level as
``column=value``, or both with a comma between them.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import shapely

from engine.arrays import Flags, Ints
from engine.errors import counted, listing
from engine.loading.geography.keys import Coverage, Key, coverage, key_columns
from engine.loading.geography.matching import match_polygon_codes
from engine.readers.codes import Coded, match
from engine.readers.read_options import ReadOptions, ambiguous
from engine.readers.vectors import Layer
from engine.spatial.overlaps import cut_out, nested_pairs

_NESTING = "nesting"
"""Stands for a column of levels where the layer has none: ``nesting=inner`` or ``nesting=outer``."""


def split_level(setting: str | None) -> tuple[str | None, tuple[str, str] | None]:
    """Return the layer's name, and the column and value of the level, that the setting ``layer`` gives."""
    parts = re.fullmatch(r"(?:([^=]*),)?([^,=]+)=(.*)", setting or "")
    if parts is None:
        return setting, None
    return (parts[1] or "").strip() or None, (parts[2].strip(), parts[3].strip())


def at_level(layer: Layer, column: str, value: str, read_options: ReadOptions) -> Layer:
    """Return the polygons of the level that the user names. The shapes must be valid."""
    if column == _NESTING and value in ("inner", "outer"):
        chosen = _innermost(layer) if value == "inner" else _outermost(layer)
    else:
        table, columns = key_columns(layer, read_options)
        name = table.columns[table.require(column, "the level of the polygons")]
        values = columns[name].levels if name in columns else ()
        found = match([value], values)
        if not found:
            choices = listing(f"{name}={other}" for other in values)
            raise ambiguous(f"{layer.name} has no polygon with {column}={value}.", "layer", f"to one of {choices}")
        chosen = layer.kept(columns[name].index == values.index(found[value]))
    read_options.note(
        f"{layer.name}: used the {len(chosen.shapes):,} of its {len(layer.shapes):,} polygons with {column}={value}.",
        code="level_chosen",
    )
    return chosen


def _innermost(layer: Layer) -> Layer:
    outer, inner = nested_pairs(layer.shapes)
    shapes = cut_out(layer.shapes, outer, layer.shapes[inner])
    return replace(layer, shapes=shapes).kept(~shapely.is_missing(shapes))


def _outermost(layer: Layer) -> Layer:
    _, inner = nested_pairs(layer.shapes)
    return layer.kept(~np.isin(np.arange(len(layer.shapes)), inner))


def matching_level(levels: Mapping[str, Coverage]) -> str | None:
    """Return the only level that holds most of the study's codes, or None if there is a choice.

    A finer level often holds the codes too, as those of its polygons' parents. It gives way to a level that has
    one polygon for each code, and no fewer of the codes.
    """
    matching = {name: level for name, level in levels.items() if level.share > 0.5}
    if len(matching) == 1:
        return next(iter(matching))
    one_to_one = [name for name, level in matching.items() if level.one_polygon_each]
    if len(one_to_one) == 1 and matching[one_to_one[0]].share == max(level.share for level in matching.values()):
        return one_to_one[0]
    return None


def rows_of_one_level(layer: Layer, key: Key, spellings: Sequence[Sequence[str]], read_options: ReadOptions) -> Flags:
    """Return the rows to use: all, unless polygons of several levels compete for the units or for a code.

    With no ``spellings`` of the study's codes, units are placed by location. The shapes must be valid.
    """
    code = key.codes.index
    rows = np.flatnonzero(code >= 0)
    every_row = np.ones(len(code), dtype=bool)
    if spellings and key.codes.counts().max() == 1:
        return every_row
    outer, inner = (rows[positions] for positions in nested_pairs(layer.shapes[rows]))
    differ = code[outer] != code[inner]
    if not differ.any():
        return every_row
    depth = np.bincount(inner, minlength=len(code))
    if spellings and not _code_spans_levels(key.codes, depth, spellings):
        return every_row

    levels = _levels(key.other_columns, outer, inner, int(depth.max()))
    chosen = matching_level({name: coverage(key.codes[rows], spellings) for name, rows in levels.items()})
    if chosen:
        read_options.note(
            f"{layer.name} holds nested levels. Those with {chosen} match the area codes, and were used.",
            code="level_chosen",
        )
        return levels[chosen]
    first = differ.argmax()
    example = f"'{key.codes.levels[code[inner[first]]]}' inside '{key.codes.levels[code[outer[first]]]}'"
    count = counted(len(np.unique(inner[differ])), "polygon")
    layer_name = split_level(read_options.layer)[0]
    prefix = f"{layer_name}," if layer_name else ""
    choices = [prefix + name for name in (*levels, f"{_NESTING}=inner", f"{_NESTING}=outer")]
    raise ambiguous(
        f"{layer.name} holds nested levels, with {count} inside others, such as {example}.",
        "layer",
        f"to {' or '.join(choices)}",
    )


def _code_spans_levels(codes: Coded, depth: Ints, spellings: Sequence[Sequence[str]]) -> bool:
    """Return whether a code of the study has polygons at different depths, as province 1 and district 1 are."""
    coded = codes.index >= 0
    one_depth = np.zeros(len(codes.levels), dtype=int)
    one_depth[codes.index[coded]] = depth[coded]
    spanning = {codes.levels[i] for i in codes.index[coded & (one_depth[codes.index] != depth)]}
    matches = [match_polygon_codes(spelling, codes.levels) for spelling in spellings]
    return any(spanning.intersection(found.values()) for found in matches)


def _levels(columns: Mapping[str, Coded], outer: Ints, inner: Ints, deepest: int) -> dict[str, Flags]:
    """Return the rows of each level, if a column of few values tells every polygon from those that hold it."""
    candidates = [
        name
        for name, column in columns.items()
        if len(column.levels) <= deepest + 2
        and (column.index[outer] != column.index[inner]).all()
        and (column.index >= 0).all()
    ]
    if not candidates:
        return {}
    name = min(candidates, key=lambda name: len(columns[name].levels))
    return {f"{name}={value}": columns[name].index == i for i, value in enumerate(columns[name].levels)}
