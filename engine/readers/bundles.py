"""Finding the table among files that come together: in a zip, in a folder, or as a list."""

from collections.abc import Sequence

from engine.errors import InputError, listing
from engine.readers.read_options import ReadOptions
from engine.readers.sources import File

PARQUET_START = b"PAR1"

_MAIN_SUFFIXES = (".csv", ".tsv", ".parquet", ".dta", ".sav", ".zsav", ".sas7bdat", ".xpt")
_SECONDARY_SUFFIXES = (".rds", ".rda", ".rdata", ".dbf", ".por", ".geoparquet", ".feather", ".arrow")
"""Formats that give way to a main one, beside which they are usually a copy or a by-product."""
DATA_SUFFIXES = (*_MAIN_SUFFIXES, *_SECONDARY_SUFFIXES, ".txt")

_VERSION_LOGS = ("_delta_log/", ".metadata.json")


def only_table(name: str, files: Sequence[File], read_options: ReadOptions) -> File:
    """Return the one table among the files. A text file beside another table is taken for its description."""
    main = [file for file in files if file.suffix in _MAIN_SUFFIXES]
    secondary = [file for file in files if file.suffix in _SECONDARY_SUFFIXES]
    tables = main or secondary or [file for file in files if file.suffix == ".txt"]
    if len(tables) != 1:
        held = listing(file.name for file in files) or "nothing"
        raise InputError(f"{name} must hold exactly one table, but holds {held}. Unpack the one you need.")
    if main and secondary:
        read_options.note(
            f"{name}: {main[0].name} was read, and not {listing(file.name for file in secondary)}.",
            code="table_chosen",
        )
    return tables[0]


def parquet_parts(name: str, files: Sequence[File]) -> list[File]:
    """List the parts of a partitioned Parquet table, or none if the files hold any other table or no Parquet."""
    # Names that start with an underscore or a point are the writer's bookkeeping, unless they name a partition.
    data = [file for file in files if not any(map(_is_bookkeeping, file.name.split("/")))]
    parts = [file for file in data if file.suffix == ".parquet" or file.read(4) == PARQUET_START]
    part_names = {part.name for part in parts}
    others = [file for file in data if file.name not in part_names]
    if not parts or any(file.suffix in (*_MAIN_SUFFIXES, ".shp", ".gpkg", ".geojson") for file in others):
        return []
    if any(log in file.name for file in files for log in _VERSION_LOGS):
        raise InputError(
            f"{name} is a Delta Lake or Iceberg table, whose files also hold rows that were changed or deleted. "
            "Export it as plain Parquet."
        )
    return sorted(parts, key=lambda part: part.name)


def _is_bookkeeping(name: str) -> bool:
    return name.startswith(("_", ".")) and name not in (".", "..") and "=" not in name
