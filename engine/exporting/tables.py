"""Any table as CSV or Parquet."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[+-]?[0-9]*\.?[0-9]+")


def formula_like(value: Any) -> bool:
    """Whether a spreadsheet would take this CSV field for a formula."""
    return isinstance(value, str) and bool(_FORMULA.match(value)) and not _NUMBER.fullmatch(value)


def table_bytes(table: pd.DataFrame, suffix: str = ".csv") -> bytes:
    """Numbers keep every digit. CSV is UTF-8, with an apostrophe before text that looks like a formula."""
    if suffix == ".parquet":
        return table.to_parquet(index=False)
    safe = table.rename(columns=_as_text)
    for place, kind in enumerate(table.dtypes):
        if kind.kind == "O":
            safe.isetitem(place, table.iloc[:, place].map(_as_text))
    return safe.to_csv(index=False, lineterminator="\r\n").encode()


def _as_text(value: Any) -> Any:
    return f"'{value}" if formula_like(value) else value
