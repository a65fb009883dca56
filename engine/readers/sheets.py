"""Choosing among the tables of a file that holds several."""

from collections.abc import Callable, Sequence

from engine.errors import listing
from engine.readers.codes import folded, match
from engine.readers.read_options import ReadOptions, ambiguous


def choose_sheet(
    file_name: str,
    names: Sequence[str],
    find_suitable: Callable[[], Sequence[str]],
    sheet_option: str,
    read_options: ReadOptions,
    noun: str = "sheet",
) -> str:
    """Return the only sheet, the one that the read option ``sheet_option`` names, or the only suitable one."""
    if len(names) == 1:
        return names[0]
    given = getattr(read_options, sheet_option)
    if given:
        found = match([given], names, (folded,))
        if not found:
            raise ambiguous(f"{file_name} has no {noun} '{given}'.", sheet_option, f"to one of {listing(names, 20)}")
        return found[given]
    suitable = find_suitable()
    several = f"{file_name} has {len(names)} {noun}s."
    if len(suitable) != 1:
        raise ambiguous(several, sheet_option, f"to one of {listing(suitable or names, 20)}")
    read_options.note(
        f"{several} '{suitable[0]}' was read, as the only one that holds such a table.", code="sheet_chosen"
    )
    return suitable[0]
