"""What the panels of the Diagnose page share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from pages.components.widgets import formatting, screen

if TYPE_CHECKING:
    from engine.data.study import Study

NOT_MADE = "This check cannot be made with these data. A note below says why."
_SIGNIFICANCE_LEVEL = 0.05


def chart_height() -> int:
    return min(screen.height(385, 260), 540)


def area_names(study: Study, codes: pd.Series) -> pd.Series:
    return codes.map(dict(zip(study.areas, study.names or study.areas, strict=True)))


def statistic(test: dict[str, Any] | None) -> str:
    return "Not made" if test is None else f"{test['statistic']:.2f}, {formatting.p_value(test['p'])}"


def finding(p: float | None, found: str, absent: str) -> str:
    if p is None or pd.isna(p):
        return "Not tested"
    words = found if p <= _SIGNIFICANCE_LEVEL else absent
    return f"{words}, {formatting.p_value(p)}"
