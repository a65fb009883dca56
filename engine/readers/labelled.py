"""The files of Stata, SPSS and SAS, with their value labels. The library ReadStat parses them all."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyreadstat

from engine.errors import InputError, listing
from engine.readers import limits
from engine.readers.encodings import TextDecoder
from engine.readers.read_options import ReadOptions
from engine.readers.sources import File, companions, reading
from engine.readers.table import HEAD, Table, as_arrow, clean_name, labels_by_column

ValueLabels = dict[Any, str]

_BYTE_FOR_BYTE = "ISO-8859-1"
"""Reading in this encoding keeps every byte, so that the true encoding can be judged afterwards."""
_UNICODE_STATA = re.compile(rb"<stata_dta><header><release>(11[89]|1[2-9]\d)")
_LOST_LETTER = "\ufffd"
_BYTES_PER_CELL = 32
_READ_ERRORS = (UnicodeError, pyreadstat.ReadstatError)


@dataclass(frozen=True)
class _Format:
    description: str
    read: Callable[..., Any]


_STATA = _Format("a Stata file", pyreadstat.read_dta)
_SPSS = _Format("an SPSS file", pyreadstat.read_sav)
_SPSS_PORTABLE = _Format("an SPSS portable file", pyreadstat.read_por)
_SAS = _Format("a SAS file", pyreadstat.read_sas7bdat)
_SAS_TRANSPORT = _Format("a SAS transport file", pyreadstat.read_xport)
_FORMATS = {".dta": _STATA, ".sav": _SPSS, ".por": _SPSS_PORTABLE, ".sas7bdat": _SAS, ".xpt": _SAS_TRANSPORT}


@dataclass(frozen=True, kw_only=True)
class _Contents:
    """Some columns of a file, and what it says about them."""

    names: list[str]
    columns: list[pa.ChunkedArray]
    labels: list[ValueLabels]
    column_labels: list[str]
    display_formats: list[str]
    rows: int
    """The rows of the whole file, or 0 where it does not state them."""


def open_labelled(file: File, suffix: str, bundle: Sequence[File], read_options: ReadOptions) -> Table:
    """Open a file of the format that usually ends in ``suffix``. Values that it declares missing are null.

    A SAS file's catalogue of labels is sought in ``bundle``, or else beside it on disk.
    """
    form = _FORMATS[suffix]
    with _on_disk(file, form.description) as path:
        decoder = TextDecoder(file.name, read_options, _declared_encoding(file, form, path))
        first = _read_contents(path, form, decoder, positions=None)
    labels = first.labels
    if form in (_SAS, _SAS_TRANSPORT):
        catalogue = _sas_catalogue(file, bundle, read_options)
        labels = [catalogue.get(_sas_format_name(name), {}) for name in first.display_formats]
    labels = [_of_same_kind(found, column) for found, column in zip(labels, first.columns, strict=True)]

    def read(positions: Sequence[int]) -> list[pa.ChunkedArray]:
        limits.check_memory(file.name, first.rows * len(positions) * _BYTES_PER_CELL)
        with _on_disk(file, form.description) as path:
            columns = _read_contents(path, form, decoder, positions).columns
        if form is _SPSS_PORTABLE:
            for position, column in zip(positions, columns, strict=True):
                _refuse_lost_letters(file.name, first.names[position], column, labels[position])
        return columns

    return Table(
        name=file.name,
        columns=first.names,
        head=lambda position: first.columns[position].combine_chunks(),
        read=read,
        read_options=read_options,
        labels={clean_name(name): found for name, found in zip(first.names, labels, strict=True) if found},
        column_labels=labels_by_column(first.names, first.column_labels),
    )


@contextmanager
def _on_disk(file: File, description: str) -> Iterator[str]:
    """Give the file's path, or that of a temporary copy, and turn the errors of reading it into a message."""
    with reading(file.name, description), tempfile.TemporaryDirectory(prefix="areawise-") as folder:
        yield str(file.path or file.copy(Path(folder) / "table"))


