"""The errors that the engine raises on purpose, and the wording that their messages share."""

from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message names the file, column or area at fault, and the remedy."""


class Cancelled(Exception):
    """The caller's ``cancel`` event was set before the work ended."""


def listing(names: Iterable[object], most: int = 8) -> str:
    """The first few names, and a count of the rest: ``"a, b and 3 more"``."""
    texts = [str(name) for name in names]
    shown = ", ".join(texts[:most])
    return shown if len(texts) <= most else f"{shown} and {len(texts) - most:,} more"


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """``"1 area"``, ``"1,200 areas"``."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"
