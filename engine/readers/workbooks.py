"""Excel workbooks."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

from python_calamine import CalamineWorkbook

from engine.errors import InputError, listing
from engine.readers import limits
from engine.readers.codes import folded, match
from engine.readers.header import SEARCHED, Row, data_rows, filled, find_header, hits, note_titles
from engine.readers.read_options import ReadOptions, ambiguous
from engine.readers.sources import CHUNK, File, reading
from engine.readers.table import Table, in_memory

_CELL = re.compile(rb"""\br\s*=\s*["']([A-Za-z]+)([0-9]+)["'][^<>/]*>""")


def open_sheet(
    file: File, inside: Sequence[File], chooser: str, wanted: Collection[str], read_options: ReadOptions
) -> Table:
    limits.check(file.name, "bytes of spreadsheet", sum(member.size for member in inside) or file.size)
    with reading(file.name, "a workbook"):
        for member in inside:
            _check_extent(file.name, member)
        with file.open() as stream:
            book = CalamineWorkbook.from_filelike(stream)
        sheet = _choose(file.name, book, chooser, wanted, read_options)
        rows = book.get_sheet_by_name(sheet).to_python()
    name = f"{file.name} (sheet {sheet})" if len(book.sheet_names) > 1 else file.name
    if not any(map(filled, rows)):
        raise InputError(f"{name} is empty. Choose another sheet or file.")
    top = find_header(rows[:SEARCHED], wanted)
    note_titles(name, rows[:top], read_options)
    body = list(data_rows(name, rows[top + 1 :], rows[top], read_options))
    header = [str(cell).removesuffix(".0") if isinstance(cell, float) else cell for cell in rows[top]]
    return in_memory(
        name, header, lambda i, some: [None if row[i] == "" else row[i] for row in body[some]], read_options
    )


def _check_extent(name: str, member: File) -> None:
    """The reader holds a sheet as a full rectangle, so one cell far away could take all the memory."""
    rows, columns, tail = 0, 0, b""
    with member.open() as stream:
        while block := stream.read(CHUNK):
            if cells := _CELL.findall(tail + block):
                letters, numbers = map(set, zip(*cells, strict=True))
                rows = max(rows, *(int(number[:12]) for number in numbers))
                for column in letters:
                    columns = max(
                        columns, sum((letter - 64) * 26**i for i, letter in enumerate(column.upper()[:-7:-1]))
                    )
            tail = block[-200:]
    limits.check(name, "spreadsheet cells", rows * columns)
    limits.check_memory(name, rows * columns * 100)


def _choose(name: str, book: CalamineWorkbook, chooser: str, wanted: Collection[str], read_options: ReadOptions) -> str:
    names = book.sheet_names
    if len(names) == 1:
        return names[0]
    if given := getattr(read_options, chooser):
        if found := match([given], names, (folded,)):
            return found[given]
        raise ambiguous(f"{name} has no sheet '{given}'.", chooser, f"to one of {listing(names, 20)}")
    starts: dict[str, list[Row]] = {
        sheet: list(book.get_sheet_by_name(sheet).to_python(nrows=SEARCHED)) for sheet in names
    }
    tables = [sheet for sheet, rows in starts.items() if sum(filled(row) > 1 for row in rows) > 1]
    suitable = [
        sheet for sheet in tables if any(2 * hits(row, wanted) > len(wanted) for row in starts[sheet])
    ] or tables
    if len(suitable) != 1:
        raise ambiguous(f"{name} has {len(names)} sheets.", chooser, f"to one of {listing(suitable or names, 20)}")
    read_options.note(
        f"{name} has {len(names)} sheets. '{suitable[0]}' was read, as the only one that holds such a table."
    )
    return suitable[0]
