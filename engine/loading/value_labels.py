"""Choosing between a column's value labels and its numbers, so that two tables mean the same by them."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product

from engine.loading.values import Column
from engine.readers.codes import Coded, match


def agreeing_codes(columns: Sequence[Column]) -> list[Coded]:
    """Return each column by its value labels or its values, whichever makes the tables agree."""
    choices = [[coded for coded in (column.labelled(), column.codes()) if coded] for column in columns]
    if all(len(choice) == 1 for choice in choices):
        return [choice[0] for choice in choices]
    return list(max(product(*choices), key=lambda pair: len(match(pair[0].levels, pair[-1].levels))))