def _declared_encoding(file: File, form: _Format, path: str) -> str | None:
    """Return the encoding that a file states. Files of Stata 13 and older, and SAS transport files, state none."""
    if form is _STATA:
        return "utf-8" if _UNICODE_STATA.match(file.read(64)) else None
    try:
        return form.read(path, metadataonly=True)[1].file_encoding
    except _READ_ERRORS:
        return None


def _read_contents(path: str, form: _Format, decoder: TextDecoder, positions: Sequence[int] | None) -> _Contents:
    """Read whole columns, or with no positions the first rows of all.

    The library decodes the text where the file states its encoding and the user names none. Otherwise, or if that
    fails, the bytes are decoded here.
    """
    if form is _SPSS_PORTABLE:
        return _parse(path, form, decoder, positions, as_bytes=False)
    as_bytes = bool(decoder.read_options.encoding) or not decoder.declared
    with suppress(*_READ_ERRORS):
        return _parse(path, form, decoder, positions, as_bytes=as_bytes)
    return _parse(path, form, decoder, positions, as_bytes=not as_bytes)


def _parse(
    path: str, form: _Format, decoder: TextDecoder, positions: Sequence[int] | None, *, as_bytes: bool
) -> _Contents:
    options: dict[str, Any] = {"disable_datetime_conversion": True}
    if as_bytes:
        options["encoding"] = _BYTE_FOR_BYTE
    about = form.read(path, metadataonly=True, **options)[1]
    rows = about.number_rows or 0
    limits.check(decoder.name, "columns", len(about.column_names))
    limits.check(decoder.name, "rows", rows)
    if positions is None:
        names = about.column_names
        frame = form.read(path, row_limit=HEAD, **options)[0]
    else:
        names = [about.column_names[position] for position in positions]
        frame = form.read(path, usecols=names, **options)[0]
    contents = _Contents(
        names=names,
        columns=[_as_stored(frame[name], about.readstat_variable_types[name]) for name in names],
        labels=[about.variable_value_labels.get(name, {}) for name in names],
        column_labels=[about.column_names_to_labels.get(name) or "" for name in names],
        display_formats=[about.original_variable_types.get(name) or "" for name in names],
        rows=rows,
    )
    return _decoded(contents, decoder) if as_bytes else contents


def _as_stored(values: Any, storage_type: str) -> pa.ChunkedArray:
    """Return a column in the file's own type. The library widens single precision, which turns 10.1 into 10.1000004."""
    column = as_arrow(values)
    if storage_type == "float":
        return column.cast(pa.float32())
    if storage_type == "string":
        return column.cast(pa.large_string())
    return column


def _is_text(column: pa.ChunkedArray) -> bool:
    return pa.types.is_large_string(column.type)


def _decoded(contents: _Contents, decoder: TextDecoder) -> _Contents:
    """Decode the names, labels and text of a file that was read byte for byte."""
    words = list(contents.names)
    for labels, column in zip(contents.labels, contents.columns, strict=True):
        words += labels.values()
        if _is_text(column):
            words += column.unique().drop_null().to_pylist()
    decoder.learn(word.encode(_BYTE_FOR_BYTE) for word in words)

    def decode_column(column: pa.ChunkedArray) -> pa.ChunkedArray:
        if not _is_text(column):
            return column
        distinct = column.unique()
        texts = pa.array([_decoded_value(word, decoder) for word in distinct.to_pylist()], pa.large_string())
        return texts.take(pc.index_in(column, distinct))

    return replace(
        contents,
        names=[_decoded_value(name, decoder) for name in contents.names],
        column_labels=[_decoded_column_label(label, decoder) for label in contents.column_labels],
        columns=[decode_column(column) for column in contents.columns],
        labels=[_decoded_labels(labels, decoder) for labels in contents.labels],
    )


