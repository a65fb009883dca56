"""Reading the codes of clusters and strata, in the same spelling in the sample and the frame."""

from __future__ import annotations

from collections.abc import Sequence

from engine.errors import InputError
from engine.loading.area_columns import joined_area
from engine.loading.value_labels import agreeing_codes
from engine.loading.values import Column, optional_position
from engine.readers.codes import Coded, listed_groups, look_alikes, match
from engine.readers.read_options import named
from engine.readers.table import Table


def positions_in_frame(frame: Table, names: Sequence[str]) -> list[int]:
    """Return the frame's columns of these names, or none unless it has them all."""
    if any(optional_position(frame, name) is None for name in names):
        return []
    return [frame.require(name, "the design") for name in names]


def read_design_codes(in_sample: Sequence[Column], in_frame: Sequence[Column]) -> tuple[Coded, Coded | None]:
    """Return one code a row of the sample, and of the frame if it has the columns and they can be read."""
    alone = _joined(in_sample, [agreeing_codes([column], merge_repeats=False)[0] for column in in_sample])
    if not in_frame:
        return _with_look_alikes_settled(alone, in_sample[0]), None
    try:
        parts = [agreeing_codes(pair, merge_repeats=False) for pair in zip(in_sample, in_frame, strict=True)]
    except InputError as error:
        in_frame[0].table.read_options.note(f"{in_frame[0]} was not used. {error}", code="frame_design_unreadable")
        return _with_look_alikes_settled(alone, in_sample[0]), None
    ours = _with_look_alikes_settled(_joined(in_sample, [part[0] for part in parts]), in_sample[0])
    theirs = _with_look_alikes_settled(_joined(in_frame, [part[1] for part in parts]), in_frame[0])
    return ours.renamed(match(ours.levels, theirs.levels)), theirs


def _joined(columns: Sequence[Column], parts: Sequence[Coded]) -> Coded:
    return parts[0] if len(parts) == 1 else joined_area(columns, parts)[0]


def _with_look_alikes_settled(coded: Coded, column: Column) -> Coded:
    """Merge codes such as 01 and 1 if the user asked for that, and say what was done with them."""
    groups = look_alikes(coded.levels)
    if not groups:
        return coded
    read_options = column.table.read_options
    if read_options.merge_codes:
        read_options.note(f"{column}: merged look-alike codes: {listed_groups(groups)}.", code="design_codes_merged")
        return coded.renamed({code: group[0] for group in groups for code in group})
    read_options.note(
        f"{column}: look-alike codes were kept apart: {listed_groups(groups)}. If they are the same, set "
        f"{named('merge_codes')}.",
        code="look_alike_design_codes",
    )
    return coded
