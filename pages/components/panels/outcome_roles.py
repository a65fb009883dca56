"""What the outcome is: the answer to count or the exposure, its name and its unit."""

from __future__ import annotations

from typing import Any

import streamlit as st

from engine.loading.preview import OutcomePreview
from engine.readers.read_options import READ_OPTIONS
from pages.components.widgets import text
from pages.components.widgets.role_controls import RoleControls

SETTINGS = ("event", "exposure", "label", "unit")
_OPTIONS = {option.name: option for option in READ_OPTIONS}


class OutcomeRoles(RoleControls):
    """Each choice is kept under its outcome's name, so that it is never taken for that of another."""

    def ask(self, outcome: str, found: OutcomePreview, *, of_units: bool) -> dict[str, Any]:
        """Draw the controls, and return their values as keywords of ``engine.load_study``."""
        event, exposure, label, unit = st.columns([1.1, 1.1, 1.1, 1])
        has_exposure = of_units and self.chosen.get(f"exposure:{outcome}") in self.columns
        recognised = found.event if of_units and not has_exposure else None
        answers = list(found.answers) if of_units else []
        self._choice(event, "event", outcome, answers, f"{recognised} (automatic)" if recognised else "None")
        others = [name for name in self.columns if name != outcome and of_units]
        self._choice(exposure, "exposure", outcome, others, "None")
        self._typed(label, "label", outcome, found.label or outcome)
        self._typed(unit, "unit", outcome, "$, kg/ha")
        values = {name: (self.roles[f"{name}:{outcome}"] or "").strip() or None for name in SETTINGS}
        counted = values["event"] or recognised
        if counted:
            st.caption(text.plain(f"The figures will be shares with {outcome} = {counted}."))
        return values

    def _choice(self, place: Any, name: str, outcome: str, choices: list[str], empty: str) -> None:
        option = _OPTIONS[name]
        self._column(place, f"{name}:{outcome}", option.label, option.help, choices=choices, empty=empty)

    def _typed(self, place: Any, name: str, outcome: str, example: str) -> None:
        option = _OPTIONS[name]
        role = f"{name}:{outcome}"
        keywords = self._bind(role, self.chosen.get(role, ""))
        place.text_input(option.label, help=text.plain(option.help), placeholder=example, **keywords)
