"""Esri shapefiles."""

from __future__ import annotations

import re
import struct
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd

from engine.errors import InputError
from engine.readers import limits
from engine.readers.encodings import code_page, dbf_encoding, decoded
from engine.readers.read_options import ReadOptions
from engine.readers.sources import File
from engine.readers.vectors.gdal import read_copy
from engine.readers.vectors.layer import Layer, StoredLayer, check_count

SIGNATURE = b"\x00\x00\x27\x0a"
PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_KINDS = {1: "point", 8: "point", 3: "line", 5: "polygon"}
"""By the last digit of the shape type. Its tens tell whether there are Z or M values."""


def shapefile_layers(main: File, files: Sequence[File], folder: Path, read_options: ReadOptions) -> list[StoredLayer]:
    shape_type = int.from_bytes(main.read(36)[32:], "little")
    kind = _KINDS.get(shape_type % 10, "polygon")
    parts = {file.suffix: file for file in files if _stem(file) == _stem(main)}
    parts[".shp"] = main
    return [StoredLayer(PurePosixPath(main.name).stem, kind, partial(_read, parts, kind, folder, read_options))]


def _stem(file: File) -> str:
    return str(PurePosixPath(file.name).with_suffix("")).lower()


def _read(parts: dict[str, File], kind: str, folder: Path, read_options: ReadOptions) -> Layer:
    _check_parts(parts, kind)
    for suffix in (".shp", ".shx", ".dbf"):
        parts[suffix].copy(folder / f"layer{suffix}")
    # Latin-1 keeps every byte, so that the true encoding can be judged afterwards.
    layer = read_copy(folder / "layer.shp", parts[".shp"].name, kind, encoding="ISO-8859-1")
    crs = _text(parts.get(".prj"), 100_000)
    return replace(layer, fields=_recoded(layer.fields, parts, read_options), crs=crs or None)


def _text(part: File | None, most: int) -> str:
    return part.read(most).decode("latin-1").strip("\xef\xbb\xbf\x00 \t\r\n") if part else ""


def _check_parts(parts: dict[str, File], kind: str) -> None:
    main = parts[".shp"]
    if ".shx" not in parts or ".dbf" not in parts:
        absent = [suffix for suffix in (".shx", ".dbf", ".prj") if suffix not in parts]
        raise InputError(
            f"{main.name} is only part of a shapefile: its {' and '.join(absent)} must come with it. "
            "Give all the parts together, or a zip of them."
        )
    limits.check(main.name, "vertices", main.size // 32)
    shapes = (parts[".shx"].size - 100) // 8
    rows, header_size, row_size = struct.unpack("<4xIHH", parts[".dbf"].read(12).ljust(12))
    stated_sizes = {".shp": 2 * int.from_bytes(main.read(28)[24:], "big"), ".dbf": header_size + rows * row_size}
    for suffix, size in stated_sizes.items():
        if parts[suffix].size < size:
            raise InputError(f"{parts[suffix].name} is cut short. Copy or export the shapefile again.")
    if shapes != rows:
        raise InputError(
            f"{main.name} has {shapes:,} shapes, but its .dbf has {rows:,} rows: the parts do not belong together. "
            "Export the shapefile again."
        )
    check_count(main.name, kind, shapes)


def _recoded(fields: pd.DataFrame, parts: dict[str, File], read_options: ReadOptions) -> pd.DataFrame:
    """Return the attributes, which were read as Latin-1, in their true encoding."""
    text_columns = [column for column in fields if fields[column].dtype.kind == "O"]
    words = {*fields.columns, *(word for column in text_columns for word in fields[column].dropna().unique())}
    accented = sorted(word for word in words if isinstance(word, str) and not word.isascii())
    if not accented:
        return fields
    stored = [word.encode("latin-1") for word in accented]
    encoding = _encoding(stored, parts, read_options)
    spelt = {word: data.decode(encoding, "ignore") for word, data in zip(accented, stored, strict=True)}
    for column in text_columns:
        fields[column] = fields[column].map(lambda word: spelt.get(word, word))
    return fields.rename(columns=spelt)


def _encoding(words: Sequence[bytes], parts: dict[str, File], read_options: ReadOptions) -> str:
    """Return UTF-8 if the words are valid as such, else the code page of the user, the .cpg or the .dbf."""
    name = parts[".shp"].name
    cpg = _text(parts.get(".cpg"), 40)
    declared = re.sub(r"^8859-?", "iso8859-", cpg.lower())
    declared = re.sub(r"^(?:ansi |oem )?(\d{3,4})$", r"cp\1", declared)
    # A field of fixed width may cut the last letter of a long value in two.
    if np.mean([decoded(word, "utf-8") is not None for word in words]) >= 0.8:
        encoding = "utf-8"
    else:
        text = b"\n".join(words)
        usable_cpg = declared and decoded(text, declared) is not None
        encoding = code_page(name, text, read_options, declared if usable_cpg else dbf_encoding(parts[".dbf"].read(32)))
    if declared and words[0].decode(encoding, "ignore") != decoded(words[0], declared):
        read_options.note(f"{name}: its .cpg says {cpg}, but its text was read as {encoding}.", code="cpg_overruled")
    return encoding
