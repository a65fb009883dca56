"""What a local solver is asked, and what it answers."""

from typing import Any, NamedTuple

import numpy as np

from engine.arrays import Floats, Ints

# The columns of ``LocalFits.statistics``. Those from EFFECT to M3 belong to the local mixed model.
SUPPORT = 0
"""How well the sample supports the fit, from 0 to 1."""
WIDENED = 1
"""1 where the kernel had to be widened."""
FAILED = 2
"""1 where the fit did not converge."""
FLOORED = 3
"""1 where the robust scale is at its floor."""
SCALE = 4
"""The robust scale of the residuals."""
EFFECT = 5
"""The predicted effect of the site's area."""
AREA_SQUARES = 6
"""For a site with an own unit, the sum of squares of that unit's row of (I - H)Z."""
M1 = 7
"""The local Prasad-Rao term g1, over sigma2_u."""
M2 = 8
"""The local term g2 over sigma2_e, with distance weights relative to the nearest unit's."""
M3 = 9
"""The local term g3, over sigma2_e and the variance of the estimate of sigma2_u / sigma2_e."""
TOO_FAR = 10
"""1 where no fit was made, because the kernel reaches beyond the neighbourhood that it was given."""
STATISTIC_COUNT = 11
"""The number of columns."""


class Sites(NamedTuple):
    """Locations to fit at, each on behalf of one area, in an order that keeps neighbours together."""

    coords: Floats
    area: Ints
    row: Ints
    """The row of ``LocalFits.weights`` to which the site adds."""
    totals: Floats
    """The sum of x over the units that the site predicts: its weights are those of totals' beta."""
    skip: Ints
    """(sites, 2): a range of sampled units that the fit leaves out."""
    own: Ints
    """The sampled unit that the site stands for, or -1."""

    @classmethod
    def at(cls, coords: Floats, area: Ints, totals: Floats, row: Ints | None = None) -> "Sites":
        """Make sites that leave no unit out and stand for none."""
        count = len(coords)
        return cls(
            coords=np.ascontiguousarray(coords, float),
            area=np.ascontiguousarray(area, np.int64),
            row=np.zeros(count, np.int64) if row is None else np.ascontiguousarray(row, np.int64),
            totals=np.ascontiguousarray(totals, float),
            skip=np.zeros((count, 2), np.int64),
            own=np.full(count, -1, np.int64),
        )

    def take(self, chosen: Ints) -> "Sites":
        """Return some of the sites."""
        return Sites._make(field.take(chosen, axis=0) for field in self)


class LocalFits(NamedTuple):
    """The local fits at a set of sites."""

    beta: Floats
    statistics: Floats
    """(sites, FACTS): the columns are named above."""
    weights: Any
    """Rows of linear weights on the sample's y, which may be padded or sparse. With no rows, none are worked out."""
    leverage: Floats
    """For a site with an own unit, the sum of squares of that unit's row of I - H."""

    @classmethod
    def empty(cls, sites: Sites, rows: int, n: int) -> "LocalFits":
        """Allocate zeros for a solver to fill."""
        count, p = sites.totals.shape
        return cls(np.zeros((count, p)), np.zeros((count, STATISTIC_COUNT)), np.zeros((rows, n)), np.zeros(count))
