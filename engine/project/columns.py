"""Columns of a project's tables as checked arrays."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from engine.arrays import Flags, Floats, Ints
from engine.project.archive import require

COORDINATES = ("east", "north")
_LARGEST = 1e140
"""Sums of squares of smaller numbers do not overflow."""


def read_floats(table: pd.DataFrame, name: str) -> Floats:
    require(name in table and table[name].dtype == np.float64, f"the column {name} is missing or not numbers")
    values = table[name].to_numpy(copy=True)
    require((np.abs(values) < _LARGEST).all(), f"the column {name} has a number that is huge or not finite")
    return values


def read_positive(table: pd.DataFrame, name: str) -> Floats:
    values = read_floats(table, name)
    require((values > 0).all(), f"the column {name} has a number that is not positive")
    return values


def read_not_negative(table: pd.DataFrame, name: str) -> Floats:
    values = read_floats(table, name)
    require((values >= 0).all(), f"the column {name} has a negative number")
    return values


def read_integers(table: pd.DataFrame, name: str) -> Ints:
    require(name in table and table[name].dtype == np.int64, f"the column {name} is missing or not whole numbers")
    return table[name].to_numpy(copy=True)


def read_flags(table: pd.DataFrame, name: str) -> Flags:
    require(name in table and table[name].dtype == np.bool_, f"the column {name} is missing or not true and false")
    return table[name].to_numpy(copy=True)


def read_numbers(table: pd.DataFrame, name: str) -> Ints | Floats:
    """Return whole numbers or fractions, as they were saved."""
    return read_integers(table, name) if table[name].dtype == np.int64 else read_floats(table, name)


def read_texts(table: pd.DataFrame, name: str) -> tuple[str, ...]:
    require(name in table and all(isinstance(text, str) for text in table[name]), f"the column {name} is not text")
    return tuple(table[name])


def read_matrix(table: pd.DataFrame, names: Sequence[str]) -> Floats | None:
    """Return the columns side by side, or None if the table has none of them."""
    if not any(name in table for name in names):
        return None
    return np.column_stack([read_floats(table, name) for name in names])


def matrix_columns(matrix: Floats | None, names: Sequence[str]) -> dict[str, Floats]:
    return {} if matrix is None else dict(zip(names, np.asarray(matrix, dtype=float).T, strict=True))
