"""Numbers and tables as Markdown, and the blocks of a page that hold them."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from benchmarks.validation.runs import MissingRun

Tables = dict[str, Callable[[], str]]
"""What writes each ``<!-- table NAME -->`` block of a page."""


def number(value: float, digits: int) -> str:
    return "" if np.isnan(value) else f"{round(value, digits) + 0.0:,.{digits}f}".replace("-", "−")


def percent(value: float, digits: int = 1) -> str:
    return number(100 * value, digits)


def sized(value: float) -> str:
    """Return three significant digits, or a whole number."""
    if np.isnan(value) or value == 0:
        return number(value, 0)
    return number(value, max(0, 2 - int(np.floor(np.log10(abs(value))))))


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def command_listing(commands: Mapping[str, str]) -> str:
    lines = "\n".join(f"# {name}\nareawise simulate {arguments}" for name, arguments in commands.items())
    return f"```\n{lines}\n```"


def available(tables: Tables) -> dict[str, str]:
    """Return the text of each table whose runs have all been made."""
    texts = {}
    for name, write in tables.items():
        with suppress(MissingRun):
            texts[name] = write()
    return texts


def rewrite(page: Path, tables: Tables) -> list[str]:
    """Replace the blocks of the available tables, and return their names."""
    text = page.read_text(encoding="utf-8")
    made = available(tables)
    for name, content in made.items():
        start = f"<!-- table {name} -->\n"
        block = re.search(f"{re.escape(start)}.*?<!-- end -->", text, flags=re.DOTALL)
        if block is None:
            raise LookupError(f"{page} has no block for the table {name}.")
        text = text.replace(block[0], f"{start}\n{content}\n\n<!-- end -->")
    page.write_text(text, encoding="utf-8")
    return list(made)
