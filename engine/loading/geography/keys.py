"""Finding the column of a polygon layer that holds the area codes."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from engine.arrays import Flags
from engine.errors import InputError, listing
from engine.loading.geography.matching import match_polygon_codes
from engine.loading.values import Column, column_names
from engine.readers.codes import Coded, joined_codes, match
from engine.readers.read_options import ReadOptions, ambiguous, named
from engine.readers.table import CLIPPED_LENGTH, Table, from_frame
from engine.readers.vectors import Layer

LIKE_A_NAME = re.compile(r"(^|[^a-z])(nm|nom|nombre|naam|label|gen)($|[^a-z])|name|\dnm$", re.IGNORECASE)
_LIKE_A_KEY = re.compile(r"^area$|code|key|geoid|fips|zip|\dcd$|(^|[^a-z])id$", re.IGNORECASE)


ColumnNames = str | Sequence[str] | None
"""One column, or several as a list or with commas between them."""


@dataclass(frozen=True)
class Key:
    """The polygons' codes."""

    name: str | None
    """The column, or the columns with commas between them. None where polygons are called by their position."""
    codes: Coded
    other_columns: dict[str, Coded]

    def kept(self, rows: Flags) -> Key:
        return Key(self.name, self.codes[rows], {name: column[rows] for name, column in self.other_columns.items()})


@dataclass(frozen=True, order=True)
class Coverage:
    """How well a column of polygons' codes suits a study."""

    share: float
    """The share of the study's codes that it holds."""
    one_polygon_each: bool


def coverage(column: Coded, spellings: Sequence[Sequence[str]]) -> Coverage:
    share = max(
        (len(match_polygon_codes(codes, column.levels)) / len(codes) for codes in spellings if codes), default=0
    )
    return Coverage(share, bool((column.counts() == 1).all()))


def layer_coverage(
    layer: Layer, area_key: ColumnNames, area: ColumnNames, spellings: Sequence[Sequence[str]]
) -> Coverage:
    """Return the coverage of the layer's key or, if the user names none, of its best column."""
    table, columns = key_columns(layer, ReadOptions())
    candidates = [] if area_key else list(_guessable(layer, columns).values())
    parts = _found_columns(table, columns, area_key or area)
    if parts:
        candidates.append(_joined(columns, parts))
    return max((coverage(column, spellings) for column in candidates), default=Coverage(0, False))


def find_key(
    layer: Layer,
    area_key: ColumnNames,
    area: ColumnNames,
    spellings: Sequence[Sequence[str]],
    read_options: ReadOptions,
) -> Key:
    """Return the key that the user names, else the one that holds the study's codes, else the likeliest."""
    table, columns = key_columns(layer, read_options)
    guessable = _guessable(layer, columns)
    namesakes = _found_columns(table, columns, area)
    if area_key:
        parts = [_given_column(table, columns, name) for name in column_names(table, area_key)]
    elif not spellings:
        parts = _default_key(table, guessable)
    elif namesakes and coverage(_joined(columns, namesakes), spellings).share > 0.5:
        parts = namesakes
    else:
        parts = [_matching_key(table, columns, guessable, namesakes, spellings)]
    if not parts:
        count = len(layer.shapes)
        return Key(None, Coded(tuple(str(i + 1) for i in range(count)), np.arange(count)), guessable)
    # One part of a key, such as the state, can serve as a region.
    others = {name: column for name, column in guessable.items() if [name] != parts}
    return Key(",".join(parts), _joined(columns, parts), others)


def _guessable(layer: Layer, columns: dict[str, Coded]) -> dict[str, Coded]:
    """Return the columns that may be taken for the key unasked. Row numbers match small codes by chance."""
    return {name: column for name, column in columns.items() if name != layer.row_number}


def _found_columns(table: Table, columns: dict[str, Coded], setting: ColumnNames) -> list[str]:
    """Return the layer's names for the columns of a setting, or none unless it has them all."""
    positions = [table.find(name) for name in column_names(table, setting)] if setting else []
    found = [table.columns[i] for i in positions if i is not None and table.columns[i] in columns]
    return found if len(found) == len(positions) else []


def _joined(columns: dict[str, Coded], parts: Sequence[str]) -> Coded:
    if len(parts) == 1:
        return columns[parts[0]]
    codes = joined_codes([_row_values(columns[name]) for name in parts])
    return Coded((), np.arange(len(codes))).relabelled(codes)


