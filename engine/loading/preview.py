"""A first look at files, before the user has said which column is which."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from engine.errors import InputError
from engine.loading.first_rows import first_rows
from engine.loading.formula import parse_formula, write_formula
from engine.loading.outcome import answers_in, recognised_outcome
from engine.loading.roles import guess_roles
from engine.loading.values import Column
from engine.readers.formats import open_table
from engine.readers.read_options import ReadOptions

if TYPE_CHECKING:
    import geopandas as gpd

__all__ = ["OutcomePreview", "guess_roles", "outcome_preview", "polygon_preview", "table_preview"]

_MOST_ANSWERS = 200


@dataclass(frozen=True)
class OutcomePreview:
    """What the whole column of an outcome holds."""

    label: str | None = None
    answers: tuple[str, ...] = ()
    """The values that can be named as the event. An amount with very many has none."""
    event: str | None = None
    """The one that is counted unless another is named, if the outcome is recognised as a yes or no."""


def outcome_preview(source: object, outcome: str, **given: Any) -> OutcomePreview:
    """Whatever is wrong with the column is left for loading to report."""
    found = OutcomePreview()
    with suppress(InputError):
        table = open_table(source, ReadOptions.of(given), role="sample")
        position = table.find(outcome)
        if position is None:
            return found
        column = Column.at(table, position)
        found = OutcomePreview(table.column_labels.get(column.name))
        if len(column.values.unique()) <= _MOST_ANSWERS:
            found = replace(found, answers=answers_in(column).possible())
            found = replace(found, event=recognised_outcome(column, parse_formula(write_formula(outcome, []))).event)
    return found


def table_preview(source: object, *, role: str = "sample", **given: Any) -> pd.DataFrame:
    """Return up to 1,000 first rows: numbers as numbers, and as text both codes with leading zeros and all else.

    With ``role="frame"``, for a frame or area means, ``frame_sheet`` chooses the sheet and ``rename`` applies.
    A point layer's system is in ``attrs["crs"]``, and its locations in ``geometry_x`` and ``geometry_y``.
    """
    table = open_table(source, ReadOptions.of(given), role=role)
    preview = first_rows(table)
    if preview.empty:
        raise InputError(f"{table.name} has no rows below its header. Export it again.")
    preview.attrs["crs"] = table.crs
    return preview


def polygon_preview(source: object, **given: Any) -> gpd.GeoDataFrame:
    """Return the valid polygons with their columns. ``crs`` is None unless the file states one that can be right."""
    import geopandas as gpd

    from engine.loading.geography.keys import key_columns
    from engine.loading.geography.polygons import mended, read_polygons
    from engine.loading.geography.systems import polygon_extent

    read_options = ReadOptions.of(given)
    layer = read_polygons(source, read_options)
    columns = key_columns(layer, read_options)[1]
    fields = {name: coded.texts() for name, coded in columns.items()}
    fields.pop("geometry", None)
    return gpd.GeoDataFrame(fields, geometry=mended(layer, read_options), crs=polygon_extent(layer, read_options).crs)
