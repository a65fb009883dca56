"""What ``diagnose`` returns: JSON values and plain tables, so that it can be saved and reopened whole."""

from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

LEVEL = 0.05
"""Of every test on which the advice rests."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Checks:
    results: dict[str, Any]
    """One entry a check. It is None, and a warning says why, where the check cannot be made."""
    tables: dict[str, pd.DataFrame]
    """The figures behind the plots. A table is absent where its check cannot be made."""
    verdict: tuple[str, ...]
    advised: str
    """A model that can be fitted to the study."""
    warnings: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        advice = {"verdict": list(self.verdict), "advised": self.advised, "warnings": list(self.warnings)}
        return deepcopy(self.results) | advice

    def __repr__(self) -> str:
        return f"Checks(advised={self.advised!r}, {len(self.warnings)} warnings)"


@dataclass
class Findings:
    """What the checks have found so far. Each check adds its own entries."""

    results: dict[str, Any]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
