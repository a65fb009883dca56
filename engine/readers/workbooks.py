"""Excel workbooks."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from python_calamine import CalamineWorkbook

from engine.errors import InputError
from engine.readers import limits
from engine.readers.header import SEARCHED_ROWS, count_filled, count_named, data_rows, find_header, note_titles
from engine.readers.label_rows import count_label_rows, labels_of_columns, note_label_rows
from engine.readers.read_options import ReadOptions
from engine.readers.sheets import choose_sheet
from engine.readers.sources import CHUNK, File, reading
from engine.readers.table import Table, in_memory

_CELL_REFERENCE = re.compile(rb"""\br\s*=\s*["']([A-Za-z]+)([0-9]+)["'][^<>/]*>""")
_BYTES_PER_CELL = 100


def open_sheet(
    file: File, inside: Sequence[File], sheet_option: str, wanted: Collection[str], read_options: ReadOptions
) -> Table:
    """Open one sheet of a workbook. ``inside`` holds the members of an .xlsx file, which is a zip."""
    limits.check(file.name, "bytes of spreadsheet", sum(member.size for member in inside) or file.size)
    with reading(file.name, "a workbook"):
        for member in inside:
            _check_extent(file.name, member)
        with file.open() as stream:
            book = CalamineWorkbook.from_filelike(stream)
        find_suitable = partial(_suitable_sheets, book, wanted)
        sheet = choose_sheet(file.name, book.sheet_names, find_suitable, sheet_option, read_options)
        rows = book.get_sheet_by_name(sheet).to_python()
    name = f"{file.name} (sheet {sheet})" if len(book.sheet_names) > 1 else file.name
    if not any(map(count_filled, rows)):
        raise InputError(f"{name} is empty. Choose another sheet or file.")
    top = find_header(rows[:SEARCHED_ROWS], wanted)
    note_titles(name, rows[:top], read_options)
    below_header = rows[top + 1 :]
    label_rows = count_label_rows(below_header)
    note_label_rows(name, below_header[:label_rows], read_options)
    body = list(data_rows(name, below_header[label_rows:], rows[top], read_options))
    header = [str(cell).removesuffix(".0") if isinstance(cell, float) else cell for cell in rows[top]]

    def column(position: int, some_rows: slice) -> list[Any]:
        return [None if row[position] == "" else row[position] for row in body[some_rows]]

    table = in_memory(name, header, column, read_options)
    return replace(table, column_labels=labels_of_columns(header, below_header[:label_rows]))


def _check_extent(name: str, member: File) -> None:
    """Refuse a sheet whose rectangle is too large: it is held whole, so one far cell could take all the memory."""
    rows = 0
    columns = 0
    tail = b""
    with member.open() as stream:
        while block := stream.read(CHUNK):
            references = _CELL_REFERENCE.findall(tail + block)
            if references:
                letters, numbers = map(set, zip(*references, strict=True))
                rows = max(rows, *(int(number[:12]) for number in numbers))
                columns = max(columns, *map(_column_number, letters))
            tail = block[-200:]
    limits.check(name, "spreadsheet cells", rows * columns)
    limits.check_memory(name, rows * columns * _BYTES_PER_CELL)


def _column_number(letters: bytes) -> int:
    """Return 1 for A and 27 for AA. Six letters are already beyond any limit."""
    number = 0
    for letter in letters.upper()[-6:]:
        number = 26 * number + letter - ord("A") + 1
    return number


def _suitable_sheets(book: CalamineWorkbook, wanted: Collection[str]) -> list[str]:
    """List the sheets that name most of the wanted columns, or else all that hold a table."""
    tables = []
    with_columns = []
    for sheet in book.sheet_names:
        rows = book.get_sheet_by_name(sheet).to_python(nrows=SEARCHED_ROWS)
        if sum(count_filled(row) > 1 for row in rows) > 1:
            tables.append(sheet)
            if any(2 * count_named(row, wanted) > len(wanted) for row in rows):
                with_columns.append(sheet)
    return with_columns or tables
