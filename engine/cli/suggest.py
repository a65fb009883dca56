"""``areawise suggest``."""

from __future__ import annotations

from typing import Any

from engine.cli.parameters import FILE_INPUTS, AsJson, check_required, with_options
from engine.cli.terminal import paragraph, printable, progress_bar, show, show_json, warn
from engine.selection.covariates import suggestion


@with_options(inputs=FILE_INPUTS)
def suggest(*, json: AsJson = False, inputs: dict[str, Any]) -> None:
    """Choose covariates from the columns that both tables hold. Name the outcome, and any terms to keep: "y ~ 1"."""
    check_required(inputs)
    with progress_bar() as progress:
        result = suggestion.suggest(inputs, progress=progress)
    warn(result.notes, "Note")
    if json:
        show_json({"formula": result.formula, "columns": result.table.to_dict("records")})
        return
    table = result.table.round({"bic_change": 1, "within": 3, "between": 3})
    is_scored = table["bic_change"].notna()
    if is_scored.any():
        show(table.loc[is_scored, ["term", "status", "bic_change", "within", "between"]].dropna(axis=1, how="all"))
        print()
        paragraph(
            "A negative bic_change is a gain. within and between are the shares of the variance within and between "
            "areas that a term explains: a chosen one beyond those above it, and any other beyond all the chosen."
        )
        print()
    show(table.loc[~is_scored, ["column", "reason"]])
    print(printable(f"\nSuggested formula: {result.formula}"))
