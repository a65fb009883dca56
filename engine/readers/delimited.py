"""CSV and its relatives. Arrow reads a regular file; one with empty or ragged rows is read row by row."""

import csv
import io
from collections.abc import Collection, Iterator, Sequence
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from engine.errors import InputError, counted
from engine.readers import limits
from engine.readers.encodings import scan_text
from engine.readers.header import Row, count_filled, data_rows, is_remark
from engine.readers.read_options import ReadOptions, ambiguous
from engine.readers.sources import CHUNK, File, reading
from engine.readers.table import HEAD, Table
from engine.readers.text_layout import TextLayout, find_layout

_BATCH_ROWS = 100_000
_BYTES_PER_CELL = 24


def open_delimited(file: File, wanted: Collection[str], read_options: ReadOptions) -> Table:
    """Open a text file as a table whose columns are all text."""
    encoding, line_count = scan_text(file, read_options)
    layout = find_layout(file, encoding, wanted, read_options)
    # What is skipped is noted when the whole file is read, and not for these first rows.
    first_rows = list(islice(data_rows(file.name, layout.first_rows, layout.header, ReadOptions()), HEAD))

    def read(positions: Sequence[int]) -> list[pa.ChunkedArray]:
        limits.check_memory(file.name, line_count * len(positions) * _BYTES_PER_CELL)
        with reading(file.name, "a text table"):
            return _read_regular(layout, positions) or _read_ragged(layout, positions, read_options)

    return Table(
        name=file.name,
        columns=layout.header,
        head=lambda position: _column(first_rows, position),
        read=read,
        read_options=read_options,
        delimiter=layout.delimiter,
        column_labels=layout.column_labels,
    )


def _column(rows: Sequence[Row], position: int) -> pa.Array:
    return pa.array([row[position] if position < len(row) else "" for row in rows], pa.string())


def _read_regular(layout: TextLayout, positions: Sequence[int]) -> list[pa.ChunkedArray] | None:
    """Read columns with Arrow. Return None if the file has any row that needs a closer look."""
    if not layout.suits_arrow:
        return None
    names = [str(i) for i in range(len(layout.header))]
    kept = [names[i] for i in sorted({0, *positions})]
    encoding = layout.encoding.replace("-sig", "")
    try:
        with layout.file.open() as stream:
            table = pyarrow.csv.read_csv(
                stream,
                pyarrow.csv.ReadOptions(
                    column_names=names, skip_rows=layout.rows_above_data, encoding=encoding, use_threads=False
                ),
                pyarrow.csv.ParseOptions(delimiter=layout.delimiter, newlines_in_values=True),
                pyarrow.csv.ConvertOptions(include_columns=kept, column_types=dict.fromkeys(kept, pa.string())),
            )
    except (pa.ArrowInvalid, UnicodeError):
        return None
    if not table.num_rows or _leaves_a_quote_open(layout.file):
        return None
    last_row = [column[-1].as_py() for column in table.columns]
    if is_remark(last_row[0].strip(), last_row, after_gap=True):
        return None
    columns = [table[names[i]] for i in positions]
    blank = pa.scalar(True)
    for column in columns:
        blank = pc.and_(blank, pc.equal(pc.utf8_trim_whitespace(column), ""))
    repeats_header = pc.equal(columns[-1], layout.header[positions[-1]])
    if pc.any(pc.or_(blank, repeats_header)).as_py():
        return None
    return columns


def _leaves_a_quote_open(file: File) -> bool:
    """Tell whether some line leaves a quote open, which would swallow the rows below it."""
    with file.open() as stream:
        while block := stream.read(CHUNK) + stream.readline():
            if b'"' not in block:
                continue
            data = np.frombuffer(block + b"\n", np.uint8)
            quotes = np.flatnonzero(data == ord('"'))
            line_ends = np.flatnonzero((data == ord("\n")) | (data == ord("\r")))
            if (np.searchsorted(quotes, line_ends) % 2).any():
                return True
    return False


def _read_ragged(layout: TextLayout, positions: Sequence[int], read_options: ReadOptions) -> list[pa.ChunkedArray]:
    """Read columns row by row, leaving out the rows that are not data."""
    columns: list[list[pa.Array]] = [[] for _ in positions]
    rows = data_rows(layout.file.name, _checked_rows(layout), layout.header, read_options)
    short_rows = 0
    while batch := list(islice(rows, _BATCH_ROWS)):
        if layout.header[-1]:
            short_rows += sum(len(row) < len(layout.header) for row in batch)
        for chunks, position in zip(columns, positions, strict=True):
            chunks.append(_column(batch, position))
    if short_rows:
        read_options.note(
            f"{layout.file.name}: {counted(short_rows, 'row')} ended before the last column. The absent cells were "
            "read as missing. Check that no value is left out of the middle of a row, and that the file is not cut "
            "short.",
            code="short_rows",
        )
    return [pa.chunked_array(chunks, pa.string()) for chunks in columns]


def _checked_rows(layout: TextLayout) -> Iterator[Row]:
    """Yield the rows below the header, and refuse one that is too long or leaves a quote open."""
    name = layout.file.name
    width = len(layout.header)
    last_line = 0
    with io.TextIOWrapper(layout.file.open(), layout.encoding, newline="") as stream:
        reader = csv.reader(stream, delimiter=layout.delimiter, skipinitialspace=True)
        try:
            for count, row in enumerate(reader, 1):
                first_line = last_line + 1
                last_line = reader.line_num
                if count <= layout.rows_above_data:
                    continue
                if last_line > first_line and any(_holds_rows(cell, layout) for cell in row):
                    raise _open_quote(name, first_line)
                if len(row) > width and count_filled(row[width:]):
                    raise InputError(
                        f"{name}, line {first_line:,}: {len(row):,} values stand under {counted(width, 'heading')}. "
                        f"Put quotes round any value that contains '{layout.delimiter}', or export the table again."
                    )
                yield row
        except csv.Error:
            raise _open_quote(name, last_line + 1) from None
        except UnicodeError:
            raise ambiguous(f"{name} is not {layout.encoding} text.", "encoding", "to its code page") from None


def _open_quote(name: str, line: int) -> InputError:
    return InputError(f"{name}, line {line:,}: a quotation mark is not closed. Close or remove it.")


def _holds_rows(cell: str, layout: TextLayout) -> bool:
    """Tell whether a quoted value runs on over what look like further rows of the table."""
    lines = cell.splitlines()
    if len(lines) < 2:
        return False
    delimiters_per_row = max(len(layout.header) - 1, 2)
    if any(line.count(layout.delimiter) >= delimiters_per_row for line in lines[1:]):
        return True
    return cell.count(layout.delimiter) >= 2 * delimiters_per_row
