"""The values that a figure can take, and those that it can plausibly take."""

from dataclasses import dataclass

import numpy as np

from engine.arrays import Flags, Floats
from engine.data.family import Family, LinkFamily
from engine.indicators.names import FRACTIONS, UNITLESS

_UNBOUNDED = ("total", "rate", "quintile_share")


@dataclass(frozen=True)
class OutcomeRange:
    family: Family
    y: Floats
    """The sampled outcomes."""

    def cut(self, means: Floats) -> Floats:
        """Return proportions within 0 and 1, and mean counts from 0 up. Other means stay as they are."""
        return np.clip(means, *self.family.possible_range(self.y)) if isinstance(self.family, LinkFamily) else means

    def impossible(self, name: str, values: Floats) -> Flags:
        """Mark the figures that no population could have."""
        low, high = (0.0, 1.0) if name in FRACTIONS else self.family.possible_range(self.y)
        if name in _UNBOUNDED:
            high = np.inf
        rounding = 1e-12 * (1.0 if name in FRACTIONS else np.abs(self.y).max())
        return (values < low - rounding) | (values > high + rounding)

    def far_beyond_sample(self, name: str, values: Floats) -> Flags:
        """Mark the amounts that lie beyond every sampled value by more than the sample's whole range, or one event."""
        if name in _UNBOUNDED or name in UNITLESS:
            return np.zeros(len(values), bool)
        y = self.y
        reach = max(np.ptp(y) + 1e-9 * np.abs(y).max(), isinstance(self.family, LinkFamily))
        return (values < y.min() - reach) | (values > y.max() + reach)
