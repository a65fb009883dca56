"""The text of the ``missing`` option: plain codes first, and then codes by column, as in ``-999,inc=-9,-8,age=99``."""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import lru_cache

ALL_REAL = "none"
"""In place of a code, this says that the numbers which look like codes are real."""

_QUOTED = r'"(?:[^"]|"")*"'
_ITEM = re.compile(rf'\s*(?:(?P<column>{_QUOTED}|[^,;="<>]+)\s*=)?\s*(?P<code>{_QUOTED}|[^,;]*)\s*(?:[,;]|$)')


@lru_cache(maxsize=32)
def parse_missing(text: str | None) -> dict[str | None, tuple[str, ...]]:
    """Return the codes of each column, and under None those that name no column."""
    codes: dict[str | None, tuple[str, ...]] = {None: ()}
    column = None
    for item in _ITEM.finditer(text or ""):
        if item["column"]:
            column = _unquoted(item["column"])
        code = _unquoted(item["code"])
        if code:
            codes[column] = (*codes.get(column, ()), code)
    return codes


def write_missing(column: str, codes: Iterable[str]) -> str:
    """Return the text that gives one column its codes."""
    return f"{_quoted(column)}={','.join(map(_quoted, codes))}"


def _quoted(text: str) -> str:
    if re.search('[,;="<>]', text):
        return '"' + text.replace('"', '""') + '"'
    return text


def _unquoted(text: str) -> str:
    text = text.strip()
    return text[1:-1].replace('""', '"') if re.fullmatch(_QUOTED, text) else text