def _decoded_value(value: Any, decoder: TextDecoder) -> Any:
    return decoder.text(value.encode(_BYTE_FOR_BYTE)) if isinstance(value, str) else value


def _decoded_column_label(label: str, decoder: TextDecoder) -> str:
    """Decode a variable label in silence, and without giving it a say in the encoding of the data."""
    apart = replace(decoder, read_options=replace(decoder.read_options, messages=[]))
    try:
        apart.learn([label.encode(_BYTE_FOR_BYTE)])
    except InputError:
        return ""
    return apart.text(label.encode(_BYTE_FOR_BYTE))


def _decoded_labels(labels: ValueLabels, decoder: TextDecoder) -> ValueLabels:
    return {_decoded_value(value, decoder): _decoded_value(label, decoder) for value, label in labels.items()}


def _of_same_kind(labels: ValueLabels, column: pa.ChunkedArray) -> ValueLabels:
    """Leave out the labels of the missing values .a to .z, which come as letters among a column's numbers."""
    return {value: label for value, label in labels.items() if isinstance(value, str) == _is_text(column)}


def _refuse_lost_letters(file_name: str, name: str, column: pa.ChunkedArray, labels: ValueLabels) -> None:
    """Refuse letters that a portable file's alphabet lacks. All are read as one, so two names could merge."""
    words = list(labels.values())
    if _is_text(column):
        words += column.unique().drop_null().to_pylist()
    damaged = [word for word in words if _LOST_LETTER in word]
    if damaged:
        raise InputError(
            f"{file_name}: column '{name}' holds letters that an SPSS portable file cannot carry, as in "
            f"'{damaged[0]}'. Save it as .sav."
        )


def _sas_format_name(display_format: str) -> str:
    """Return a format's name without its width: ``REGION`` for ``region8.``. No name ends in a digit."""
    return display_format.upper().rstrip("0123456789.")


def _sas_catalogue(file: File, bundle: Sequence[File], read_options: ReadOptions) -> dict[str, ValueLabels]:
    """Read the labels by format from the catalogue named like the file, or ``formats``, or else the only one."""
    candidates = companions(file, ".sas7bcat", bundle, read_options)
    named_alike = [part for part in candidates if part.stem == file.stem]
    named_by_default = [part for part in candidates if part.stem == "formats"]
    candidates = named_alike or named_by_default or candidates
    if not candidates:
        return {}
    if len(candidates) > 1:
        read_options.note(
            f"{file.name} was read without value labels, as they could be in any of "
            f"{listing(part.name for part in candidates)}. Give its catalogue the same name as the file.",
            code="catalogue_not_read",
        )
        return {}
    catalogue = candidates[0]
    try:
        with _on_disk(catalogue, "a SAS catalogue") as path:
            formats = _parse_catalogue(path, catalogue.name, read_options)
    except InputError:
        read_options.note(
            f"{file.name} was read without value labels, as {catalogue.name} cannot be read. Its coded columns are "
            "numbers: write C(name) in the formula for each that is a category.",
            code="catalogue_not_read",
        )
        return {}
    read_options.note(f"{file.name}: its value labels were read from {catalogue.name}.", code="catalogue_read")
    return {_sas_format_name(name): labels for name, labels in formats.items()}


def _parse_catalogue(path: str, name: str, read_options: ReadOptions) -> dict[str, ValueLabels]:
    if not read_options.encoding:
        with suppress(*_READ_ERRORS):
            return pyreadstat.read_sas7bcat(path)[1].value_labels
    formats = pyreadstat.read_sas7bcat(path, encoding=_BYTE_FOR_BYTE)[1].value_labels
    decoder = TextDecoder(name, read_options)
    decoder.learn(label.encode(_BYTE_FOR_BYTE) for labels in formats.values() for label in labels.values())
    return {format_name: _decoded_labels(labels, decoder) for format_name, labels in formats.items()}
