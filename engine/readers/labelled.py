"""The files of Stata, SPSS and SAS."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyreadstat

from engine.readers import limits
from engine.readers.read_options import ReadOptions, named
from engine.readers.sources import File, reading
from engine.readers.table import HEAD, Table, as_arrow, clean_name


def _format(file: File) -> tuple[str, Callable[..., Any]]:
    """Return what messages call the file's format, and the function that reads it."""
    start = file.read(16)
    if start.startswith(b"$FL"):
        return "an SPSS file", pyreadstat.read_sav
    if start.startswith(b"HEADER RECORD*"):
        return "a SAS transport file", pyreadstat.read_xport
    if file.suffix == ".sas7bdat":
        return "a SAS file", pyreadstat.read_sas7bdat
    return "a Stata file", pyreadstat.read_dta


def open_labelled(file: File, read_options: ReadOptions) -> Table:
    """Open a file of Stata, SPSS or SAS as a table with value labels."""
    kind, reader = _format(file)

    def load(**options: Any) -> Any:
        with reading(file.name, kind), tempfile.TemporaryDirectory(prefix="areawise-") as folder:
            path = str(file.path or file.copy(Path(folder) / "table"))
            try:
                return reader(path, disable_datetime_conversion=True, **options)
            except (UnicodeError, pyreadstat.ReadstatError):
                encoding = read_options.encoding or "cp1252"
                result = reader(path, disable_datetime_conversion=True, encoding=encoding, **options)
                read_options.note(
                    f"{file.name} was read as {encoding}. If names are misspelt, set {named('encoding')}.",
                    code="encoding_guessed",
                )
                return result

    about = load(metadataonly=True)[1]
    names = about.column_names
    rows = about.number_rows or 0
    limits.check(file.name, "columns", len(names))
    limits.check(file.name, "rows", rows)
    first = load(row_limit=HEAD)[0]

    def read(positions: Sequence[int]) -> list[pa.ChunkedArray]:
        limits.check_memory(file.name, rows * len(positions) * 32)
        frame = load(usecols=[names[i] for i in positions])[0]
        return [as_arrow(frame[names[i]]) for i in positions]

    return Table(
        name=file.name,
        columns=names,
        head=lambda i: as_arrow(first.iloc[:, i]).combine_chunks(),
        read=read,
        read_options=read_options,
        labels={clean_name(name): labels for name, labels in about.variable_value_labels.items()},
    )
