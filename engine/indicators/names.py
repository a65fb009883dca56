"""The names of the indicators."""

INDICATORS = {
    "mean": "Mean",
    "total": "Total",
    "median": "Median",
    "q10": "10th percentile",
    "q25": "Lower quartile",
    "q75": "Upper quartile",
    "q90": "90th percentile",
    "poverty_rate": "Poverty rate",
    "poverty_gap": "Poverty gap",
    "gini": "Gini coefficient",
}
"""The named indicators. Any other percentile is ``q`` and a number, as in ``q5`` or ``q97.5``."""


def indicator_label(name: str) -> str:
    return INDICATORS.get(name) or f"Percentile {name[1:]}"
