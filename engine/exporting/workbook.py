"""A fit as an Excel workbook. Every text is written as text, so none can become a formula or a link."""

from __future__ import annotations

import io
import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xlsxwriter

from engine.cartography.numbers import NumberFormat
from engine.cartography.wording import figure_format
from engine.errors import InputError
from engine.exporting import reproduce, summary

if TYPE_CHECKING:
    from engine.diagnostics import Checks
    from engine.results.fit import Fit

_MOST_ROWS = 1_048_575
_WIDEST = 110


def workbook_bytes(fit: Fit, checks: Checks | None) -> bytes:
    if len(fit.estimates) > _MOST_ROWS:
        raise InputError(f"An Excel sheet holds at most {_MOST_ROWS:,} areas. Write .csv or .parquet.")
    repeats = [("Command", reproduce.command(fit)), ("Python", reproduce.python(fit))]
    sheets = {
        "Estimates": summary.named_estimates(fit),
        "Diagnostics": pd.DataFrame(_diagnostics(fit, checks), columns=["check", "result"], dtype=object),
        "Settings": pd.DataFrame([*summary.settings(fit), *repeats], columns=["setting", "value"], dtype=object),
        "Coefficients": fit.coefficients,
        "Area coefficients": fit.area_coefficients,
        "Distribution": fit.distribution,
        "Comparison": fit.comparison,
        "Parameters": summary.parameter_table(fit),
        "Notes": pd.DataFrame(summary.remarks(fit, checks), columns=["kind", "note"]),
        "Columns": pd.DataFrame(summary.column_meanings(fit), columns=["column", "meaning"]),
    }
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        for name, table in sheets.items():
            if table is not None and len(table):
                _write_sheet(book, name, table, _percentages(fit) if name == "Estimates" else {})
    return buffer.getvalue()


def _diagnostics(fit: Fit, checks: Checks | None) -> list[tuple[str, Any]]:
    rows: list[tuple[str, Any]] = [("verdict", "The diagnostics were not run for this fit.")]
    if checks is not None:
        rows = [("verdict", " ".join(checks.verdict)), ("advised", checks.advised), *summary.flattened(checks.results)]
    return rows + summary.flattened({"against_direct": summary.agreement(fit) or {}})


def _percentages(fit: Fit) -> dict[str, str]:
    """Return the cell formats of the columns that hold proportions and are shown as percentages."""
    styles = {name: figure_format(fit, name) for name in fit.indicators}
    return {
        name + part: f"0.{'0' * style.decimals}%"
        for name, style in styles.items()
        if style.percent
        for part in ("", "_rmse", "_lower", "_upper")
    }


def _write_sheet(book: Any, name: str, table: pd.DataFrame, formats: dict[str, str]) -> None:
    sheet = book.add_worksheet(name)
    heading = {"bold": True, "bottom": 1, "bg_color": "#f2f2f2"}
    for place, (title, column) in enumerate(table.items()):
        cell_style, width = _column_style(str(title), column)
        if title in formats:
            cell_style["num_format"] = formats[str(title)]
        sheet.set_column(place, place, width, book.add_format({"valign": "top", **cell_style}))
        sheet.write_string(0, place, str(title), book.add_format({**heading, "align": cell_style["align"]}))
        for row, value in enumerate(column.tolist(), 1):
            if isinstance(value, bool):
                sheet.write_boolean(row, place, value)
            elif isinstance(value, int | float) and math.isfinite(value):
                sheet.write_number(row, place, value)
            elif not pd.isna(value):
                sheet.write_string(row, place, str(value))
    sheet.freeze_panes(1, 1)
    if name == "Estimates":
        sheet.autofilter(0, 0, len(table), len(table.columns) - 1)


def _column_style(title: str, column: pd.Series) -> tuple[dict[str, Any], float]:
    """Return the cell format and width of a column. Formats only hide digits: the cells keep them."""
    room = len(title) + 4
    if column.dtype.kind == "f":
        numbers = column.to_numpy()
        decimals = min(12, max(NumberFormat.suited(numbers).decimals, 0))
        digits = f"#,##0.{'0' * decimals}" if decimals else "#,##0"
        longest = len(f"{np.abs(numbers[np.isfinite(numbers)]).max(initial=0):,.{decimals}f}")
        mixed = title in ("estimate", "se")
        return {"align": "right", "num_format": "General" if mixed else digits}, max(room, longest + 3, 12)
    if column.dtype.kind in "iub":
        return {"align": "right"}, max(room, 11)
    longest = max((len(str(value)) for value in column), default=0)
    return {"align": "left", "text_wrap": longest > _WIDEST}, min(_WIDEST, max(room, longest + 2))
