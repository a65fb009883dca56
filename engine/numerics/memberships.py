"""The indicator matrix Z of units in groups, such as areas or clusters."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from engine.arrays import Ints

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def memberships(group: Ints, count: int | None = None) -> csr_array:
    """Return (units, groups). With no ``count`` of groups, only those that hold a unit get a column."""
    from scipy.sparse import csr_array  # slow to import

    if count is None:
        present, group = np.unique(group, return_inverse=True)
        count = len(present)
    return csr_array((np.ones(len(group)), group, np.arange(len(group) + 1)), (len(group), count))
