"""A table that is open for reading: its names and first rows are known, and whole columns are read on demand."""

from __future__ import annotations

import difflib
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import pyarrow as pa

from engine.errors import InputError, listing
from engine.readers import limits
from engine.readers.codes import column_key, folded, match
from engine.readers.read_options import ReadOptions, named

HEAD = 1000
"""How many first rows of a table are at hand without reading it all."""

POINT = ("geometry_x", "geometry_y")
"""The columns under which a point layer offers its locations."""

CLIPPED_LENGTH = 10
"""The length to which dBASE, and so a shapefile, cuts the names of columns."""


@dataclass(kw_only=True)
class Table:
    """A table of any format, whose columns are Arrow arrays of the types that the file stores.

    Single precision stays float32, decimals and 64-bit integers stay exact, and a category or factor is a dictionary
    array whatever the type of its levels.
    """

    name: str
    columns: list[str]
    head: Callable[[int], pa.Array]
    """The first rows of the column at a position."""
    read: Callable[[Sequence[int]], list[pa.ChunkedArray]]
    """The whole columns at some positions."""
    read_options: ReadOptions
    delimiter: str | None = None
    crs: str | None = None
    """The system of a point layer."""
    labels: Mapping[str, Mapping[Any, str]] = field(default_factory=dict)
    """For each labelled column of a Stata, SPSS, SAS or R file, its values' labels. Labels may repeat."""
    column_labels: Mapping[str, str] = field(default_factory=dict)
    """What the file says of each column that it describes: a variable label, or its cell in a row of labels."""
    renamed: dict[str, str] | None = None
    """In a frame or area means, this table's name for each of the study's."""
    claimed: Collection[str] = ()
    """The names that the study uses. None of them is taken for another, as X for x."""
    clipped: bool = False
    """Whether names were cut to ten characters, as a shapefile does."""
    marks: set[str] | None = None
    """The decimal marks that its first rows show, once they have been looked for."""

    def __post_init__(self) -> None:
        limits.check(self.name, "columns", len(self.columns))
        self.columns = [clean_name(name) for name in self.columns]

    def find(self, name: str) -> int | None:
        """Return the position of a column, allowing for case, spacing and Unicode form where no name is exact."""
        name = clean_name((self.renamed or {}).get(name, name))
        free = [column for column in dict.fromkeys(self.columns) if column == name or column not in self.claimed]
        keys: list[Callable[[str], str]] = [folded, column_key]
        if self.clipped:
            keys.append(lambda text: column_key(text)[:CLIPPED_LENGTH])
        actual = match([name], free, keys).get(name)
        if actual is None:
            return None
        if self.columns.count(actual) > 1:
            raise InputError(
                f"{self.name} has {self.columns.count(actual)} columns named '{actual}'. Rename all but one."
            )
        return self.columns.index(actual)

    def require(self, name: str, role: str) -> int:
        """Return the position of a column, or refuse the table. ``role`` says what the column is needed for."""
        position = self.find(name)
        if position is None:
            near = difflib.get_close_matches(name, self.columns, 1)
            advice = f"Did you mean '{near[0]}'?" if near else "Choose one of them, or add the column."
            if self.renamed is not None:
                advice += f" If it has another name here, set {named('rename')} to THEIRS={name}."
            shown = listing((column[:40] for column in self.columns if column), 20)
            raise InputError(f"{self.name} has no column '{name}' ({role}). Its columns are {shown}. {advice}")
        if self.columns[position] != name:
            self.read_options.note(
                f"{self.name}: column '{self.columns[position]}' was taken for '{name}'.", code="column_name_matched"
            )
        return position


def clean_name(name: object) -> str:
    """Return a column's name without stray spaces and invisible characters."""
    return " ".join(unicodedata.normalize("NFC", str(name)).replace("\ufeff", "").replace("\u200b", "").split())


def labels_by_column(names: Iterable[object], labels: Iterable[object]) -> dict[str, str]:
    """Return the columns' labels that say more than their names do."""
    pairs = ((clean_name(name), clean_name(label or "")) for name, label in zip(names, labels, strict=False))
    return {name: label for name, label in pairs if label not in ("", name)}


def in_memory(
    name: str, names: Iterable[object], column: Callable[[int, slice], Any], read_options: ReadOptions
) -> Table:
    """Make a table of values that are already in memory. ``column`` gives some rows of one column."""
    return Table(
        name=name,
        columns=list(map(str, names)),
        head=lambda i: as_arrow(column(i, slice(HEAD))).combine_chunks(),
        read=lambda positions: [as_arrow(column(i, slice(None))) for i in positions],
        read_options=read_options,
    )


def from_frame(name: str, frame: pd.DataFrame, read_options: ReadOptions) -> Table:
    """Make a table of a data frame. A named index counts among its columns."""
    if any(level is not None and level not in frame.columns for level in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    return in_memory(name, frame.columns, lambda i, rows: frame.iloc[rows, i], read_options)


def as_arrow(values: Any) -> pa.ChunkedArray:
    """Return a column of one type. Values of mixed types become text."""
    if isinstance(values, pa.Array):
        return pa.chunked_array([values])
    if isinstance(getattr(values, "dtype", None), pd.CategoricalDtype):
        return pa.chunked_array([_as_dictionary(pd.Categorical(values))])
    try:
        array = pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError, ValueError):
        array = pa.array([_as_text(value) for value in values], pa.string())
    return array if isinstance(array, pa.ChunkedArray) else pa.chunked_array([array])


def _as_dictionary(values: pd.Categorical) -> pa.DictionaryArray:
    """Keep a categorical a category whatever its levels are. Bands, as ``pandas.cut`` makes them, become text."""
    levels = values.categories
    if isinstance(levels, pd.IntervalIndex):
        levels = levels.astype(str)
    positions = pa.array(values.codes, mask=values.codes < 0)
    return pa.DictionaryArray.from_arrays(positions, as_arrow(levels).combine_chunks())


def _as_text(value: object) -> str | None:
    if isinstance(value, float):
        text = repr(float(value)).removesuffix(".0")
        # A true number such as 1.234 must not be open to reading as 1,234.
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    return None if value is None else str(value).encode(errors="replace").decode()
