"""The largest inputs that are read. Each is checked before the work that it would cause."""

from engine.errors import InputError
from engine.parallel.resources import available_bytes

GB = 1024**3

LIMITS = {
    "bytes": 64 * GB,
    "bytes of polygons": 4 * GB,
    "bytes of spreadsheet": 2 * GB,
    "bytes in one line": 4 * 1024**2,
    "files": 10_000,
    "rows": 2_000_000_000,
    "columns": 20_000,
    "spreadsheet cells": 100_000_000,
    "polygons": 2_000_000,
    "vertices": 100_000_000,
}
SMALL_ARCHIVE = 256 * 1024**2
COMPRESSION = 200
"""An archive that unpacks to more than ``SMALL_ARCHIVE`` bytes may grow by at most this factor."""


def check(name: str, what: str, count: int) -> None:
    """Refuse the file ``name`` if it holds more than the limit of ``what``, a key of ``LIMITS``."""
    if count > LIMITS[what]:
        raise InputError(
            f"{name} is too large: it holds more than the limit of {LIMITS[what]:,} {what}. "
            "Keep only what the study needs, or split it by region."
        )


def check_unpacked(name: str, what: str, packed: int, unpacked: int) -> None:
    """Refuse an archive that is too large when unpacked, or that grows more than real data do."""
    check(name, what, unpacked)
    if unpacked > max(SMALL_ARCHIVE, COMPRESSION * packed):
        raise InputError(
            f"{name} is too large: it unpacks to more than the limit of {COMPRESSION} times its size. "
            "If it is real data, unpack it first."
        )


def check_memory(name: str, needed: int) -> None:
    """Refuse to read what cannot fit, where the system would end the process without a word."""
    if needed < SMALL_ARCHIVE:
        return
    free = available_bytes()
    if needed > free:
        raise InputError(
            f"{name} is too large for this computer: it needs about {needed / GB:.1f} GB of memory, and "
            f"{free / GB:.1f} GB is free. Use fewer covariates, split it by region, or give area means."
        )
