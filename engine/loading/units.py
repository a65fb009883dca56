"""The rows of a sample or a frame as arrays, while they are being checked."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import pyarrow as pa

from engine.arrays import Flags, Floats, Ints
from engine.readers.codes import Coded


@dataclass(kw_only=True)
class Units:
    """The columns of one table that a study uses. Missing numbers are NaN."""

    name: str
    size: int
    """The number of rows."""
    numbers: dict[str, Floats] = field(default_factory=dict)
    categories: dict[str, Coded] = field(default_factory=dict)
    area: Coded | None = None
    coords: Floats | None = None
    y: Floats | None = None
    event: str | None = None
    """The answer that ``y`` codes as 1, where the outcome is a yes or no."""
    outcome_label: str | None = None
    exposure: Floats | None = None
    weights: Floats | None = None
    counts: Floats | None = None
    """The number of units that each row stands for."""
    persons: Floats | None = None
    cluster: Coded | None = None
    stratum: Coded | None = None
    replicate_weights: Floats | None = None
    variances: Floats | None = None
    """The sampling variance, where each row is an area's direct estimate. A negative standard error keeps its sign."""
    respondents: Floats | None = None
    ids: pa.ChunkedArray | None = None
    region: Coded | None = None
    crs: str | None = None
    """The system that a point layer states, or that degrees and minutes imply."""
    aliases: dict[str, str] = field(default_factory=dict)
    """Another way to write each area's code, such as the number behind its label, which the polygons may use."""
    labels: dict[str, dict[str, str]] = field(default_factory=dict)
    """For each category with value labels, the level that each number stands for."""
    file_rows: Ints | None = None
    """Each row's position in its file, where that is not its own."""
    added_units: int = 0
    """How many of a frame's last rows are sampled units that its file did not list."""
    uncovered_areas: tuple[str, ...] = ()
    """The areas of a sample that a frame of unsampled units lacks."""

    def kept(self, rows: Flags) -> Units:
        """Return the marked rows alone."""
        if rows.all():
            return self
        parts = {part.name: _cut(getattr(self, part.name), rows) for part in fields(self)}
        parts["size"] = int(rows.sum())
        if self.file_rows is None:
            parts["file_rows"] = np.flatnonzero(rows)
        return Units(**parts)

    def areas_of(self, rows: Flags) -> tuple[str, ...]:
        """Return the codes of the areas that the marked rows lie in."""
        return () if self.area is None else self.area[rows].levels

    def first_data_row(self, rows: Flags) -> int:
        """Return the first of the marked rows, counted from 1 in its file."""
        first = int(rows.argmax())
        return 1 + (first if self.file_rows is None else int(self.file_rows[first]))

    def gaps(self) -> dict[str, Flags]:
        """Return the rows that lack each covariate, the area and the size, under the name that messages use."""
        gaps = {f"'{name}'": np.isnan(values) for name, values in self.numbers.items()}
        gaps |= {f"'{name}'": coded.index < 0 for name, coded in self.categories.items()}
        if self.area is not None:
            gaps["the area"] = self.area.index < 0
        if self.persons is not None:
            gaps["the size"] = np.isnan(self.persons)
        return {name: rows for name, rows in gaps.items() if rows.any()}

    def lacking(self, gaps: dict[str, Flags]) -> Flags:
        """Return the rows that have any of the gaps."""
        return np.logical_or.reduce([np.zeros(self.size, dtype=bool), *gaps.values()])


def _cut(value: Any, rows: Flags) -> Any:
    if isinstance(value, dict):
        return {name: _cut(column, rows) for name, column in value.items()}
    if isinstance(value, pa.ChunkedArray):
        return value.filter(rows)
    return value[rows] if isinstance(value, np.ndarray | Coded) else value
