"""Sorted values that each have a mass, such as the predictions for the cells of a census table."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.arrays import Floats


@dataclass(frozen=True)
class WeightedValues:
    values: Floats
    mass: Floats

    @classmethod
    def of(cls, values: Floats, mass: Floats | None = None) -> WeightedValues:
        """Sort the values, and leave out those of no mass. By default each has a mass of 1."""
        if mass is None:
            return cls(np.sort(values), np.ones(len(values)))
        order = np.argsort(values, kind="stable")
        order = order[mass[order] > 0]
        return cls(values[order], mass[order])

    @cached_property
    def cumulative_mass(self) -> Floats:
        """The mass of the first 0, 1, 2 ... values."""
        return np.append(0.0, np.cumsum(self.mass))

    @property
    def total(self) -> float:
        return float(self.cumulative_mass[-1])

    def condensed(self, count: int) -> Floats:
        """Return at most ``count`` values of equal mass: the units themselves if they are so few, else bin means."""
        if self.total <= count and not (self.mass % 1).any():
            return np.repeat(self.values, self.mass.astype(np.int64))
        return self.bin_means(count)

    def bin_means(self, count: int) -> Floats:
        """Return the means of ``count`` bins of equal mass."""
        least = self.values[0]
        sums = np.append(0.0, np.cumsum((self.values - least) * self.mass))
        edges = np.interp(np.linspace(0, self.total, count + 1), self.cumulative_mass, sums)
        return least + np.diff(edges) * (count / self.total)


NO_VALUES = WeightedValues(np.zeros(0), np.zeros(0))
