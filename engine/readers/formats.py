"""Opening a table in any of the formats that are read. The format is told from the content.

Each format's module is imported when a file needs it, so that reading a CSV file loads none of their libraries.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence

import pandas as pd

from engine.errors import InputError, listing
from engine.readers.delimited import open_delimited
from engine.readers.read_options import ReadOptions
from engine.readers.sources import ZIP, File, as_file, members, reading
from engine.readers.table import Table, from_frame

_DATA_SUFFIXES = (".csv", ".tsv", ".txt", ".parquet", ".dta", ".sav", ".zsav", ".sas7bdat", ".xpt")
_LAYER_SUFFIXES = (".shp", ".gpkg", ".geojson", ".json")

TABLE_SUFFIXES = (*_DATA_SUFFIXES, ".xlsx", ".xlsm", ".xls", *_LAYER_SUFFIXES, ".zip", ".gz")
"""The usual endings, in lower case, of the files that are read as tables."""

_OLD_EXCEL_START = b"\xd0\xcf\x11\xe0"
_LABELLED_STARTS = (b"<stata_dta>", b"$FL2", b"$FL3", b"HEADER RECORD*")


def open_table(
    source: object, read_options: ReadOptions, *, role: str = "sample", wanted: Collection[str] = ()
) -> Table:
    """Open a path, an upload or a data frame as a table.

    Parameters
    ----------
    source : path, Upload, DataFrame, or a list of a shapefile's parts
        What to read.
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
    if isinstance(source, pd.DataFrame) and getattr(source, "active_geometry_name", None) not in source.columns:
        table = from_frame(f"The {role}", source, read_options)
    elif isinstance(source, pd.DataFrame | list | tuple):
        from engine.readers.points import open_points

        table = open_points(source, f"The {role}", sheet_option, read_options)
    else:
        file = as_file(source)
        with reading(file.name, "a table"):
            table = _open_file(file, sheet_option, wanted, read_options)
    table.claimed = wanted
    if role != "sample":
        table.renamed = read_options.renamed()
    return table


def _open_file(file: File, sheet_option: str, wanted: Collection[str], read_options: ReadOptions) -> Table:
    start = file.read(64)
    if start.startswith(b"PAR1"):
        from engine.readers.parquet import open_parquet

        return open_parquet(file, read_options)
    inside = members(file, "bytes") if start.startswith(ZIP) else []
    if any(member.name.lower() in ("content.xml", "xl/workbook.bin") for member in inside):
        raise InputError(f"{file.name} is a kind of workbook that is not read. Save it as .xlsx or CSV.")
    if start.startswith(_OLD_EXCEL_START) or any(member.name.startswith("xl/") for member in inside):
        from engine.readers.workbooks import open_sheet

        return open_sheet(file, inside, sheet_option, wanted, read_options)
    if start.startswith(b"SQLite") or any(part.suffix in _LAYER_SUFFIXES for part in (file, *inside)):
        from engine.readers.points import open_points

        return open_points(file, file.name, sheet_option, read_options)
    if start.startswith(ZIP):
        return _open_file(_only_table(file.name, inside), sheet_option, wanted, read_options)
    if start.startswith(_LABELLED_STARTS) or file.suffix in (".dta", ".sas7bdat"):
        from engine.readers.labelled import open_labelled

        return open_labelled(file, read_options)
    return open_delimited(file, wanted, read_options)


def _only_table(name: str, inside: Sequence[File]) -> File:
    """Return the one table in a zip. A text file beside another table is taken for its description."""
    tables = [member for member in inside if member.suffix in _DATA_SUFFIXES]
    tables = [member for member in tables if member.suffix != ".txt"] or tables
    if len(tables) != 1 or tables[0].read(4).startswith(ZIP):
        held = listing(member.name for member in inside) or "nothing"
        raise InputError(f"{name} must hold exactly one table, but holds {held}. Unpack the one you need.")
    return tables[0]
