"""Keeping suppressed figures out of a presentation. They are removed before anything is classed, ranked or worded."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from engine.arrays import Flags
from engine.cartography.layers import flag_reasons
from engine.cartography.wording import figure_format
from engine.errors import InputError

if TYPE_CHECKING:
    from engine.results.fit import Fit

_NUMBER = re.compile(r"\d+(?:[,.]\d+)*")
_SHORTEST_QUOTATION = 3
"""A number of fewer characters, as in "the top 10", is not taken for a figure."""


def suppressed_areas(fit: Fit, indicator: str) -> Flags:
    table = fit.estimates
    return np.asarray((table[f"{indicator}_flag"] == "suppress") & table[indicator].notna())


def without_suppressed(fit: Fit, indicator: str) -> Fit:
    """Return the fit with no trace of one indicator's suppressed figures.

    Their errors go too, since the RMSE over the CV is the figure. So do the reasons for their flags, such as "an
    estimate of 0 has no CV". An empty figure would read as one that was never estimated, so the median of the usable
    figures holds each place. It keeps the flag ``suppress``, and moves neither the median nor the range.
    """
    hidden = suppressed_areas(fit, indicator)
    table = fit.estimates.copy()
    usable = table.loc[~hidden, indicator].dropna()
    table[f"{indicator}_reason"] = np.where(hidden, "", flag_reasons(fit, indicator))
    table.loc[hidden, indicator] = usable.median() if len(usable) else 0.0
    table.loc[hidden, [indicator + part for part in ("_rmse", "_cv", "_lower", "_upper")]] = np.nan
    return replace(fit, estimates=table)


def check_headline(headline: str, fit: Fit, indicator: str) -> None:
    """Refuse a headline with a number that is a suppressed figure, as the pages write it, and no usable figure."""
    typed = {number for number in _NUMBER.findall(headline) if len(number) >= _SHORTEST_QUOTATION}
    hidden = suppressed_areas(fit, indicator)
    if not typed or not hidden.any():
        return
    style = replace(figure_format(fit, indicator), unit="")
    values = fit.estimates[indicator].to_numpy(float)

    def written(areas: Flags) -> set[str]:
        texts = " ".join(f"{style(value)} {style.brief(value)}" for value in values[areas].tolist())
        return {form for number in _NUMBER.findall(texts) for form in (number, number.replace(",", ""))}

    quoted = typed & written(hidden)
    if quoted and (quoted := quoted - written(~hidden)):
        raise InputError(f"The headline has {min(quoted)}, which is a suppressed figure. Reword it.")
