"""Results go to standard output; progress, notes and warnings go to standard error."""

from __future__ import annotations

import json
import re
import sys
import textwrap
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from engine.cartography.numbers import significant
from engine.parallel.time_left import TimeLeft

if TYPE_CHECKING:
    import pandas as pd

    from engine.parallel.runner import Progress

_CONTROLS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_SECONDS_BETWEEN_LINES = 5.0


def printable(text: str) -> str:
    """Return a user's text with nothing that would steer the terminal or fail in its encoding."""
    encoding = sys.stdout.encoding or "utf-8"
    return _CONTROLS.sub(" ", text).encode(encoding, "backslashreplace").decode(encoding)


def say(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def warn(sentences: Iterable[str], label: str = "Warning") -> None:
    for sentence in dict.fromkeys(sentences):
        say(f"{label}: {sentence}")


def paragraph(text: str) -> None:
    print(printable(textwrap.fill(text, 100, break_on_hyphens=False)))


def show_json(value: Any) -> None:
    """Print strict JSON, with null for a number that could not be computed."""
    print(json.dumps(json.loads(json.dumps(value), parse_constant=lambda _: None), indent=2))


def show(table: pd.DataFrame) -> None:
    """Numbers are given to four significant digits, and are never cut short to fit the window."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for name, column in table.items():
        grid.add_column(Text(str(name)), justify="right" if column.dtype.kind in "fiu" else "left", overflow="fold")
    for row in table.itertuples(index=False):
        grid.add_row(*(Text(printable(significant(value))) for value in row))
    Console(width=None if sys.stdout.isatty() else 160).print(grid)


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Show a live bar on a terminal. In a log, write a line every few seconds and one at the end."""
    time_left = TimeLeft()
    if not sys.stderr.isatty():
        last = time.monotonic()

        def report(done: float, step: str) -> None:
            nonlocal last
            time_left.record(done)
            if time.monotonic() - last > _SECONDS_BETWEEN_LINES:
                last = time.monotonic()
                say(_bar(done, time_left.after(step)))

        yield report
        say(_bar(1.0, "Done"))
        return
    from rich import progress
    from rich.console import Console

    step = progress.TextColumn("{task.description}", markup=False)
    columns = (progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeElapsedColumn(), step)
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Reading the files", total=1.0)

        def redraw(done: float, step: str) -> None:
            time_left.record(done)
            bar.update(task, completed=min(done, 0.999), description=printable(time_left.after(step)))

        yield redraw


def share(progress: Progress, start: float, end: float) -> Progress:
    """Return the reporter for one stretch of the bar."""
    return lambda done, step: progress(start + done * (end - start), step)


def _bar(done: float, step: str) -> str:
    return f"[{'#' * round(20 * done):-<20}] {done:4.0%} {step}"
