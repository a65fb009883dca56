"""Units sorted by area and then by place, so that an area is a slice and each local fit can start from a near one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from engine.arrays import Flags, Floats, Ints, area_sums

_INTERLEAVING = (
    (16, 0x0000FFFF0000FFFF),
    (8, 0x00FF00FF00FF00FF),
    (4, 0x0F0F0F0F0F0F0F0F),
    (2, 0x3333333333333333),
    (1, 0x5555555555555555),
)
"""Shifts and masks that move each bit of a number to twice its place."""


@dataclass(frozen=True)
class SortedUnits:
    X: Floats
    area: Ints
    coords: Floats
    """Zeros when the study has no coordinates."""
    counts: Floats | None = None
    """The units that each row stands for. None means one."""
    persons: Floats | None = None
    """The persons in each unit. None when figures are per unit."""
    cluster: Ints | None = None
    exposure: Floats | None = None

    def __len__(self) -> int:
        return len(self.area)

    def __getitem__(self, rows: slice | Ints | Flags) -> SortedUnits:
        columns = (self.X, self.area, self.coords, self.counts, self.persons, self.cluster, self.exposure)
        return SortedUnits(*(None if column is None else column[rows] for column in columns))  # type: ignore[arg-type]

    @property
    def mass(self) -> Floats | None:
        """Each row's weight in its area's figures, counts times persons. None when all rows weigh the same."""
        if self.counts is None or self.persons is None:
            return self.persons if self.counts is None else self.counts
        return self.counts * self.persons

    def bounds(self, m: int) -> Ints:
        """Return the m + 1 limits of the areas: area j holds the rows from bounds[j] up to bounds[j + 1]."""
        return np.searchsorted(self.area, np.arange(m + 1))

    def shares(self, m: int) -> Floats:
        """Return each row's share of its area's mass."""
        bounds = self.bounds(m)
        mass = self.mass
        if mass is None:
            return (1 / np.maximum(np.diff(bounds), 1))[self.area]
        return mass / area_sums(mass, bounds)[self.area]


def spatial_order(coords: Floats, area: Ints) -> Ints:
    """Return the stable order by area, and within an area along a Z-order curve."""
    key = area.astype(np.int64) << 40
    for axis in (0, 1):
        low = coords[:, axis].min()
        extent = (coords[:, axis].max() - low) or 1.0
        # The odd offset keeps the points of a regular layout off the borders of the cells.
        cell = ((coords[:, axis] - low) * ((2**20 - 1) / extent) + 0.37).astype(np.int64)
        for shift, mask in _INTERLEAVING:
            cell |= cell << shift
            cell &= mask
        key |= cell << axis
    return np.argsort(key, kind="stable")
