"""Coordinates written in degrees, minutes and seconds, or with a hemisphere's letter."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from engine.arrays import Floats
from engine.errors import InputError, counted
from engine.loading.number_text import is_text, trimmed
from engine.loading.values import Column

# Unicode folding has by now made the ordinal sign an o, a double prime two primes, and a ring a space and an accent.
_DEGREE = "(?:[°o\u030a:]|deg|d)"
_MINUTE = "(?:['\u2019\u2032:]|min|m)"
_SECOND = "(?:[\"\u201d]|['\u2019\u2032]{2}|sec)"
_NUMBER = r"\d{1,3}(?:[.,]\d+)?"
_ANGLE = (
    rf"^(?P<before>[nsew]?) *(?P<sign>[-+\x{{2212}}]?) *(?P<degrees>{_NUMBER})"
    rf"(?:(?: *{_DEGREE} *| +)(?:(?P<minutes>{_NUMBER})"
    rf"(?:(?: *{_MINUTE} *| +)(?:(?P<seconds>{_NUMBER}) *{_SECOND}?)?)?)?)? *(?P<after>[nsew]?)$"
)
_MARKED = rf"^[nsew] *\d|\d *(?:{_DEGREE}|[nsew]$)"
_ROWS_SEARCHED = 10_000


@dataclass(frozen=True)
class Angles:
    """One coordinate in decimal degrees, NaN where missing."""

    degrees: Floats
    axis: str | None
    """``"east"`` or ``"north"``, where the hemispheres' letters show which it is."""


def read_angles(column: Column) -> Angles | None:
    """Return a column such as 30°1'54.0"E as degrees + minutes / 60 + seconds / 3600, or None if it is no such."""
    if not is_text(column.values) or not _has_angles(column):
        return None
    text = _tidied(column.values, column)
    parts = pc.extract_regex(text, _ANGLE)
    degrees, minutes, seconds = (_numbers(parts, name) for name in ("degrees", "minutes", "seconds"))
    letter = np.char.add(_texts(parts, "before"), _texts(parts, "after"))
    minus = np.isin(_texts(parts, "sign"), ["-", "\u2212"])
    size = degrees + minutes / 60 + seconds / 3600

    present = text.is_valid().to_numpy()
    north_or_south = np.isin(letter, ["n", "s"])
    east_or_west = np.isin(letter, ["e", "w"])
    faulty = present & ~parts.is_valid().to_numpy()
    faulty |= (minutes >= 60) | (seconds > 60) | (size > np.where(north_or_south, 90, 360))
    faulty |= ((degrees % 1 > 0) & (minutes > 0)) | ((minutes % 1 > 0) & (seconds > 0))
    faulty |= (np.char.str_len(letter) > 1) | (minus & np.isin(letter, ["n", "e"]))
    faulty |= east_or_west if north_or_south.sum() > east_or_west.sum() else north_or_south
    if faulty.any():
        row = int(faulty.argmax())
        raise InputError(
            f"{column} is in degrees, minutes and seconds, but {counted(int(faulty.sum()), 'row')} cannot be read so, "
            f"first '{column.values[row].as_py()[:40]}' in data row {row + 1:,}. Write it like 30°1'54.0\"E, or in "
            "decimal degrees."
        )

    signed = np.where(minus | np.isin(letter, ["s", "w"]), -size, size)
    signed[~present] = np.nan
    row = int(present.argmax())
    column.table.read_options.note(
        f"{column} was read as degrees, minutes and seconds, such as {column.values[row].as_py()} as "
        f"{signed[row]:.6f}.",
        code="degrees_minutes_seconds",
    )
    if north_or_south.any():
        return Angles(signed, "north")
    return Angles(signed, "east" if east_or_west.any() else None)


def _tidied(cells: pa.ChunkedArray, column: Column) -> pa.ChunkedArray:
    # In 30d1m54s the s marks the seconds, and is no hemisphere.
    return pc.replace_substring_regex(trimmed(cells, column.missing_codes), r"(\dm *[\d.,]+)s", r'\1"')


def _has_angles(column: Column) -> bool:
    """Return whether the first rows hold an angle that is no plain number."""
    text = _tidied(column.values[:_ROWS_SEARCHED], column)
    angles = pc.and_(pc.match_substring_regex(text, _ANGLE), pc.match_substring_regex(text, _MARKED))
    return bool(pc.any(angles).as_py())


def _texts(parts: pa.ChunkedArray, name: str) -> np.ndarray:
    return pc.struct_field(parts, name).fill_null("").to_numpy().astype(str)


def _numbers(parts: pa.ChunkedArray, name: str) -> Floats:
    """Return one part of each angle, and 0 where it has none."""
    text = pc.replace_substring(pc.struct_field(parts, name).fill_null(""), ",", ".")
    return np.asarray(pc.if_else(pc.equal(text, ""), "0", text).cast(pa.float64()).to_numpy())
