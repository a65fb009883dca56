"""R's .rds and .rda files. The library ``rdata`` parses them, and no R code is run."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from rdata.parser import DEFAULT_ALTREP_MAP, CharFlags, RData, RObject, RObjectType, parse_data

from engine.errors import InputError, counted, listing
from engine.readers import limits
from engine.readers.encodings import TextDecoder
from engine.readers.header import count_named
from engine.readers.read_options import ReadOptions
from engine.readers.sheets import choose_sheet
from engine.readers.sources import File, reading
from engine.readers.table import Table, clean_name, in_memory, labels_by_column

_VECTOR_TYPES = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL, RObjectType.STR)
_MISSING_INTEGER64 = np.iinfo(np.int64).min
_BYTES_PER_STRING = 400
_BYTES_PER_SEQUENCE_ITEM = 48
_STRING_START = b"\x00\x09\x00\x00\x00"
"""The bytes that open a string in the usual binary form, by which the strings are counted before parsing."""


def open_r_data(file: File, sheet_option: str, wanted: Collection[str], read_options: ReadOptions) -> Table:
    """Open one data frame of an R file. The read option named ``sheet_option`` chooses among several."""
    with reading(file.name, "an R data file"):
        parsed = _parse(file)
        decoder = TextDecoder(file.name, read_options, parsed.extra.encoding)
        frames = _data_frames(parsed.object, decoder)
        if not frames:
            raise InputError(f"{file.name} holds no data frame. In R, save the table with saveRDS(as.data.frame(x)).")
        find_suitable = partial(_suitable_frames, frames, wanted, decoder)
        chosen = choose_sheet(file.name, list(frames), find_suitable, sheet_option, read_options, "data frame")
        name = f"{file.name} ({chosen})" if len(frames) > 1 else file.name
        return _as_table(name, frames[chosen], decoder, read_options)


def _parse(file: File) -> RData:
    """Parse a whole file, within the limits. A few bytes can stand for a long sequence, so those are counted too."""
    limits.check_memory(file.name, 3 * file.size)
    data = file.read()
    needed = 3 * file.size + _BYTES_PER_STRING * data.count(_STRING_START)
    limits.check_memory(file.name, needed)

    def reserve(count: int, bytes_each: int) -> None:
        nonlocal needed
        limits.check(file.name, "rows", count)
        needed += max(count, 0) * bytes_each
        limits.check_memory(file.name, needed)

    def sequence(kind: bytes, state: RObject) -> Any:
        reserve(int(state.value[0]), _BYTES_PER_SEQUENCE_ITEM)
        return DEFAULT_ALTREP_MAP[kind](state)

    def numbers_as_text(state: RObject) -> Any:
        """Expand ``as.character(numbers)``, keeping NA missing, which the library alone does not."""
        numbers, penalty = state.value
        reserve(len(numbers.value), _BYTES_PER_STRING)
        values = np.ma.filled(numbers.value.astype(float), np.nan)
        expand = DEFAULT_ALTREP_MAP[b"deferred_string"]
        info, strings = expand(replace(state, value=(replace(numbers, value=values), penalty)))
        for row in np.flatnonzero(np.isnan(values)):
            strings[row].value = None
        return info, strings

    constructors: dict[bytes, Any] = {
        **DEFAULT_ALTREP_MAP,
        b"compact_intseq": partial(sequence, b"compact_intseq"),
        b"compact_realseq": partial(sequence, b"compact_realseq"),
        b"deferred_string": numbers_as_text,
        b"wrap_list": DEFAULT_ALTREP_MAP[b"wrap_real"],
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return parse_data(data, altrep_constructor_dict=constructors)


def _pairs(node: RObject | None) -> Iterator[tuple[RObject, RObject]]:
    """Yield the names and values of a pairlist, in which R keeps attributes and the objects of an .rda file."""
    while node is not None and node.info.type is RObjectType.LIST:
        if node.tag is not None:
            symbol = node.tag.referenced_object or node.tag
            yield symbol.value, node.value[0]
        node = node.value[1]


def _attribute(item: RObject, name: str) -> RObject | None:
    return next((value for key, value in _pairs(item.attributes) if key.value == name.encode()), None)


def _has_class(item: RObject, name: str) -> bool:
    classes = _attribute(item, "class")
    return classes is not None and any(string.value == name.encode() for string in classes.value)


def _texts(strings: Sequence[RObject], decoder: TextDecoder) -> list[Any]:
    """Decode strings, with None for NA. Each is marked with its encoding, or is in that of its writer."""
    marked = int(CharFlags.UTF8 | CharFlags.LATIN1 | CharFlags.ASCII)
    decoder.learn(string.value for string in strings if string.value and not string.info.gp & marked)

    def text(string: RObject) -> str | None:
        if string.value is None:
            return None
        if not string.info.gp & marked:
            return decoder.text(string.value)
        # What R marks as Latin-1 it reads as Windows' extension of it.
        encoding = "cp1252" if string.info.gp & CharFlags.LATIN1.value else "utf-8"
        return string.value.decode(encoding, "backslashreplace")

    return [text(string) for string in strings]


def _names(item: RObject, decoder: TextDecoder) -> list[str]:
    """Return the names of a list's items, with an item's number where it has none."""
    names = _attribute(item, "names")
    texts = [None] * len(item.value) if names is None else _texts(names.value, decoder)
    return [text or str(number) for number, text in enumerate(texts, 1)]


def _data_frames(top: RObject, decoder: TextDecoder) -> dict[str, RObject]:
    """Find the data frames by name: the objects that were saved, or the items of a list that was saved."""
    saved = [(_texts([key], decoder)[0], item) for key, item in _pairs(top)] or [("", top)]
    frames = {}
    for name, item in saved:
        if _has_class(item, "data.frame"):
            frames[name] = item
        elif item.info.type is RObjectType.VEC:
            for inner_name, inner in zip(_names(item, decoder), item.value, strict=True):
                if _has_class(inner, "data.frame"):
                    frames[f"{name}${inner_name}" if name else inner_name] = inner
    return frames


def _suitable_frames(frames: dict[str, RObject], wanted: Collection[str], decoder: TextDecoder) -> list[str]:
    return [name for name, frame in frames.items() if 2 * count_named(_names(frame, decoder), wanted) > len(wanted)]


def _as_table(name: str, frame: RObject, decoder: TextDecoder, read_options: ReadOptions) -> Table:
    row_names = _attribute(frame, "row.names")
    if row_names is None:
        raise ValueError("A data frame has row names.")
    rows = _row_count(row_names)
    limits.check(name, "rows", rows)
    columns = []
    left_out = []
    for column_name, vector in zip(_names(frame, decoder), frame.value, strict=True):
        if vector.info.type in _VECTOR_TYPES and len(vector.value) == rows:
            columns.append((column_name, vector))
        else:
            left_out.append(column_name)
    if row_names.info.type is RObjectType.STR:
        columns.append(("row.names", row_names))
    if left_out:
        read_options.note(
            f"{name}: left out {counted(len(left_out), 'column')} of lists or matrices: {listing(left_out)}.",
            code="columns_left_out",
        )

    def column(position: int, some_rows: slice) -> pa.Array:
        with reading(name, "an R data file"):
            return _column(columns[position][1], some_rows, decoder)

    table = in_memory(name, [column_name for column_name, _ in columns], column, read_options)
    labels = {clean_name(column_name): _value_labels(vector, decoder) for column_name, vector in columns}
    return replace(
        table,
        labels={column_name: found for column_name, found in labels.items() if found},
        column_labels=labels_by_column(table.columns, (_column_label(vector, decoder) for _, vector in columns)),
    )


def _row_count(row_names: RObject) -> int:
    """Count the rows. R stores the names 1 to n as the pair (NA, -n)."""
    names = row_names.value
    if len(names) == 2 and names[0] is np.ma.masked:
        return abs(int(names[1]))
    return len(names)


def _plain_values(vector: RObject, some_rows: slice, decoder: TextDecoder) -> pa.Array:
    """Return a vector's values as they are stored, with nulls for NA."""
    values = vector.value[some_rows]
    if vector.info.type is RObjectType.STR:
        return pa.array(_texts(values, decoder), pa.large_string())
    if _has_class(vector, "integer64"):
        # The package bit64 keeps each integer in the eight bytes of a double.
        integers = values.view(np.int64)
        return pa.array(integers, mask=integers == _MISSING_INTEGER64)
    missing = np.isnan(values) if vector.info.type is RObjectType.REAL else np.ma.getmaskarray(values)
    return pa.array(np.ma.getdata(values), mask=missing)


