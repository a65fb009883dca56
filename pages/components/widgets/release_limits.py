"""The limits on the CV that a figure must keep to. A release flag can have other reasons too."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import streamlit as st

from pages.components.state.workspace import Workspace
from pages.components.widgets import text

if TYPE_CHECKING:
    from engine.results.fit import Fit


def ask(prefix: str, limits: Sequence[float]) -> tuple[float, float]:
    """Return the CVs above which a figure is marked caution and suppress. They are asked for in per cent."""
    left, right = st.columns(2)
    with left:
        caution = _ask_one(prefix, "Caution", limits[0])
    with right:
        suppress = _ask_one(prefix, "Suppress", limits[1])
    return caution, suppress


def _ask_one(prefix: str, flag: str, limit: float) -> float:
    percent = st.number_input(
        f"{flag} above a CV of (%)",
        min_value=0.0,
        value=round(100.0 * limit, 8),
        step=0.5,
        format="%g",
        key=f"{prefix}_{flag}",
        help="The CV is a figure's error (RMSE) as a share of the figure itself. Whatever its CV, a figure is also "
        "flagged if it is impossible, extrapolated, direct from too few units, or from a fit that did not converge.",
        persist_state="session",
    )
    return round(percent / 100, 10)


def change(work: Workspace, name: str) -> Fit:
    """Flag a kept fit by other limits. The kept fit itself changes, so that maps and downloads agree."""
    fit = work.fits[name]
    limits = ask(f"limits_{work.fits_version}_{name}", fit.options["cv_limits"])
    if limits != tuple(round(limit, 10) for limit in fit.options["cv_limits"]):
        with text.errors_shown():
            work.fits[name] = fit.with_limits(*limits)
    return work.fits[name]
