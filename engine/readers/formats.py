"""Opening a table in any of the formats that are read. The format is told from the content.

Each format's module is imported when a file needs it, so that reading a CSV file loads none of their libraries.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from pathlib import Path

import pandas as pd

from engine.errors import InputError
from engine.readers.bundles import DATA_SUFFIXES, PARQUET_START, only_table, parquet_parts
from engine.readers.delimited import open_delimited
from engine.readers.read_options import ReadOptions
from engine.readers.sources import (
    COMPRESSED_SUFFIXES,
    ZIP,
    File,
    as_file,
    as_folder,
    decompressed,
    folder_files,
    members,
    reading,
)
from engine.readers.table import Table, from_frame

_LAYER_SUFFIXES = (".shp", ".gpkg", ".geojson", ".json", ".topojson", ".kml", ".kmz")

TABLE_SUFFIXES = (*DATA_SUFFIXES, ".xlsx", ".xlsm", ".xls", *_LAYER_SUFFIXES, ".zip", *COMPRESSED_SUFFIXES)
"""The usual endings, in lower case, of the files that are read as tables."""

COMPANION_SUFFIXES = (".cpg", ".sas7bcat", ".shx", ".prj", ".gpkg-wal")
"""The endings of the files that may come with a table, in a list or a zip."""

_OLD_EXCEL_START = b"\xd0\xcf\x11\xe0"
_R_START = re.compile(
    rb"RD[XAB][23]\r?\n"  # .rda
    rb"|X\n\x00\x00\x00[\x02\x03]|B\n[\x02\x03]\x00\x00\x00"  # .rds, big-endian or little-endian
    rb"|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n"  # .rds as text
)
_LABELLED_STARTS = {
    ".dta": re.compile(rb"<stata_dta>"),
    ".sav": re.compile(rb"\$FL[23]"),
    ".por": re.compile(rb".{40,42}ASCII SPSS PORT FILE|.{456,480}SPSSPORT", re.DOTALL),
    ".sas7bdat": re.compile(rb"\x00{12}\xc2\xea\x81\x60"),
    ".xpt": re.compile(rb"HEADER RECORD\*"),
}


def open_table(
    source: object, read_options: ReadOptions, *, role: str = "sample", wanted: Collection[str] = ()
) -> Table:
    """Open a path, an upload or a data frame as a table.

    Parameters
    ----------
    source : path, Upload, DataFrame, or list of paths or uploads
        What to read. A list holds a table with its companions, such as a shapefile's parts. A folder holds the
        parts of a Parquet table.
    read_options : ReadOptions
        The user's settings. Notes on what was repaired are added to it.
    role : str
        What messages call a data frame. Any role but ``"sample"`` makes ``frame_sheet`` and ``rename`` apply.
    wanted : collection of str
        The columns that the study names. They help to find the header and the sheet.

    Returns
    -------
    Table
        The names and first rows. Whole columns are read on demand.
    """
    sheet_option = "sheet" if role == "sample" else "frame_sheet"
    renamed = None if role == "sample" else read_options.renamed()
    names_in_file = [(renamed or {}).get(name, name) for name in wanted]
    table = _open_source(source, f"The {role}", sheet_option, names_in_file, read_options)
    table.claimed = wanted
    table.renamed = renamed
    return table


def _open_source(
    source: object, name: str, sheet_option: str, wanted: Collection[str], read_options: ReadOptions
) -> Table:
    if isinstance(source, pd.DataFrame):
        if getattr(source, "active_geometry_name", None) in source.columns:
            return _open_points(source, name, sheet_option, read_options)
        return from_frame(name, source, read_options)
    if isinstance(source, list | tuple):
        files = [as_file(part) for part in source]
        if not files or any(map(_is_layer, files)):
            return _open_points(source, name, sheet_option, read_options)
        with reading(files[0].name, "a table"):
            if len(files) == 1:
                return _open_file(files[0], (), sheet_option, wanted, read_options)
            return _open_bundle(name, files, sum(file.size for file in files), sheet_option, wanted, read_options)
    folder = as_folder(source)
    if folder:
        return _open_folder(folder, read_options)
    file = as_file(source)
    with reading(file.name, "a table"):
        return _open_file(file, (), sheet_option, wanted, read_options)


def _open_folder(folder: Path, read_options: ReadOptions) -> Table:
    with reading(folder.name, "a folder of Parquet files"):
        parts = parquet_parts(folder.name, folder_files(folder))
        if not parts:
            raise InputError(
                f"{folder} is not a file, nor a folder that holds only the parts of a Parquet table. "
                "Give the path of the table itself."
            )
        return _open_parquet(folder.name, parts, read_options)


def _open_bundle(
    name: str,
    files: Sequence[File],
    packed_size: int,
    sheet_option: str,
    wanted: Collection[str],
    read_options: ReadOptions,
) -> Table:
    """Open the table that a zip or a list of files holds."""
    parts = parquet_parts(name, files)
    if parts:
        return _open_parquet(name if len(parts) > 1 else parts[0].name, parts, read_options)
    file = decompressed(only_table(name, files, read_options), packed_size)
    if file.read(4).startswith(ZIP):
        raise InputError(f"{name} holds another archive, {file.name}. Unpack the table that you need.")
    return _open_file(file, files, sheet_option, wanted, read_options)


def _open_file(
    file: File, bundle: Sequence[File], sheet_option: str, wanted: Collection[str], read_options: ReadOptions
) -> Table:
    """Open one file. ``bundle`` holds the files that came with it."""
    start = file.read(512)
    if start.startswith(PARQUET_START):
        return _open_parquet(file.name, [file], read_options)
    inside = members(file, "bytes") if start.startswith(ZIP) else []
    if any(member.name.lower() in ("content.xml", "xl/workbook.bin") for member in inside):
        raise InputError(f"{file.name} is a kind of workbook that is not read. Save it as .xlsx or CSV.")
    if start.startswith(_OLD_EXCEL_START) or any(member.name.startswith("xl/") for member in inside):
        from engine.readers.workbooks import open_sheet

        return open_sheet(file, inside, sheet_option, wanted, read_options)
    if _is_layer(file) or _holds_layer(inside):
        return _open_points(file, file.name, sheet_option, read_options)
    if start.startswith(ZIP):
        return _open_bundle(file.name, inside, file.size, sheet_option, wanted, read_options)
    if start.startswith(b"ARROW1\x00"):
        from engine.readers.feather import open_feather

        return open_feather(file, read_options)
    if _R_START.match(start):
        from engine.readers.r_data import open_r_data

        return open_r_data(file, sheet_option, wanted, read_options)
    labelled_suffix = _labelled_suffix(file, start)
    if labelled_suffix:
        from engine.readers.labelled import open_labelled

        return open_labelled(file, labelled_suffix, bundle, read_options)
    if file.suffix == ".dbf":
        from engine.readers.dbase import open_dbase

        return open_dbase(file, bundle, read_options)
    return open_delimited(file, wanted, read_options)


def _is_layer(file: File) -> bool:
    return file.suffix in _LAYER_SUFFIXES or file.read(6) == b"SQLite"


def _holds_layer(inside: Sequence[File]) -> bool:
    """Tell whether a zip is to be read as a layer. Some layers give way to a table, which they may only describe."""
    suffixes = {member.suffix for member in inside}
    if suffixes & {".shp", ".gpkg", ".geojson"}:
        return True
    if any(member.suffix == ".json" and b'"Feature' in member.read(4096) for member in inside):
        return True
    holds_table = any(suffix != ".txt" for suffix in suffixes.intersection(DATA_SUFFIXES))
    return bool(suffixes & {*_LAYER_SUFFIXES, ".gdbtable"}) and not holds_table


def _labelled_suffix(file: File, start: bytes) -> str | None:
    """Return the usual ending of a Stata, SPSS or SAS file's format, or None for any other file."""
    for suffix, pattern in _LABELLED_STARTS.items():
        if pattern.match(start):
            return suffix
    # Older Stata files start with no signature.
    return file.suffix if file.suffix in (".dta", ".sas7bdat", ".por") else None


def _open_parquet(name: str, parts: Sequence[File], read_options: ReadOptions) -> Table:
    from engine.readers.parquet import open_parquet

    return open_parquet(name, parts, read_options)


def _open_points(source: object, name: str, sheet_option: str, read_options: ReadOptions) -> Table:
    from engine.readers.points import open_points

    return open_points(source, name, sheet_option, read_options)
