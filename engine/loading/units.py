"""The rows of a sample or a frame as arrays, while they are being checked."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import pyarrow as pa

from engine.arrays import Flags, Floats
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
    weights: Floats | None = None
    ids: pa.ChunkedArray | None = None
    region: Coded | None = None
    crs: str | None = None
    """The system that a point layer states."""
    aliases: dict[str, str] = field(default_factory=dict)
    """The number behind each area's value label."""

    def kept(self, rows: Flags) -> Units:
        """Return the marked rows alone."""
        if rows.all():
            return self
        parts = {part.name: _cut(getattr(self, part.name), rows) for part in fields(self)}
        parts["size"] = int(rows.sum())
        return Units(**parts)

    def areas_of(self, rows: Flags) -> tuple[str, ...]:
        """Return the codes of the areas that the marked rows lie in."""
        return () if self.area is None else self.area[rows].levels

    def gaps(self) -> dict[str, Flags]:
        """Return the rows that lack each covariate, the area and the coordinates, under the name that messages use."""
        gaps = {f"'{name}'": np.isnan(values) for name, values in self.numbers.items()}
        gaps |= {f"'{name}'": coded.index < 0 for name, coded in self.categories.items()}
        if self.area is not None:
            gaps["the area"] = self.area.index < 0
        if self.coords is not None:
            gaps["the coordinates"] = np.isnan(self.coords[:, 0])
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