def _column(vector: RObject, some_rows: slice, decoder: TextDecoder) -> pa.Array:
    """Return a factor as a dictionary array, and any other vector without the values declared missing."""
    values = _plain_values(vector, some_rows, decoder)
    levels = _attribute(vector, "levels")
    if levels is not None and _has_class(vector, "factor"):
        positions = pc.subtract(values.cast(pa.int32()), pa.scalar(1, pa.int32()))
        return _plain_values(levels, slice(None), decoder).take(positions).dictionary_encode()
    # The package haven keeps SPSS's user-defined missing values in the data, and lists them in these attributes.
    codes = _attribute(vector, "na_values")
    if codes is not None:
        values = pc.if_else(pc.is_in(values, _plain_values(codes, slice(None), decoder)), None, values)
    bounds = _attribute(vector, "na_range")
    if bounds is not None:
        lowest, highest = _plain_values(bounds, slice(None), decoder)
        values = pc.if_else(pc.and_(pc.greater_equal(values, lowest), pc.less_equal(values, highest)), None, values)
    return values


def _column_label(vector: RObject, decoder: TextDecoder) -> str | None:
    """Return the variable label that the packages haven and Hmisc keep with a vector."""
    label = _attribute(vector, "label")
    if label is None or label.info.type is not RObjectType.STR:
        return None
    return next(iter(_texts(label.value, decoder)), None)


def _value_labels(vector: RObject, decoder: TextDecoder) -> dict[Any, str]:
    """Return the labels that the package haven keeps with a vector, without those of missing values."""
    labelled = _attribute(vector, "labels")
    if labelled is None or labelled.info.type not in _VECTOR_TYPES or _has_class(vector, "factor"):
        return {}
    names = _attribute(labelled, "names")
    if names is None:
        return {}
    values = _plain_values(labelled, slice(None), decoder).to_pylist()
    pairs = zip(values, _texts(names.value, decoder), strict=True)
    return {value: label for value, label in pairs if value is not None and label}
