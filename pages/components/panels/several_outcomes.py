"""One table of the outcomes that have been fitted to the open survey."""

from __future__ import annotations

import streamlit as st

from engine.exporting.combined import combined_estimates, outcome_key
from engine.exporting.tables import table_bytes
from pages.components.state.workspace import Workspace
from pages.components.widgets import downloads, fit_choice, text


def export(work: Workspace) -> None:
    """Offer the table once there are several outcomes. It starts on the latest fit of each."""
    fits = work.current_fits()
    latest = {outcome_key(fit.study): name for name, fit in fits.items()}
    if len(latest) < 2:
        return
    text.heading("Several outcomes in one table", "One row an area. Each column's name starts with its outcome.")
    with st.container(horizontal=True, vertical_alignment="bottom"):
        labels = fit_choice.fit_labels(work)
        names = st.multiselect("Fits in the table", list(fits), list(latest.values()), labels.__getitem__)
        chosen = {name: fits[name] for name in names}
        for label, suffix in (("One table (CSV)", ".csv"), ("One table (Parquet)", ".parquet")):

            def make(suffix: str = suffix) -> bytes:
                return table_bytes(combined_estimates(chosen), suffix)

            downloads.button(label, "outcomes", suffix, make, why_not=None if chosen else "Choose a fit.")
