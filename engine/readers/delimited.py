"""CSV and its relatives. Arrow reads a regular file; one with empty or ragged rows is read row by row."""

import csv
import io
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from engine.errors import InputError, counted
from engine.readers import limits
from engine.readers.encodings import survey_text
from engine.readers.header import SEARCHED, Row, data_rows, filled, find_header, hits, is_remark, note_titles
from engine.readers.read_options import ReadOptions, ambiguous
from engine.readers.sources import CHUNK, File, reading
from engine.readers.table import HEAD, Table

_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_BATCH = 100_000


@dataclass(frozen=True)
class _Layout:
    file: File
    encoding: str
    delimiter: str
    header: Row
    skipped: int
    """Rows down to and including the header."""
    plain: bool
    """Whether Arrow splits the rows as the csv module does."""


def open_delimited(file: File, wanted: Collection[str], read_options: ReadOptions) -> Table:
    encoding, lines = survey_text(file, read_options)
    with io.TextIOWrapper(file.open(), encoding, errors="replace", newline="") as stream:
        start = stream.read(CHUNK // 4)
        start += stream.readline()
    if len(re.findall("[\x00-\x08\x0e-\x19]", start)) > len(start) / 200 or start.lstrip()[:2] in ("<?", "<!", "<h"):
        raise InputError(f"{file.name} is not a table in a known format. Save it as CSV, Excel or Parquet.")
    first = list(islice(io.StringIO(start, newline=""), SEARCHED))
    delimiter = max(_DELIMITERS, key=lambda mark: _regularity(first, mark, wanted))
    rows = _split(list(islice(io.StringIO(start, newline=""), HEAD + SEARCHED)), delimiter)
    if not any(map(filled, rows)):
        raise InputError(f"{file.name} holds no rows. Export it again.")
    limits.check(file.name, "columns", max(map(len, rows)))
    top = find_header(rows[:SEARCHED], wanted)
    note_titles(file.name, rows[:top], read_options)
    header, body = list(rows[top]), [row for row in rows[top + 1 :] if filled(row)]
    if _has_row_names(header, body):
        header.insert(0, "")
        read_options.note(
            f"{file.name}: the first of {len(header)} columns has no heading, and was taken for row names."
        )
    if delimiter not in ",\t":
        read_options.note(f"{file.name}: read {counted(len(header), 'column')} separated by {_DELIMITERS[delimiter]}.")
    plain = delimiter != " " and f'{delimiter} "' not in start and not any('"' in line for line in first[:top])
    layout = _Layout(file, encoding, delimiter, header, top + 1, plain and "\n" not in "".join(header))

    def read(positions: Sequence[int]) -> list[pa.ChunkedArray]:
        limits.check_memory(file.name, lines * len(positions) * 24)
        with reading(file.name, "a text table"):
            return _read_regular(layout, positions) or _read_ragged(layout, positions, read_options)

    def head(i: int) -> pa.Array:
        return pa.array([row[i] if i < len(row) else "" for row in shown], pa.string())

    shown = list(islice(data_rows(file.name, body, header, ReadOptions()), HEAD))
    return Table(name=file.name, columns=header, head=head, read=read, read_options=read_options, delimiter=delimiter)


def _split(lines: Sequence[str], delimiter: str) -> list[list[str]]:
    """The rows of the first lines, as far as they can be split."""
    rows: list[list[str]] = []
    try:
        rows.extend(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return rows
    return rows


def _regularity(lines: Sequence[str], delimiter: str, wanted: Collection[str]) -> tuple[int, float, int]:
    """How well a delimiter makes a table: names found, then rows as wide as the header, then that width."""
    rows = _split(lines[:60], delimiter)
    if not any(map(filled, rows)) or max(map(len, rows)) > limits.LIMITS["columns"]:
        return (0, 0, 0) if not rows or delimiter == " " else (0, 1, 0)
    top = find_header(rows, wanted)
    width = len(rows[top])
    body = [row for row in rows[top + 1 :] if filled(row)]
    even = sum(len(row) - width in (0, 1) for row in body) / max(len(body), 1) if width > 1 else 0
    return hits(rows[top], wanted), round(even, 1) / (2 if delimiter == " " else 1), width * (delimiter != " ")


def _has_row_names(header: Row, body: Sequence[Row]) -> bool:
    """Whether the header is one short because rows start with their number, as R writes them."""
    longer = bool(body) and all(len(row) == len(header) + 1 and row[0].isdigit() for row in body)
    return (
        longer
        and any(row[-1].strip() for row in body)
        and [row[0] for row in body[:3]] == ["1", "2", "3"]
        and (not re.search("id|row|no|n[ru]", header[0].lower()))
    )


def _read_regular(layout: _Layout, positions: Sequence[int]) -> list[pa.ChunkedArray] | None:
    if not layout.plain:
        return None
    names = [str(i) for i in range(len(layout.header))]
    kept = [names[i] for i in sorted({0, *positions})]
    encoding = layout.encoding.replace("-sig", "")
    try:
        with layout.file.open() as stream:
            table = pyarrow.csv.read_csv(
                stream,
                pyarrow.csv.ReadOptions(
                    column_names=names, skip_rows=layout.skipped, encoding=encoding, use_threads=False
                ),
                pyarrow.csv.ParseOptions(delimiter=layout.delimiter, newlines_in_values=True),
                pyarrow.csv.ConvertOptions(include_columns=kept, column_types=dict.fromkeys(kept, pa.string())),
            )
    except (pa.ArrowInvalid, UnicodeError):
        return None
    if not table.num_rows or _quotes_matter(layout):
        return None
    columns: list[pa.ChunkedArray] = [table[names[i]] for i in positions]
    suspect = pa.scalar(True)
    for column in columns:
        suspect = pc.and_(suspect, pc.equal(pc.utf8_trim_whitespace(column), ""))
    repeated = pc.equal(columns[-1], layout.header[positions[-1]])
    last = [column[-1].as_py() for column in table.columns]
    return (
        None
        if is_remark(last[0].strip(), last, after_gap=True) or pc.any(pc.or_(suspect, repeated)).as_py()
        else columns
    )


def _quotes_matter(layout: _Layout) -> bool:
    """Whether some line leaves a quote open, which would swallow the rows below it."""
    with layout.file.open() as stream:
        while block := stream.read(CHUNK) + stream.readline():
            if b'"' not in block:
                continue
            data = np.frombuffer(block + b"\n", np.uint8)
            quotes, ends = np.flatnonzero(data == ord('"')), np.flatnonzero((data == 10) | (data == 13))
            if (np.searchsorted(quotes, ends) % 2).any():
                return True
    return False


def _read_ragged(layout: _Layout, positions: Sequence[int], read_options: ReadOptions) -> list[pa.ChunkedArray]:
    chunks: list[list[pa.Array]] = [[] for _ in positions]
    rows = data_rows(layout.file.name, _checked_rows(layout), layout.header, read_options)
    width, short = len(layout.header), 0
    while batch := list(islice(rows, _BATCH)):
        short += sum(len(row) < width and bool(layout.header[-1]) for row in batch)
        for chunk, i in zip(chunks, positions, strict=True):
            chunk.append(pa.array([row[i] if i < len(row) else "" for row in batch], pa.string()))
    if short:
        read_options.note(
            f"{layout.file.name}: {counted(short, 'row')} ended before the last column. The absent cells were read "
            "as missing. Check that no value is left out of the middle of a row, and that the file is not cut short."
        )
    return [pa.chunked_array(chunk, pa.string()) for chunk in chunks]


def _checked_rows(layout: _Layout) -> Iterator[Row]:
    name, width, line = layout.file.name, len(layout.header), 0
    with io.TextIOWrapper(layout.file.open(), layout.encoding, newline="") as stream:
        reader = csv.reader(stream, delimiter=layout.delimiter, skipinitialspace=True)
        try:
            for count, row in enumerate(reader, 1):
                first, line = line + 1, reader.line_num
                if count <= layout.skipped:
                    continue
                if line > first and any(_holds_rows(cell, layout) for cell in row):
                    raise InputError(f"{name}, line {first:,}: a quotation mark is not closed. Close or remove it.")
                if len(row) > width and filled(row[width:]):
                    raise InputError(
                        f"{name}, line {first:,}: {len(row):,} values stand under {counted(width, 'heading')}. Put "
                        f"quotes round any value that contains '{layout.delimiter}', or export the table again."
                    )
                yield row
        except csv.Error:
            raise InputError(
                f"{name}, line {line + 1:,}: a quotation mark is not closed. Close or remove it."
            ) from None
        except UnicodeError:
            raise ambiguous(f"{name} is not {layout.encoding} text.", "encoding", "to its code page") from None


def _holds_rows(cell: str, layout: _Layout) -> bool:
    """Whether a quoted value runs on over what look like further rows of the table."""
    lines = cell.splitlines()
    whole = max(len(layout.header) - 1, 2)
    return len(lines) > 1 and (
        any(line.count(layout.delimiter) >= whole for line in lines[1:]) or cell.count(layout.delimiter) >= 2 * whole
    )
