"""A table's first rows as a data frame, with each column in the type that it seems to have."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from engine.errors import InputError
from engine.loading.degrees import read_angles
from engine.loading.number_text import is_text
from engine.loading.values import Column
from engine.readers.table import Table


def first_rows(table: Table) -> pd.DataFrame:
    """Return numbers as numbers, and as text both codes with leading zeros and all else. Nothing is noted."""
    table = replace(table, read_options=replace(table.read_options, messages=[]))
    ours = {theirs: name for name, theirs in (table.renamed or {}).items()}
    columns = {ours.get(name, name): _typed(table, i) for i, name in enumerate(table.columns) if name}
    return pd.DataFrame({name: values for name, values in columns.items() if values is not None})


def _typed(table: Table, position: int) -> pd.Series | None:
    column = Column(table, table.columns[position], pa.chunked_array([table.head(position)]))
    try:
        values = column.values
    except InputError:
        return None
    if pa.types.is_floating(values.type) and not column.is_fully_labelled():
        return _numbers(column)
    text = pd.Series(column.by_labels().texts() if column.is_fully_labelled() else column.codes().texts(), dtype="str")
    spelt_out = is_text(values) or pa.types.is_decimal(values.type)
    if column.is_fully_labelled() or (spelt_out and text.str.fullmatch(r"0\d+|\d{16,}").any()):
        return text
    try:
        return _numbers(column)
    except InputError:
        return _coordinates_or(text, column)


def _numbers(column: Column) -> pd.Series:
    numbers = column.numbers()
    whole = (numbers == np.rint(numbers)).all() and (np.abs(numbers) < 2**53).all()
    return pd.Series(numbers.astype(np.int64) if whole else numbers)


def _coordinates_or(text: pd.Series, column: Column) -> pd.Series:
    """Return decimal degrees for a column with degree signs. Without them, N12 is more likely an area's code."""
    try:
        angles = read_angles(column) if text.str.contains("[°º]").any() else None
    except InputError:
        return text
    return text if angles is None else pd.Series(angles.degrees)
