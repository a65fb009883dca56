"""Finding the header among the first rows of a text file or a sheet, and the rows of data below it."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any

from engine.errors import counted
from engine.readers.codes import column_key
from engine.readers.read_options import ReadOptions

Row = Sequence[Any]
SEARCHED = 300
_NUMBER = re.compile(r"\s*[-+]?[0-9][0-9., ]*([eE][-+]?[0-9]+)?\s*")


def filled(row: Row) -> int:
    return sum(1 for cell in row if str(cell).strip())


def hits(row: Row, wanted: Collection[str]) -> int:
    """How many of the wanted column names a row holds."""
    return len({column_key(name) for name in wanted} & {column_key(str(cell)) for cell in row})


def find_header(rows: Sequence[Row], wanted: Collection[str]) -> int:
    """The row that names most of the wanted columns, or else the fullest row of text above the first numbers."""
    counts = [filled(row) for row in rows]
    usual = Counter(count for count in counts if count).most_common(1)[0][0] if any(counts) else 0
    full = [i for i, count in enumerate(counts) if count > usual / 2]
    data = next((i for i in full if 2 * sum(map(_is_number, rows[i])) >= min(counts[i], 4)), len(rows))
    above = [i for i in full if i < data] or full[:1] or [0]
    return max(above, key=lambda i: (hits(rows[i], wanted), not any(map(_is_number, rows[i])), counts[i], -i))


def _is_number(cell: Any) -> bool:
    return isinstance(cell, int | float) or (isinstance(cell, str) and _NUMBER.fullmatch(cell) is not None)


def note_titles(name: str, above: Sequence[Row], read_options: ReadOptions) -> None:
    if titles := sum(1 for row in above if filled(row)):
        read_options.note(f"{name}: skipped {counted(titles, 'title row')} above the header.")


def data_rows(name: str, rows: Iterable[Row], header: Row, read_options: ReadOptions) -> Iterator[Row]:
    """The rows without the empty ones, repeats of the header, and remarks below the table."""
    empty, repeats, remarks = 0, 0, list[Row]()
    for row in rows:
        first = str(row[0]).strip() if row else ""
        if not first and not filled(row):
            empty += 1
        elif first.lstrip("\ufeff") == str(header[0]).strip() and list(row[1:]) == list(header[1:]):
            repeats += 1
        elif len(header) > 2 and is_remark(first, row, after_gap=bool(empty or remarks)):
            remarks.append(row)
        else:
            if remarks:
                yield from remarks
                remarks = []
            yield row
    for count, kind in ((empty, "empty row"), (repeats, "repeated header row")):
        if count:
            read_options.note(f"{name}: skipped {counted(count, kind)}.")
    if remarks:
        start = str(remarks[0][0]).strip()[:40]
        read_options.note(f"{name}: skipped {counted(len(remarks), 'row')} of remarks below the table, from '{start}'.")


def is_remark(first: str, row: Row, *, after_gap: bool) -> bool:
    if not first or first[0].isdigit():
        return False
    if first.lower().rstrip(":") in ("total", "totals", "grand total", "sum"):
        return True
    return (after_gap or len(row) == 1 or " " in first or first == "\x1a") and not filled(row[1:])
