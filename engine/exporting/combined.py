"""The estimates of several outcomes in one table."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

    from engine.data.study import Study
    from engine.results.fit import Fit


def outcome_key(study: Study) -> str:
    """Return what tells one outcome of a survey from another, such as ``income`` or ``tenure=owner``."""
    return study.outcome if study.event is None else f"{study.outcome}={study.event}"


def combined_estimates(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """Return one row an area, and every column of each named fit under its outcome's name, as in ``income_mean``.

    Fits of one outcome have their own names added. The sample sizes are given for each, as missing answers differ.
    """
    import pandas as pd  # slow to load

    outcomes = Counter(outcome_key(fit.study) for fit in fits.values())
    names: dict[str, str] = {}
    parts = []
    for name, fit in fits.items():
        outcome = outcome_key(fit.study)
        prefix = outcome if outcomes[outcome] == 1 else f"{outcome}_{name}"
        parts.append(fit.estimates.set_index("area").add_prefix(f"{prefix}_"))
        names |= dict(zip(fit.study.areas, fit.study.names or (), strict=False))
    table = pd.concat(parts, axis=1).reset_index(names="area")
    if names:
        table.insert(1, "name", table["area"].map(names))
    return table