def _row_values(column: Coded) -> list[str | None]:
    return [column.levels[i] if i >= 0 else None for i in column.index]


def key_columns(layer: Layer, read_options: ReadOptions) -> tuple[Table, dict[str, Coded]]:
    """Return the layer's attribute table, and those of its columns that can be read as codes."""
    table = from_frame(layer.name, layer.fields, read_options)
    table.clipped = max(map(len, table.columns), default=0) == CLIPPED_LENGTH
    without_notes = replace(table, read_options=ReadOptions())
    columns = {}
    for i, name in enumerate(table.columns):
        try:
            columns[name] = Column(without_notes, name, table.read([i])[0]).codes()
        except InputError:
            continue
    return table, columns


def _given_column(table: Table, columns: dict[str, Coded], area_key: str) -> str:
    key = table.columns[table.require(area_key, "the polygons' key")]
    if key not in columns:
        raise ambiguous(f"{table.name}: column '{key}' holds no codes.", "area_key", "to another column")
    return key


def _default_key(table: Table, columns: dict[str, Coded]) -> list[str]:
    """Return a column, or none, to call the polygons by, where no table has codes for them."""

    def identifies(column: Coded) -> bool:
        measured = any(re.fullmatch(r"-?\d+\.\d+", code) for code in column.levels)
        return len(column.levels) == len(column.index) and not measured

    def likeness(name: str) -> tuple[bool, bool]:
        return bool(_LIKE_A_KEY.search(name)), bool(LIKE_A_NAME.search(name))

    key = max((name for name, column in columns.items() if identifies(column)), key=likeness, default=None)
    called = f"by its column '{key}'" if key else "by their position in it"
    table.read_options.note(
        f"{table.name}: the areas are called {called}. {named('area_key')} chooses another column.",
        code="polygon_key_assumed",
    )
    return [key] if key else []


def _matching_key(
    table: Table,
    columns: dict[str, Coded],
    guessable: dict[str, Coded],
    namesakes: Sequence[str],
    spellings: Sequence[Sequence[str]],
) -> str:
    """Return the column that holds the study's codes, in whichever of their spellings matches best."""
    candidates = [(codes, _best_columns(guessable, codes)) for codes in spellings]
    codes, best = max(candidates, key=lambda candidate: _most_matches(candidate[1]))
    if len(namesakes) == 1 and namesakes[0] in best:
        return namesakes[0]
    if 2 * _most_matches(best) <= len(codes):
        held = listing((f"{name} ({listing(column.levels[:2])})" for name, column in columns.items()), 12) or "none"
        raise ambiguous(
            f"The area codes do not match {table.name}: no column of it holds most of {listing(codes, 5)}. "
            f"Its columns are {held}.",
            "area_key",
            "to the column or columns of codes, or use the same codes in all files",
        )
    if len({_assignment(columns[name], found, codes) for name, found in best.items()}) > 1:
        cause = f"{table.name} has {len(best)} columns that hold the area codes, and they disagree."
        raise ambiguous(cause, "area_key", f"to one of {listing(best)}")
    key = next(iter(best))
    table.read_options.note(
        f"{table.name}: column '{key}' was taken for the key, as it holds {_most_matches(best):,} of the "
        f"{len(codes):,} area codes.",
        code="polygon_key_matched",
    )
    return key


def _best_columns(columns: dict[str, Coded], codes: Sequence[str]) -> dict[str, dict[str, str]]:
    """Return the columns that hold most of the codes, each with its value for every code that it holds."""
    matches = {name: match(codes, column.levels) for name, column in columns.items()}
    # A column that holds the codes as they are comes before one that holds them after a prefix.
    if 2 * _most_matches(matches) <= len(codes):
        matches = {name: match_polygon_codes(codes, column.levels) for name, column in columns.items()}
    most = _most_matches(matches)
    return {name: found for name, found in matches.items() if len(found) == most > 0}


def _most_matches(matches: dict[str, dict[str, str]]) -> int:
    return max(map(len, matches.values()), default=0)


def _assignment(column: Coded, found: dict[str, str], codes: Sequence[str]) -> bytes:
    """Return the area that a column gives each polygon, in a form that can be compared."""
    code_of_value = {value: code for code, value in found.items()}
    return column.positions([code_of_value.get(value) for value in column.levels], codes).tobytes()
