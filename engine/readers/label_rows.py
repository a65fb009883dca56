"""Recognising rows of labels or units under the header, as census downloads and survey tools write them.

A row is taken for one only if nothing in it could be data. Any other row is kept, and its words are then refused in
the columns that must hold numbers.
"""

import re
from collections.abc import Sequence

from engine.errors import counted, listing
from engine.readers.header import Row, count_filled
from engine.readers.read_options import ReadOptions
from engine.readers.table import labels_by_column

_MOST_LABEL_ROWS = 3
_ROWS_COMPARED = 200
_QUANTITY = re.compile(r"\W*\d[\d\W]*(e[-+]?\d+|[^\W\d]{1,3})?\W*")
"""A number however it is typed, such as ``1,200``, ``<5``, ``$30`` or ``12 kg``."""
_WORD_OR_UNIT = re.compile(r"[^\W\d]|[%‰$€£¥₹°]")
_NO_ANSWER = re.compile(
    r"\W*(n\W?[ad]|k\W?a|nan|nat|nv|null|nil|none|inf(inity)?|true|false|[cdnxz]|dk|missing|unknown|refus\w+|"
    r"suppressed|withheld|confidential|(not|no|don.?t|do not) (available|applicable|stated|answer|data|know))\W*|"
    r"#\S+[!?]|\.[a-z]"
)
"""What data hold in place of a number."""


def count_label_rows(below_header: Sequence[Row]) -> int:
    """Count the rows under the header down to the last that holds labels or units, or return 0 if none does."""
    rows = [[str(cell).strip().lower() for cell in row] for row in _down_to_data(below_header)]
    filled = [i for i, row in enumerate(rows) if count_filled(row)]
    count = 0
    for i in filled[:_MOST_LABEL_ROWS]:
        if not _is_label_row(rows[i], rows[i + 1 :]):
            break
        count = i + 1
    return count


def note_label_rows(name: str, rows: Sequence[Row], read_options: ReadOptions) -> None:
    """Tell the user which rows were skipped as labels, with their words."""
    cells = [str(cell).strip() for row in rows for cell in row]
    words = [f"'{cell[:40]}'" for cell in cells if cell]
    if words:
        count = sum(1 for row in rows if count_filled(row))
        read_options.note(
            f"{name}: skipped {counted(count, 'row')} of labels or units under the header: {listing(words, 4)}.",
            code="label_rows_skipped",
        )


def labels_of_columns(header: Row, label_rows: Sequence[Row]) -> dict[str, str]:
    """Return what the first row of labels says of each column."""
    return labels_by_column(header, next((row for row in label_rows if count_filled(row)), ()))


def _down_to_data(rows: Sequence[Row]) -> Sequence[Row]:
    """Return the rows to compare, or none in the usual case that the first already holds a number."""
    if rows and any(_QUANTITY.fullmatch(str(cell).strip().lower()) for cell in rows[0]):
        return ()
    return rows[:_ROWS_COMPARED]


def _is_label_row(row: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """Tell whether a row has words over columns of numbers, and no cell like those below it."""
    over_numbers = []
    over_text = []
    for position, cell in enumerate(row):
        if _QUANTITY.fullmatch(cell):
            return False
        if not _WORD_OR_UNIT.search(cell):
            continue
        column = [other[position] for other in below if position < len(other)]
        if _holds_numbers(column):
            if _NO_ANSWER.fullmatch(cell):
                return False
            over_numbers.append(cell)
        else:
            if _without_digits(cell) in map(_without_digits, column):
                return False
            over_text.append(cell)
    # A name followed by one word over and over is an area whose figures are withheld.
    withheld = over_text and len(over_numbers) > 1 and len(set(over_numbers)) == 1
    return bool(over_numbers) and not withheld


def _holds_numbers(column: Sequence[str]) -> bool:
    """Tell whether a column holds only numbers and missing values, below any further rows of labels."""
    is_number = [_QUANTITY.fullmatch(cell) is not None for cell in column]
    if sum(is_number) < 2:
        return False
    start = min(is_number.index(True), _MOST_LABEL_ROWS - 1)
    others = [cell for cell, number in zip(column[start:], is_number[start:], strict=True) if not number]
    return all(_NO_ANSWER.fullmatch(cell) or not _WORD_OR_UNIT.search(cell) for cell in others)


def _without_digits(text: str) -> str:
    """Return a form in which codes such as ``A01`` and ``A17`` are equal."""
    return re.sub(r"\d+", "0", text)
