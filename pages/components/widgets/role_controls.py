"""The controls that give columns a role. Each shows the user's choice, or else the guess."""

from __future__ import annotations

from typing import Any

import streamlit as st

from pages.components.widgets import view_controls

_SETTING_OF_ROLE = {"x": "coords", "y": "coords", "kind": "area_means"}


class RoleControls:
    """Each method draws one control, and adds its value to ``roles``. Those of ``named`` settings are outlined."""

    def __init__(self, chosen: dict[str, Any], guess: dict[str, Any], columns: list[str], named: set[str]) -> None:
        self.chosen = chosen
        self.guess = guess
        self.columns = columns
        self.named = named
        self.roles: dict[str, Any] = {}

    def _column(
        self, place: Any, role: str, label: str, hint: str, *, choices: list[str] | None = None, empty: str = "None"
    ) -> None:
        """Draw the choice of one column. A choice that these files lack gives way to the guess."""
        if choices is None:
            choices = self.columns
        guess = self.guess.get(role)
        value = self.chosen.get(role, guess)
        if value is not None and value not in choices:
            value = guess if guess in choices else None
        self._outlined(place, role).selectbox(
            label, choices, None, help=hint, placeholder=empty, disabled=not choices, **self._bind(role, value)
        )

    def _columns(self, place: Any, role: str, label: str, hint: str, choices: list[str], empty: str = "None") -> None:
        """Draw the choice of columns that make one code together. Half a code is none, so it gives way to the guess."""
        guessed = self.guess.get(role)
        guess = [name for name in (guessed if isinstance(guessed, list) else [guessed]) if name in choices]
        value = self.chosen.get(role, guess)
        if not set(value) <= set(choices):
            value = guess
        self._outlined(place, role).multiselect(
            label,
            choices,
            help=hint,
            placeholder=empty,
            select_all=False,
            wrap=True,
            disabled=not choices,
            **self._bind(role, value),
        )

    def _outlined(self, place: Any, role: str) -> Any:
        """Return where to draw a role's control: in an outline if a message on the page names it."""
        role = role.partition(":")[0]  # a role of one outcome is written role:outcome
        if _SETTING_OF_ROLE.get(role, role) in self.named:
            return place.container(key=f"asked_{role}")
        return place

    def _bind(self, role: str, value: Any) -> dict[str, Any]:
        """Record a role's value, and return the keywords that make its control show it and store the next."""
        self.roles[role] = value
        st.session_state[f"roles_{role}"] = st.session_state.get(f"roles_{role}", value)
        return view_controls.bind(role, value, "roles")
