"""Arithmetic on groupings of rows, each given as one whole number a row."""

from __future__ import annotations

import numpy as np
import pandas as pd

from engine.arrays import Floats, Ints


def numbered(groups: Ints | Floats) -> Ints:
    """Return the groups numbered from 0 without gaps, in their own order."""
    return np.asarray(pd.factorize(groups, sort=True)[0], dtype=np.int64)


def crossed(first: Ints, second: Ints) -> Ints:
    """Return a number from 0 for each pair of groups that occurs. A row that is -1 in either stays -1."""
    known = (first >= 0) & (second >= 0)
    pairs = np.full(len(first), -1)
    pairs[known] = numbered(first[known].astype(np.int64) * (int(second.max()) + 1) + second[known])
    return pairs


def one_row_each(groups: Ints) -> Ints:
    """Return one row of each group, for groups that are numbered from 0 without gaps. Rows of -1 are in none."""
    # The last place takes the rows of -1.
    rows = np.empty(groups.max() + 2, dtype=np.int64)
    rows[groups] = np.arange(len(groups))
    return rows[:-1]


def reach(groups: Ints, places: Ints) -> Ints:
    """Return the number of places in which each group has rows."""
    return np.bincount(groups[one_row_each(crossed(groups, places))])
