"""Finding the header among the first rows of a text file or a sheet, and the rows of data below it."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any

from engine.errors import counted
from engine.readers.codes import column_key
from engine.readers.read_options import ReadOptions

Row = Sequence[Any]

SEARCHED_ROWS = 300
"""The header is sought among this many first rows."""

_NUMBER = re.compile(r"\s*[-+]?[0-9][0-9., ]*([eE][-+]?[0-9]+)?\s*")
_TOTALS = ("total", "totals", "grand total", "sum")
_DOS_END_OF_FILE = "\x1a"


def count_filled(row: Row) -> int:
    """Count the cells that are not blank."""
    return sum(1 for cell in row if str(cell).strip())


def count_named(row: Row, wanted: Collection[str]) -> int:
    """Count the wanted column names that a row holds."""
    return len({column_key(name) for name in wanted} & {column_key(str(cell)) for cell in row})


def find_header(rows: Sequence[Row], wanted: Collection[str]) -> int:
    """Find the row that names most of the wanted columns, or else the fullest row of text above the first numbers."""
    filled = [count_filled(row) for row in rows]
    if not any(filled):
        return 0
    usual = Counter(count for count in filled if count).most_common(1)[0][0]
    full_rows = [i for i, count in enumerate(filled) if count > usual / 2]
    numeric_rows = (i for i in full_rows if 2 * _count_numbers(rows[i]) >= min(filled[i], 4))
    first_numeric = next(numeric_rows, len(rows))
    candidates = [i for i in full_rows if i < first_numeric] or full_rows[:1]

    def merit(i: int) -> tuple[int, bool, int, int]:
        all_text = not _count_numbers(rows[i])
        return count_named(rows[i], wanted), all_text, filled[i], -i

    return max(candidates, key=merit)


def _is_number(cell: Any) -> bool:
    if isinstance(cell, str):
        return _NUMBER.fullmatch(cell) is not None
    return isinstance(cell, int | float)


def _count_numbers(row: Row) -> int:
    return sum(map(_is_number, row))


def note_titles(name: str, above: Sequence[Row], read_options: ReadOptions) -> None:
    """Tell the user of the rows above the header that were not blank."""
    titles = sum(1 for row in above if count_filled(row))
    if titles:
        read_options.note(
            f"{name}: skipped {counted(titles, 'title row')} above the header.", code="title_rows_skipped"
        )


def data_rows(name: str, rows: Iterable[Row], header: Row, read_options: ReadOptions) -> Iterator[Row]:
    """Yield the rows without the empty ones, repeats of the header, and remarks below the table."""
    empty = 0
    repeats = 0
    remarks: list[Row] = []
    for row in rows:
        first = str(row[0]).strip() if row else ""
        if not first and not count_filled(row):
            empty += 1
        elif first.lstrip("\ufeff") == str(header[0]).strip() and list(row[1:]) == list(header[1:]):
            repeats += 1
        elif len(header) > 2 and is_remark(first, row, after_gap=bool(empty or remarks)):
            remarks.append(row)
        else:
            # What looked like remarks stood inside the table, and so was data.
            if remarks:
                yield from remarks
                remarks = []
            yield row
    if empty:
        read_options.note(f"{name}: skipped {counted(empty, 'empty row')}.", code="empty_rows_skipped")
    if repeats:
        read_options.note(
            f"{name}: skipped {counted(repeats, 'repeated header row')}.", code="repeated_headers_skipped"
        )
    if remarks:
        start = str(remarks[0][0]).strip()[:40]
        read_options.note(
            f"{name}: skipped {counted(len(remarks), 'row')} of remarks below the table, from '{start}'.",
            code="remarks_skipped",
        )


def is_remark(first: str, row: Row, *, after_gap: bool) -> bool:
    """Tell whether a row, whose first cell is ``first``, looks like a total or a footnote."""
    if not first or first[0].isdigit():
        return False
    if first.lower().rstrip(":") in _TOTALS:
        return True
    set_apart = after_gap or len(row) == 1 or " " in first or first == _DOS_END_OF_FILE
    return set_apart and not count_filled(row[1:])
