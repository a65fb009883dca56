"""The names of the indicators."""

import re
from collections.abc import Iterable

from engine.arrays import Floats

Figures = dict[str, Floats]
"""One value an area, by the name of the indicator."""

INDICATORS = {
    "mean": "Mean",
    "total": "Total",
    "rate": "Rate",
    "median": "Median",
    "q10": "10th percentile",
    "q25": "Lower quartile",
    "q75": "Upper quartile",
    "q90": "90th percentile",
    "poverty_rate": "Poverty rate",
    "poverty_gap": "Poverty gap",
    "gini": "Gini coefficient",
    "quintile_share": "Quintile share ratio",
}
"""The named indicators. Any other percentile is ``q`` and a number, as in ``q5`` or ``q97.5``."""


def indicator_label(name: str) -> str:
    return INDICATORS.get(name) or f"Percentile {name[1:]}"


MULTIPLES_OF_MEAN = ("mean", "total", "rate")
"""A rate is a total count over the area's total exposure."""
FRACTIONS = ("poverty_rate", "poverty_gap", "gini")
"""The indicators that lie within 0 and 1."""
UNITLESS = (*FRACTIONS, "quintile_share")
INEQUALITY_MEASURES = ("gini", "quintile_share")
POVERTY_MEASURES = ("poverty_rate", "poverty_gap")
PERCENTILES = tuple(f"q{percent}" for percent in range(5, 100, 5))
"""Those that a fit's table of distributions holds."""


def is_indicator(name: str) -> bool:
    is_percentile = re.fullmatch(r"q\d{1,2}(\.\d{1,4})?", name) is not None and float(name[1:]) > 0
    return name in INDICATORS or is_percentile


def distributional(names: Iterable[str]) -> list[str]:
    """Return those of the indicators that need an area's whole distribution."""
    return [name for name in names if name not in MULTIPLES_OF_MEAN]


def quantile_order(name: str) -> float | None:
    """Return the order of a quantile indicator, and None for any other."""
    if name == "median":
        return 0.5
    return float(name[1:]) / 100 if re.match(r"q\d", name) else None
