"""Numbers as a reader wants them: rounded, grouped and with their unit."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from engine.arrays import Floats

NO_VALUE = "\N{EN DASH}"


def _digits_after_point(size: float, significant: int) -> int:
    return significant - 1 - math.floor(math.log10(size)) if size > 0 else 0


def _exact(value: float) -> str:
    """Return the shortest text for a number that has been rounded already."""
    if value != 0 and not 1e-5 <= abs(value) < 1e15:
        return f"{value:.12g}"
    whole, _, fraction = f"{value:,.{max(0, _digits_after_point(abs(value), 14))}f}".partition(".")
    return f"{whole}.{fraction.rstrip('0')}".removesuffix(".")


@dataclass(frozen=True)
class NumberFormat:
    decimals: int = 2
    """Digits after the point that tell these values apart; -3 means that thousands do."""
    percent: bool = False
    unit: str = ""
    multiplier: int = 1
    """What values are multiplied by for reading, as for a rate per 1,000."""

    @classmethod
    def suited(cls, values: Floats) -> NumberFormat:
        return cls().suited_to(values)

    def suited_to(self, values: Floats) -> NumberFormat:
        """Choose three significant digits for a typical value, and more where the values lie close together.

        Percentages have one decimal, or up to four where they are small.
        """
        known = values[np.isfinite(values)] * self.factor
        if not known.any():
            return replace(self, decimals=1 if self.percent else 0)
        typical = float(np.median(np.abs(known[known != 0])))
        if self.percent:
            return replace(self, decimals=min(max(_digits_after_point(typical, 2), 1), 4))
        decimals = _digits_after_point(typical, 3)
        spread = float(np.ptp(known))
        if spread > 1e-9 * typical:
            decimals = max(decimals, _digits_after_point(spread, 2))
        return replace(self, decimals=min(decimals, 0) if np.all(known % 1 == 0) else decimals)

    @property
    def factor(self) -> int:
        """A value is read and typed as this many times the number that is stored."""
        return 100 if self.percent else self.multiplier

    @property
    def of_differences(self) -> NumberFormat:
        """The format of errors and differences. Those of percentages are in percentage points."""
        return NumberFormat(self.decimals, unit="points", multiplier=100) if self.percent else self

    def titled(self, title: str) -> str:
        """Return the title of an axis or a column of bare numbers, with their unit."""
        unit = "%" if self.percent else self.unit
        return f"{title} ({unit})" if unit else title

    @property
    def currency(self) -> bool:
        return 0 < len(self.unit) <= 3 and unicodedata.category(self.unit[-1]) == "Sc"

    @property
    def bare(self) -> NumberFormat:
        """The same format without a unit after the number, for where it has just been said."""
        return self if self.currency else replace(self, unit="")

    def __call__(self, value: float) -> str:
        """Write a value for a table or a tooltip."""
        return self._written(value, max(self.decimals, 0))

    def brief(self, value: float) -> str:
        """Write a value for a sentence: large numbers lose their last digits."""
        decimals = self.decimals
        if decimals < 0 and math.isfinite(value):
            decimals = min(0, max(decimals, _digits_after_point(abs(value), 2)))
        return self._written(value, decimals)

    def exact(self, value: float) -> str:
        """Write a value that the user chose: every digit, and no more."""
        return self._marked(_exact(abs(value) * self.factor), value < 0) + self._suffix

    def ticks(self, breaks: Sequence[float]) -> tuple[str, ...]:
        """Write a legend's limits: each break exactly, in thousands or millions where that is shorter."""
        scaled = [value * self.factor for value in breaks]
        large = max(map(abs, scaled), default=0) >= 1e4

        def tick(value: float) -> str:
            plain = _exact(abs(value))
            steps = [(size, mark) for size, mark in ((1e9, "bn"), (1e6, "M"), (1e3, "k")) if size <= abs(value) < 1e15]
            short = _exact(abs(value) / steps[0][0]) + steps[0][1] if large and steps else plain
            return self._marked(min(short, plain, key=len), value < 0)

        return tuple(tick(float(f"{value:.12g}")) for value in scaled)

    def _written(self, value: float, decimals: int) -> str:
        if not math.isfinite(value):
            return NO_VALUE
        value = round(value * self.factor, decimals)
        digits = f"{abs(value):.4g}" if decimals > 8 or abs(value) >= 1e15 else f"{abs(value):,.{max(decimals, 0)}f}"
        return self._marked(digits, value < 0) + self._suffix

    @property
    def _suffix(self) -> str:
        return f" {self.unit}" if self.unit and not self.currency and not self.percent else ""

    def _marked(self, digits: str, negative: bool) -> str:
        text = digits
        if self.percent:
            text = f"{digits}%"
        elif self.currency:
            text = self.unit + digits
        return f"\N{MINUS SIGN}{text}" if negative else text


def roundest(value: float, slack: float) -> float:
    """Return the number with the fewest digits, a last 5 counting as half a digit, within ``slack`` of ``value``."""
    if slack <= 0:
        return value
    top = math.ceil(math.log10(abs(value) + slack))
    for power in range(top, top - 13, -1):
        for step in (10.0**power, 10.0**power / 2):
            candidate = float(f"{round(value / step) * step:.14g}")
            if abs(candidate - value) <= slack:
                return candidate
    return value


def even_breaks(low: float, high: float, count: int) -> list[float]:
    """Return the multiples of a round step that cut ``low`` to ``high`` into at most ``count`` classes."""
    power = 10.0 ** math.floor(math.log10((high - low) / count))
    for factor in (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10, 15, 20):
        step = factor * power
        first = math.floor(low / step + 1e-9) + 1
        last = math.ceil(high / step - 1e-9) - 1
        if last - first + 2 <= count:
            break
    return [float(f"{multiple * step:.14g}") for multiple in range(first, last + 1)]


def significant(value: object) -> str:
    """Return any cell of a table as text: a number to four significant digits, and nothing for a missing value."""
    if not isinstance(value, float):
        return "" if value is None else str(value)
    if math.isnan(value):
        return ""
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e12 else f"{value:.4g}"
