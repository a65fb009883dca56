"""Linking each sampled unit to its row in the frame, by an id."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from engine.arrays import Flags, Ints
from engine.errors import counted, listing
from engine.loading.linking import DECLARE_UNSAMPLED
from engine.loading.units import Units
from engine.loading.values import Column
from engine.readers.read_options import AmbiguousInput, ReadOptions, named

_SEPARATOR = "\x1f"
"""What stands between the parts of an id: a control character, which no part holds."""


def joined_ids(columns: Sequence[Column]) -> pa.ChunkedArray:
    """Return one id a row from one column or several. A row that lacks any part has none."""
    if len(columns) == 1:
        return columns[0].values
    parts = []
    for column in columns:
        try:
            parts.append(column.values.cast(pa.int64()).cast(pa.string()))
        except pa.ArrowException:
            parts.append(_plain_text(column.values))
    return pc.binary_join_element_wise(*parts, _SEPARATOR)


def link_by_id(sample: Units, frame: Units, read_options: ReadOptions) -> Ints | None:
    """Return each sampled unit's row in the frame, if every id is found once and both rows describe the same unit."""
    rows, repeated = frame_rows(sample, frame)
    found = rows >= 0
    if not found.any():
        raise AmbiguousInput(
            f"No id of {sample.name} is in {frame.name}. {DECLARE_UNSAMPLED} If the files number their units "
            f"differently, leave out {named('unit_id')}.",
            "frame_excludes_sample",
        )
    faults = []
    if not found.all():
        faults.append(f"{counted(int((~found).sum()), 'id')} not in the frame")
    if repeated:
        faults.append(f"{counted(repeated, 'id')} repeated")
    for name, count in disagreements(sample.kept(found), frame, rows[found]).items():
        faults.append(f"{name} differs for {counted(count, 'unit')}")
    if not faults:
        return rows
    read_options.note(
        f"The ids do not link {sample.name} to {frame.name}: {listing(faults, 5)}. The link was not used, and no "
        "estimator needs it.",
        code="ids_not_linked",
    )
    return None


def frame_rows(sample: Units, frame: Units) -> tuple[Ints, int]:
    """Return each sampled unit's row in the frame or -1, and how many of the sample's ids either table repeats."""
    sample_ids, frame_ids = _comparable(sample.ids, frame.ids)
    distinct = pc.unique(sample_ids).drop_null()
    in_sample = pc.index_in(sample_ids, distinct).fill_null(-1).to_numpy()
    in_frame = pc.index_in(frame_ids, distinct).fill_null(-1).to_numpy()
    sampled_rows = np.flatnonzero(in_frame >= 0)
    # The last place is for units with no id, whose position is -1.
    row_of_id = np.full(len(distinct) + 1, -1)
    row_of_id[in_frame[sampled_rows]] = sampled_rows
    uses_in_sample = np.bincount(in_sample[in_sample >= 0], minlength=len(distinct))
    # The id of a cell is that of all its units.
    counts = None if frame.counts is None else np.where(frame.counts[sampled_rows] == 1, 1, 2)
    uses_in_frame = np.bincount(in_frame[sampled_rows], counts, len(distinct))
    repeated = (uses_in_sample > 1) | (uses_in_frame > 1)
    return row_of_id[in_sample], int(repeated.sum())


def _comparable(first: pa.ChunkedArray, second: pa.ChunkedArray) -> tuple[pa.ChunkedArray, pa.ChunkedArray]:
    try:
        return first.cast(pa.int64()), second.cast(pa.int64())
    except pa.ArrowException:
        return _plain_text(first), _plain_text(second)


def _plain_text(ids: pa.ChunkedArray) -> pa.ChunkedArray:
    """Return ids in lower case, without leading zeros, a decimal zero, an apostrophe or thousands separators."""
    text = pc.utf8_lower(pc.utf8_trim_whitespace(ids.cast(pa.string())))
    return pc.replace_substring_regex(text, r"^0*(\d+)([.,]0)?$|^'(.*)|[,. ](\d{3})\b", r"\1\3\4")


def disagreements(sample: Units, frame: Units, rows: Ints) -> dict[str, int]:
    """Count the sampled units whose row in the frame has another value, for each column that both have."""
    differs: dict[str, Flags] = {}
    for name, values in sample.numbers.items():
        differs[f"'{name}'"] = np.abs(values - frame.numbers[name][rows]) > 1e-3 * np.nanstd(values)
    if sample.persons is not None and frame.persons is not None:
        differs["the size"] = np.abs(sample.persons - frame.persons[rows]) > 1e-3
    coded = {f"'{name}'": (ours, frame.categories[name]) for name, ours in sample.categories.items()}
    if sample.area and frame.area:
        coded["the area"] = (sample.area, frame.area)
    for name, (ours, theirs) in coded.items():
        differs[name] = ours.positions(ours.levels, theirs.levels) != theirs.index[rows]
    return {name: int(units.sum()) for name, units in differs.items() if units.any()}
