"""Finding the column of a polygon layer that holds the area codes."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

from engine.errors import InputError, listing
from engine.loading.values import Column
from engine.readers.codes import Coded, match
from engine.readers.read_options import ReadOptions, ambiguous, named
from engine.readers.table import Table, from_frame
from engine.readers.vectors import Layer

LIKE_A_NAME = re.compile(r"(^|[^a-z])(nm|nom|nombre|naam|label|gen)($|[^a-z])|name|\dnm$", re.IGNORECASE)
_LIKE_A_KEY = re.compile(r"^area$|code|key|geoid|fips|zip|\dcd$|(^|[^a-z])id$", re.IGNORECASE)


def key_columns(layer: Layer, read_options: ReadOptions) -> tuple[Table, dict[str, Coded]]:
    """Return the layer's attribute table, and those of its columns that can be read as codes."""
    table = from_frame(layer.name, layer.fields, read_options)
    without_notes = replace(table, read_options=ReadOptions())
    columns = {}
    for i, name in enumerate(table.columns):
        try:
            columns[name] = Column(without_notes, name, table.read([i])[0]).codes()
        except InputError:
            continue
    return table, columns


def given_key(table: Table, columns: dict[str, Coded], area_key: str) -> str:
    key = table.columns[table.require(area_key, "the polygons' key")]
    if key not in columns:
        raise ambiguous(f"{table.name}: column '{key}' holds no codes.", "area_key", "to another column")
    return key


def default_key(table: Table, columns: dict[str, Coded]) -> str | None:
    """Return a column to call the polygons by, where no table has codes for them."""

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
    return key


def matching_key(table: Table, columns: dict[str, Coded], area: str | None, spellings: Sequence[Sequence[str]]) -> str:
    """Return the column that holds the study's codes, in whichever of their spellings matches best."""
    candidates = [(codes, _best_columns(columns, codes)) for codes in spellings]
    codes, best = max(candidates, key=lambda candidate: _most_matches(candidate[1]))
    position = table.find(area) if area else None
    namesake = None if position is None else table.columns[position]
    if namesake in columns and (namesake in best or 2 * len(match(codes, columns[namesake].levels)) > len(codes)):
        return namesake
    if 2 * _most_matches(best) <= len(codes):
        held = listing((f"{name} ({listing(column.levels[:2])})" for name, column in columns.items()), 12) or "none"
        raise ambiguous(
            f"The area codes do not match {table.name}: no column of it holds most of {listing(codes, 5)}. "
            f"Its columns are {held}.",
            "area_key",
            "to the column of codes, or use the same codes in all files",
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
    most = _most_matches(matches)
    return {name: found for name, found in matches.items() if len(found) == most > 0}


def _most_matches(matches: dict[str, dict[str, str]]) -> int:
    return max(map(len, matches.values()), default=0)


def _assignment(column: Coded, found: dict[str, str], codes: Sequence[str]) -> bytes:
    """Return the area that a column gives each polygon, in a form that can be compared."""
    code_of_value = {value: code for code, value in found.items()}
    return column.positions([code_of_value.get(value) for value in column.levels], codes).tobytes()
