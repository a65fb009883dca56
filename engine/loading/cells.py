"""Rows that stand for several units (``count``), and units that hold several persons (``size``)."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from engine.arrays import Floats, Ints
from engine.errors import InputError, counted, listing
from engine.loading.first_rows import first_rows
from engine.loading.incomplete_rows import without_rows
from engine.loading.units import Units
from engine.messages import marked_areas
from engine.readers.codes import column_key
from engine.readers.read_options import ROWS_ARE_UNITS, ReadOptions, ambiguous, named
from engine.readers.table import Table

LIKE_AN_ID = re.compile(r"(^|_)(id|uid|hhid|pid)$|^id_")
_PLAINLY_A_COUNT = re.compile(r"_?(n|counts?|freq|frequency|n_?units|n_?pop|pop_?count|cell_?(count|size))")
_POSSIBLY_A_COUNT = re.compile(
    r"((n|num|number|total|tot)_?(of_)?)?(pop|population|persons?|people|households?|units|dwellings|residents)"
    r"|total|number|value|obs_value|weight|wt|anzahl|effectif|nombre|aantal|poblaci[oó]n|personas"
)


def check_counts(name: str, counts: Floats) -> None:
    """Refuse counts that are missing or negative."""
    for fault, rows in (("missing", np.isnan(counts)), ("negative", counts < 0)):
        if rows.any():
            raise InputError(
                f"{name}: the count is {fault} in {counted(int(rows.sum()), 'row')}, first in data row "
                f"{int(rows.argmax()) + 1:,}. Every cell needs its number of units, or 0. If {named('missing')} lists "
                "a code of another column, tie the code to that column, as in age=99."
            )
    if not counts.any():
        raise InputError(f"{name}: the count is 0 in every row. Set {named('count')} to another column.")
    if counts.sum() > 1e15:
        raise InputError(f"{name}: the counts add up to {counts.sum():.3g}. Set {named('count')} to another column.")


def without_empty_cells(frame: Units, read_options: ReadOptions) -> Units:
    """Return the frame without the rows whose count is 0."""
    if frame.counts is None or frame.counts.all():
        return frame
    empty = frame.counts == 0
    read_options.note(
        f"{frame.name}: left out {counted(int(empty.sum()), 'row')} with a count of 0.",
        code="empty_cells_dropped",
        areas=frame.areas_of(empty),
    )
    return without_rows(frame, empty, read_options)


def check_persons(units: Units) -> None:
    """Refuse a unit of no persons, or fewer."""
    if units.persons is None:
        return
    impossible = units.persons <= 0
    if impossible.any():
        raise InputError(
            f"{units.name}: the size is zero or negative in {counted(int(impossible.sum()), 'row')}, first in data "
            f"row {units.first_data_row(impossible):,}. Each unit must hold some persons. Correct or remove those "
            f"rows, or list what means missing in {named('missing')}."
        )


def area_sizes(frame: Units) -> Ints | Floats:
    """Return the number of units in each area: whole numbers, unless some count is not."""
    assert frame.area is not None
    sizes = frame.area.counts(frame.counts)
    if frame.counts is None or (frame.counts == np.rint(frame.counts)).all():
        return sizes.astype(np.int64)
    # Ten counts of 0.1 make one unit, whatever the rounding of their sum.
    sizes = np.where(np.isclose(sizes, np.rint(sizes), rtol=1e-12, atol=0), np.rint(sizes), sizes)
    too_small = marked_areas(frame.area.levels, sizes < 1)
    if too_small:
        raise InputError(
            f"{frame.name}: the counts add up to less than one unit in {counted(len(too_small), 'area')}: "
            f"{listing(too_small)}. Give numbers of units, not shares."
        )
    return sizes


def refuse_undeclared_cells(frame: Table, sample: Table, area: Sequence[str], used: Collection[str]) -> None:
    """Refuse a frame whose first rows look like cells with a count, since each would be taken for one unit."""
    if not _count_like(frame.columns, used):
        return
    rows = first_rows(frame)
    count = count_column(rows, [name for name in dict.fromkeys(area) if name in rows], used, sample.columns)
    if count:
        raise ambiguous(
            f"{frame.name} looks like a table of cells: no row is repeated, and '{count}' may be the number of units "
            "in each.",
            "count",
            f"to {count} if it is, or to {ROWS_ARE_UNITS} if each row is one unit",
        )


def count_column(
    rows: pd.DataFrame, area: Sequence[str], used: Collection[str], in_sample: Collection[str]
) -> str | None:
    """Return the column that plainly counts the units of each row, if the rows are cells.

    Cells never repeat. A column such as ``population`` is taken for their count where they also fill much of a
    cross-classification. One such as ``N`` needs less: whole numbers, and nothing that marks the rows as units.
    """
    candidates = [name for name in _count_like(rows.columns, used) if _holds_counts(rows[name])]
    classifying = rows.drop(columns=candidates)
    if not candidates or classifying.empty or classifying.duplicated().any():
        return None
    by_area = rows.groupby(list(area) or np.zeros(len(rows)), dropna=False)
    levels_in_an_area = by_area.nunique().max()
    one_row_each = by_area.ngroups == len(rows)
    combinations = by_area.ngroups * math.prod(max(int(levels_in_an_area.get(name, 1)), 1) for name in classifying)
    varying = [name for name in classifying if levels_in_an_area.get(name, 1) > 1]
    has_ids = any(LIKE_AN_ID.search(column_key(name)) for name in varying)
    # A lone measurement, such as the floor area, has as many levels as rows, and classifies nothing.
    classes_recur = all(2 * rows[name].nunique() <= len(rows) for name in varying)
    cross_classified = not one_row_each and classes_recur and combinations <= 4 * len(rows)
    surveyed = {column_key(name) for name in in_sample}
    for name in candidates:
        # A column that is constant in each area describes the area, as its total does.
        if has_ids or (levels_in_an_area.get(name, 1) == 1 and not one_row_each):
            continue
        plain = _PLAINLY_A_COUNT.fullmatch(column_key(name))
        only_in_frame = column_key(name) not in surveyed
        if cross_classified and (plain or only_in_frame):
            return name
        if plain and only_in_frame and (rows[name].dropna() % 1 == 0).all():
            return name
    return None


def _count_like(names: Collection[str], used: Collection[str]) -> list[str]:
    """Return the unused columns that are named like a count, the plainest first."""
    taken = {column_key(name) for name in used}
    keys = {name: column_key(name) for name in names if column_key(name) not in taken}
    patterns = (_PLAINLY_A_COUNT, _POSSIBLY_A_COUNT)
    return [name for pattern in patterns for name, key in keys.items() if pattern.fullmatch(key)]


def _holds_counts(values: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(values) and values.min() >= 0 and values.max() > 1
