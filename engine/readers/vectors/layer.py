"""A layer of shapes with its attributes, as every format gives it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from engine.arrays import Flags
from engine.readers import limits

if TYPE_CHECKING:
    from engine.spatial.projection import Shapes


@dataclass(frozen=True)
class Layer:
    name: str
    """What messages call it."""
    fields: pd.DataFrame
    shapes: Shapes
    crs: str | None
    """The coordinate system that the file states, which has not been checked."""
    row_number: str | None = None
    """The column, if any, in which the format only numbers the rows."""

    def kept(self, rows: Flags) -> Layer:
        return replace(self, fields=self.fields[rows].reset_index(drop=True), shapes=self.shapes[rows])


@dataclass(frozen=True)
class StoredLayer:
    """A layer of a file, which is read only if it is needed."""

    name: str
    kind: str | None
    """``"point"``, ``"line"`` or ``"polygon"``, or None where only reading it would show."""
    read: Callable[[], Layer]


def layer_of(name: str, records: Sequence[dict[str, Any]], geometries: Sequence[Any], crs: str | None) -> Layer:
    """Return the layer of features that were parsed one at a time."""
    shapes = np.empty(len(geometries), dtype=object)
    shapes[:] = geometries
    return Layer(name, pd.DataFrame(records, index=range(len(records)), dtype=object), shapes, crs)


def check_count(name: str, kind: str, count: int) -> None:
    limits.check(name, "polygons" if kind == "polygon" else "rows", count)


def kind_of(geometry_type: str | None) -> str:
    """Return the kind of shape that a type such as MULTIPOINT names. A type that allows any counts as polygon."""
    return next((kind for kind in ("point", "line") if kind in (geometry_type or "").lower()), "polygon")
