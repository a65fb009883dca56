"""Telling from a text file's first lines how it holds a table: the delimiter, the header and the rows above it."""

import csv
import io
import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

from engine.errors import InputError, counted
from engine.readers import limits
from engine.readers.header import SEARCHED_ROWS, Row, count_filled, count_named, find_header, note_titles
from engine.readers.label_rows import count_label_rows, labels_of_columns, note_label_rows
from engine.readers.read_options import ReadOptions
from engine.readers.sources import CHUNK, File
from engine.readers.table import HEAD

_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_LINES_TO_JUDGE_DELIMITER = 60


@dataclass(frozen=True, kw_only=True)
class TextLayout:
    """How a text file holds its table."""

    file: File
    encoding: str
    delimiter: str
    header: list[str]
    column_labels: dict[str, str]
    rows_above_data: int
    first_rows: Sequence[Row]
    """The first rows of data that are not blank."""
    suits_arrow: bool
    """Whether Arrow splits the rows as the csv module does."""


def find_layout(file: File, encoding: str, wanted: Collection[str], read_options: ReadOptions) -> TextLayout:
    """Work out a text file's layout, and note whatever about it is unusual."""
    start = _first_text(file, encoding)
    lines = list(islice(io.StringIO(start, newline=""), HEAD + SEARCHED_ROWS))
    delimiter = _find_delimiter(lines[:_LINES_TO_JUDGE_DELIMITER], wanted)
    rows = _split(lines, delimiter)
    if not any(map(count_filled, rows)):
        raise InputError(f"{file.name} holds no rows. Export it again.")
    limits.check(file.name, "columns", max(map(len, rows)))

    top = find_header(rows[:SEARCHED_ROWS], wanted)
    note_titles(file.name, rows[:top], read_options)
    header = list(rows[top])
    rows_above_data = top + 1 + count_label_rows(rows[top + 1 :])
    note_label_rows(file.name, rows[top + 1 : rows_above_data], read_options)
    column_labels = labels_of_columns(header, rows[top + 1 : rows_above_data])
    body = [row for row in rows[rows_above_data:] if count_filled(row)]
    if _has_row_names(header, body):
        header.insert(0, "")
        read_options.note(
            f"{file.name}: the first of {len(header)} columns has no heading, and was taken for row names.",
            code="row_names_found",
        )
    if delimiter not in ",\t":
        read_options.note(
            f"{file.name}: read {counted(len(header), 'column')} separated by {_DELIMITERS[delimiter]}.",
            code="delimiter_found",
        )

    spaces_matter = delimiter == " " or f'{delimiter} "' in start
    quoted_titles = any('"' in line for line in lines[:top])
    broken_heading = any("\n" in cell for row in rows[top:rows_above_data] for cell in row)
    return TextLayout(
        file=file,
        encoding=encoding,
        delimiter=delimiter,
        header=header,
        column_labels=column_labels,
        rows_above_data=rows_above_data,
        first_rows=body,
        suits_arrow=not (spaces_matter or quoted_titles or broken_heading),
    )


def _first_text(file: File, encoding: str) -> str:
    """Return the first whole lines, and refuse a binary file or a web page."""
    with io.TextIOWrapper(file.open(), encoding, errors="replace", newline="") as stream:
        start = stream.read(CHUNK // 4)
        start += stream.readline()
    is_binary = len(re.findall("[\x00-\x08\x0e-\x19]", start)) > len(start) / 200
    is_markup = start.lstrip().startswith(("<?", "<!", "<h"))
    if is_binary or is_markup:
        raise InputError(f"{file.name} is not a table in a known format. Save it as CSV, Excel or Parquet.")
    return start


def _split(lines: Sequence[str], delimiter: str) -> list[list[str]]:
    """Return the rows of the first lines, as far as they can be split."""
    rows: list[list[str]] = []
    with suppress(csv.Error):
        rows.extend(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    return rows


def _find_delimiter(lines: Sequence[str], wanted: Collection[str]) -> str:
    """Choose the delimiter that makes the best table.

    Labels under the header are prose, in which another delimiter may find a wanted name by chance. So the choice is
    made without the lines that any delimiter shows to be labels.
    """
    labels = {line for delimiter in _DELIMITERS if delimiter != " " for line in _label_lines(lines, delimiter, wanted)}
    others = [text for line, text in enumerate(lines) if line not in labels]
    return max(_DELIMITERS, key=lambda delimiter: _regularity(others, delimiter, wanted))


def _label_lines(lines: Sequence[str], delimiter: str, wanted: Collection[str]) -> range:
    """Return the numbers of the lines that hold labels, if this delimiter makes a table whose rows are all as wide."""
    rows = _split(lines, delimiter)
    if not rows or max(map(len, rows)) > limits.LIMITS["columns"]:
        return range(0)
    top = find_header(rows, wanted)
    widths = {len(row) for row in rows[top:] if len(row) > 1}
    if widths != {len(rows[top])}:
        return range(0)
    return range(top + 1, top + 1 + count_label_rows(rows[top + 1 :]))


def _regularity(lines: Sequence[str], delimiter: str, wanted: Collection[str]) -> tuple[int, float, int]:
    """Rate how well a delimiter makes a table: by names found, then rows as wide as the header, then that width."""
    rows = _split(lines, delimiter)
    if not any(map(count_filled, rows)) or max(map(len, rows)) > limits.LIMITS["columns"]:
        # Such a delimiter may still win, so that the file is refused as empty or too wide.
        return (0, 1, 0) if rows and delimiter != " " else (0, 0, 0)
    top = find_header(rows, wanted)
    names_found = count_named(rows[top], wanted)
    width = len(rows[top])
    body = [row for row in rows[top + 1 :] if count_filled(row)]
    even_share = 0.0
    if width > 1 and body:
        even_share = round(sum(len(row) - width in (0, 1) for row in body) / len(body), 1)
    if delimiter == " ":
        # Spaces also stand inside values, so they need stronger evidence.
        return names_found, even_share / 2, 0
    return names_found, even_share, width


def _has_row_names(header: Row, body: Sequence[Row]) -> bool:
    """Tell whether the header is one short because rows start with their number, as R writes them."""
    if not all(len(row) == len(header) + 1 and row[0].isdigit() for row in body):
        return False
    numbered_from_one = [row[0] for row in body[:3]] == ["1", "2", "3"]
    last_column_used = any(row[-1].strip() for row in body)
    first_heading_is_an_id = re.search("id|row|no|n[ru]", header[0].lower())
    return numbered_from_one and last_column_used and not first_heading_is_an_id
