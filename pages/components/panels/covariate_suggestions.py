"""The button that suggests covariates, and the table of what each column adds."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import partial
from typing import TYPE_CHECKING, Any

import streamlit as st

from engine.errors import InputError
from engine.loading.formula import parse_formula, write_formula
from pages.components.state.workspace import Workspace
from pages.components.widgets import tables, text

if TYPE_CHECKING:
    from engine.selection.covariates.suggestion import Suggestion

_HEADINGS = {"term": "Term", "chosen": "Chosen", "bic_change": "BIC", "within": "Within", "between": "Between"}
_HINTS = {
    "bic_change": "The change in the BIC: negative is a gain. A chosen term is measured against those above it.",
    "within": "The share of the variance within areas that the term explains.",
    "between": "The share of the variance between areas that the term explains. It can be negative.",
}


def show(
    work: Workspace, files: Hashable, roles: dict[str, Any], inputs: Callable[[], dict[str, Any]], categories: list[str]
) -> None:
    """Draw the button, and the last suggestion while the files, the outcome and the other roles are as they were.

    ``files`` stands for the files and how they are read, and ``inputs`` gives the arguments of ``load_study``.
    """
    other_roles = {role: value for role, value in roles.items() if role not in ("covariates", "formula")}
    key = (files, roles["formula"].partition("~")[0].strip(), repr(other_roles))
    with st.container(horizontal=True, vertical_alignment="center"):
        hint = "Tries every column that both tables hold, in a model with area effects."
        pressed = st.button("Suggest covariates", help=hint, disabled="suggest" in work.jobs)
        keep = st.checkbox("Keep those in the formula", key="suggest_keeps")
    if pressed:
        _start(work, key, inputs, keep)
        st.rerun()
    if "suggest" in work.errors:
        text.error(work.errors["suggest"])
    if work.suggestion is not None and work.suggestion[0] == key:
        _show_suggestion(work, work.suggestion[1], roles, categories)


def _start(work: Workspace, key: Hashable, inputs: Callable[[], dict[str, Any]], keep: bool) -> None:
    from engine.selection.covariates.screening import left_side  # slow to import
    from engine.selection.covariates.suggestion import suggest

    def deliver(work: Workspace, suggestion: Suggestion) -> None:
        work.suggestion = (key, suggestion)

    work.suggestion = None
    try:
        arguments = inputs()
    except InputError as failure:
        work.errors["suggest"] = str(failure)
        return
    if not keep:
        arguments["formula"] = f"{left_side(arguments['formula'])} ~ 1"
    work.start("suggest", "Suggesting covariates", partial(suggest, arguments), deliver)


def _show_suggestion(work: Workspace, suggestion: Suggestion, roles: dict[str, Any], categories: list[str]) -> None:
    table = suggestion.table
    is_scored = table["bic_change"].notna()
    with st.container(key="suggestion", border=True):
        st.code(suggestion.formula, language=None, wrap_lines=True)
        if is_scored.any():
            scored = table[is_scored].assign(
                chosen=table["status"].map({"chosen": "Yes", "no_gain": "Adds too little"})
            )
            tables.show(scored, _HEADINGS, shares=("within", "between"), hints=_HINTS)
        with st.expander(f"Other columns, and why ({(~is_scored).sum()})"):
            others = table[~is_scored]
            reasons = map(text.with_control_labels, others["reason"])
            st.markdown(text.bullets(f"{name}: {why}" for name, why in zip(others["column"], reasons, strict=True)))
        text.notes(suggestion.notes)
        st.button(
            "Use these covariates",
            disabled=suggestion.formula == roles["formula"],
            on_click=_fill_in,
            args=(work, suggestion.formula, roles, categories),
        )


def _fill_in(work: Workspace, formula: str, roles: dict[str, Any], categories: list[str]) -> None:
    """The formula is typed in only where the choice of covariates would not write it."""
    covariates = parse_formula(formula).covariates
    written = write_formula(roles["outcome"] or "", covariates, roles["log"], categories)
    work.roles["covariates"] = covariates
    work.roles["formula"] = "" if written == formula else formula
