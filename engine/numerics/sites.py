"""What a local solver is asked, and what it answers."""

from typing import NamedTuple

import numpy as np

from engine.arrays import Floats, Ints

SUPPORT, WIDENED, FAILED, FLOORED, SCALE, EFFECT, AREA_SQUARES, M1, M2, M3 = range(10)
"""Columns of ``Solved.facts``. Those from EFFECT on belong to the local mixed model."""
FACTS = 10


class Sites(NamedTuple):
    """Locations to fit at, each on behalf of one area, in an order that keeps neighbours together."""

    coords: Floats
    area: Ints
    row: Ints
    """The row of ``Solved.weights`` to which the site adds."""
    totals: Floats
    """The sum of x over the units that the site predicts: its weights are those of totals' beta."""
    skip: Ints
    """(sites, 2): a range of sampled units that the fit leaves out."""
    own: Ints
    """The sampled unit that the site stands for, or -1."""

    @classmethod
    def at(cls, coords: Floats, area: Ints, totals: Floats, row: Ints | None = None) -> "Sites":
        count = len(coords)
        return cls(
            np.ascontiguousarray(coords, float),
            np.ascontiguousarray(area, np.int64),
            np.zeros(count, np.int64) if row is None else np.ascontiguousarray(row, np.int64),
            np.ascontiguousarray(totals, float),
            np.zeros((count, 2), np.int64),
            np.full(count, -1, np.int64),
        )


class Solved(NamedTuple):
    beta: Floats
    facts: Floats
    weights: Floats
    """(rows, padded n): linear weights on the sample's y. With no rows, none are worked out."""
    leverage: Floats
    """For a site with an own unit, the sum of squares of that unit's row of I - H."""

    @classmethod
    def empty(cls, sites: Sites, rows: int, n: int) -> "Solved":
        count, p = sites.totals.shape
        return cls(np.zeros((count, p)), np.zeros((count, FACTS)), np.zeros((rows, n)), np.zeros(count))
