"""Sortable tables, with plain headings over the engine's columns."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
import streamlit as st

from engine.cartography.layers import flag_reasons
from engine.cartography.numbers import NumberFormat
from engine.cartography.wording import figure_format, style_for
from engine.exporting.summary import MARKS
from pages.components.widgets import formatting, text

if TYPE_CHECKING:
    from engine.data.study import Study
    from engine.results.fit import Fit

_ROW_HEIGHT = 30


def show(
    table: pd.DataFrame,
    headings: Mapping[str, str],
    *,
    shares: Collection[str] = (),
    styles: Mapping[str, NumberFormat] | None = None,
    worded: Collection[str] = (),
    hints: Mapping[str, str] | None = None,
    height: int = 420,
    **keywords: Any,
) -> Any:
    """The columns in ``headings`` that the table has.

    ``shares`` are fractions, shown in per cent. ``styles`` give columns a figure's multiplier and unit. Those in
    ``worded`` are numbers, already written as text.
    """
    shown = table[[name for name in headings if name in table]].copy()
    config: dict[str, Any] = {}
    for name in shown:
        label = headings[name]
        hint = (hints or {}).get(name)
        if name in shares:
            shown[name] = 100 * shown[name].astype(float)
            config[name] = st.column_config.NumberColumn(label, help=hint, format="%.1f%%")
        elif styles and name in styles:
            style = styles[name]
            shown[name] = style.factor * shown[name].astype(float)
            heading = label if style.percent else style.titled(label)
            config[name] = st.column_config.NumberColumn(heading, help=hint, format=_float_format(style))
        elif pd.api.types.is_float_dtype(shown[name]):
            style = NumberFormat.suited(table[name].to_numpy(float))
            config[name] = st.column_config.NumberColumn(label, help=hint, format=_float_format(style))
        elif pd.api.types.is_integer_dtype(shown[name]):
            config[name] = st.column_config.NumberColumn(label, help=hint, format="%,d")
        else:
            longest = max((len(str(value)) for value in shown[name]), default=0)
            width = min(20 + 6 * longest, 340) if longest > 20 else None  # the table measures only its first rows
            if width is None and longest and (shown[name] == "").any():  # and would take empty cells for typical
                width = max(20 + 7 * longest, 20 + 7 * len(label))
            alignment: Literal["right"] | None = "right" if name in worded else None
            config[name] = st.column_config.Column(label, help=hint, width=width, alignment=alignment)
    height = height_of(shown, height)
    return st.dataframe(
        shown, hide_index=True, column_config=config, height=height, row_height=_ROW_HEIGHT, placeholder="–", **keywords
    )


def height_of(table: pd.DataFrame, most: int) -> int:
    """Return the pixels that a table takes, beyond which it scrolls."""
    return min(most, _ROW_HEIGHT * len(table) + 36)


def _float_format(style: NumberFormat) -> str:
    digits = "%.3g" if style.decimals > 6 else f"%,.{max(style.decimals, 0)}f"
    return f"{digits}%%" if style.percent else digits


def error_styles(style: NumberFormat, table: pd.DataFrame, names: Sequence[str]) -> dict[str, NumberFormat]:
    """Return the styles of the columns that hold errors of a figure."""
    return {name: style.of_differences.suited_to(table[name].to_numpy(float)) for name in names if name in table}


def area_labels(fit: Fit) -> list[str]:
    """Each area's name, with its code where the name alone would not tell it from another."""
    names = pd.Series(fit.study.names or fit.study.areas)
    with_codes = names + " (" + pd.Series(fit.study.areas) + ")"
    return np.where(names.duplicated(keep=False), with_codes, names).tolist()


def estimate_heading(fit: Fit, indicator: str) -> str:
    """Return what to call a figure where its name is shown elsewhere. A total is of all persons, and not of each."""
    per_person = "persons" in fit.estimates and indicator != "total" and fit.study.event is None
    return "Estimate per person" if per_person else "Estimate"


def estimates(fit: Fit, indicator: str, height: int, **keywords: Any) -> Any:
    headings = {
        "name": "Area",
        indicator: estimate_heading(fit, indicator),
        f"{indicator}_lower": "95% from",
        f"{indicator}_upper": "95% to",
        f"{indicator}_cv": "CV",
        f"{indicator}_flag": "Release",
        "reason": "Reason",
        f"{indicator}_rmse": "RMSE",
        "n": "Sampled",
        "N": "Units",
        "persons": "Persons",
        "exposure": "Exposure",
        "clusters": "Clusters",
        "design_effect": "Design effect",
        "effective_n": "Effective n",
        "marks": "Marks",
    }
    if fit.study.names:
        headings["area"] = "Code"
    marks = [mark for mark in MARKS if mark in fit.estimates]
    words = [
        ", ".join(MARKS[mark] for mark, on in zip(marks, row, strict=True) if on)
        for row in fit.estimates[marks].to_numpy(bool).tolist()
    ]
    table = fit.estimates.assign(name=area_labels(fit), marks=words, reason=flag_reasons(fit, indicator))
    if not table["reason"].any():
        del headings["reason"]
    table["n"] = table["n"].astype("Int64")
    for name in ("n", "N"):
        if table[name].isna().all():
            del headings[name]
    if "persons" in table:
        table["persons"] = table["persons"].round().astype("Int64")
    style = figure_format(fit, indicator)
    styles = {indicator: style} | {f"{indicator}_{end}": style.bare for end in ("lower", "upper")}
    styles |= error_styles(style, table, [f"{indicator}_rmse"])
    hints = {
        "design_effect": "The variance of the mean, over that of a simple random sample of the same size.",
        "effective_n": "The size of a simple random sample that would give the mean as precisely.",
        "reason": "Why the figure is not flagged publish.",
        f"{indicator}_cv": "The error as a share of the estimate.",
        f"{indicator}_rmse": "Root mean squared error: how far the estimate typically lies from the truth.",
    }
    return show(table, headings, shares=[f"{indicator}_cv"], styles=styles, hints=hints, height=height, **keywords)


def comparison(table: pd.DataFrame, study: Study | None) -> None:
    """The cross-validation table, best first."""
    headings = {
        "model": "Model",
        "score": "Score",
        "unit_rmse": "Sampled areas (units left out)",
        "area_rmse": "Unsampled areas (areas left out)",
    }
    hints = {
        "unit_rmse": "The error of an area's mean or share, found by holding some units back.",
        "area_rmse": "The same, found by holding whole areas back.",
        "score": "Both errors together. Lower is better.",
    }
    if study is not None and study.is_area_level:
        headings["unit_rmse"] = "Sampled areas (estimated error)"
        hints["unit_rmse"] = "The mean of the model's own errors, as there are no units to hold back."
        hints["area_rmse"] = "The error of an area that is predicted from the others."
    style = NumberFormat() if study is None else style_for(study, "mean")
    styles = error_styles(style, table, ["score", "unit_rmse", "area_rmse"])
    labelled = table.assign(model=table["model"].map(formatting.model_label))
    show(labelled, headings, styles=styles, hints=hints, height=600, width=960)
    notes_on_models(table)


def notes_on_models(table: pd.DataFrame) -> None:
    """Give each note of a comparison once, in full, after the models that it concerns."""
    with_notes = table[table["note"].fillna("") != ""]
    for note, rows in with_notes.groupby("note", sort=False):
        models = "All models" if len(rows) == len(table) else ", ".join(rows["model"].map(formatting.model_label))
        st.caption(text.plain(f"{models}: {note}"))
