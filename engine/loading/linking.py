"""Holding a sample against its frame: the same areas, no more units than there are, and a link by id."""

from __future__ import annotations

import difflib
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from engine.arrays import Floats, Ints
from engine.errors import InputError, counted, listing
from engine.loading.columns import alike
from engine.loading.geography.attaching import note_respelt
from engine.loading.geography.centroids import mean_locations
from engine.loading.units import Units
from engine.readers.codes import look_alikes, loose, match
from engine.readers.read_options import AmbiguousInput, ReadOptions, ambiguous, named

_DECLARE = f"If the frame holds only the unsampled units, set {named('frame_excludes_sample')}."


def respell_areas(sample: Units, other: Units | None, read_options: ReadOptions) -> None:
    """Give the sample the frame's spelling of each area code."""
    assert sample.area is not None
    known = (other or sample).area
    assert known is not None
    if groups := look_alikes(known.levels):
        read_options.note(
            f"{(other or sample).name}: look-alike codes were kept as separate areas: {alike(groups)}. If they are the "
            f"same, set {named('merge_codes')}."
        )
    found = match(sample.area.levels, known.levels)
    theirs = {loose(code): code for code in known.levels} if len(found) < len(sample.area.levels) else {}
    if other and (
        near := [
            [code, theirs[loose(code)]] for code in sample.area.levels if code not in found and loose(code) in theirs
        ]
    ):
        raise ambiguous(
            f"{sample.name} has area codes that resemble those of {other.name}, but not one to one: {alike(near)}.",
            "merge_codes",
            "if look-alike codes are the same area, or else spell them alike in both files",
        )
    if other and not found:
        raise InputError(
            f"The area codes do not match: {sample.name} has {listing(sample.area.levels, 5)}, and {other.name} has "
            f"{listing(known.levels, 5)}. Use the same codes in both files."
        )
    note_respelt(sample.name, found, read_options)
    sample.area = sample.area.relabelled(found.get(code, code) for code in sample.area.levels)


def within_areas(sample: Units, other: Units, read_options: ReadOptions) -> Units:
    assert sample.area is not None and other.area is not None
    known = set(other.area.levels)
    absent = [code for code in sample.area.levels if code not in known]
    if not absent:
        return sample
    keep = sample.area.positions(sample.area.levels, other.area.levels) >= 0
    units = counted(int((~keep).sum()), "unit")
    found = f"{units} in {counted(len(absent), 'area')} that {other.name} lacks: {listing(absent)}."
    if read_options.unmatched == "refuse" or not keep.any():
        if near := difflib.get_close_matches(absent[0], known - set(sample.area.levels), 1, 0.8):
            found += f" Its nearest code to '{absent[0]}' is '{near[0]}'."
        raise ambiguous(f"{sample.name} has {found}", "unmatched", "to drop to leave them out, or correct the codes")
    read_options.note(f"{sample.name}: dropped {found}")
    return sample.kept(keep)


def compare_places(sample: Units, frame: Units, read_options: ReadOptions) -> None:
    """Sampled units should lie among their area's units in the frame. Swap the sample's axes if only then they do."""
    if sample.coords is None or frame.coords is None or sample.area is None or frame.area is None:
        return
    home, count = frame.area.index, len(frame.area.levels)
    centres = mean_locations(frame.coords, home, count)
    squares = sum(np.bincount(home, (frame.coords[:, k] - centres[home, k]) ** 2, count) for k in range(2))
    area = sample.area.positions(sample.area.levels, frame.area.levels)
    reach = 3 * np.sqrt(squares / frame.area.counts())[area]
    judged = reach > 1e-6 * np.ptp(centres, axis=0).max()
    if judged.sum() < 10:
        return
    straight, swapped = (
        np.mean((np.hypot(*(xy - centres[area]).T) <= reach)[judged]) for xy in (sample.coords, sample.coords[:, ::-1])
    )
    if straight < 0.6 and swapped > 0.95:
        sample.coords = np.ascontiguousarray(sample.coords[:, ::-1])
        read_options.note(f"{sample.name}: x and y were swapped in all {sample.size:,} rows, to agree with the frame.")
    elif straight < 0.6:
        read_options.note(
            f"{sample.name}: only {straight:.0%} of the units lie among their own area's units in {frame.name}. "
            "Check that both files use the same area codes and coordinates."
        )


def check_sizes(sample: Units, other: Units, areas: Sequence[str], n: Ints, sizes: Ints, *, is_frame: bool) -> None:
    if over := [f"{areas[j]} ({n[j]:,} sampled of {sizes[j]:,})" for j in np.flatnonzero(n > sizes).tolist()]:
        raise AmbiguousInput(
            f"{sample.name} has more sampled units than {other.name} holds in {counted(len(over), 'area')}: "
            f"{listing(over, 5)}. Check that the files are the right way round and that no row is repeated. "
            + (_DECLARE if is_frame else "The frame or N must count all of an area's units."),
            "frame_excludes_sample" if is_frame else "",
        )


def _comparable(ours: pa.ChunkedArray, theirs: pa.ChunkedArray) -> tuple[pa.ChunkedArray, pa.ChunkedArray]:
    try:
        return ours.cast(pa.int64()), theirs.cast(pa.int64())
    except pa.ArrowException:
        texts = (pc.utf8_lower(pc.utf8_trim_whitespace(ids.cast(pa.string()))) for ids in (ours, theirs))
        first, second = (
            pc.replace_substring_regex(text, r"^0*(\d+)([.,]0)?$|^'(.*)|[,. ](\d{3})\b", r"\1\3\4") for text in texts
        )
        return first, second


def _frame_rows(sample: Units, frame: Units) -> tuple[Ints, int]:
    """Each sampled unit's row in the frame or -1, and how many ids either file repeats."""
    ours, theirs = _comparable(sample.ids, frame.ids)
    distinct = pc.unique(ours).drop_null()
    own = pc.index_in(ours, distinct).fill_null(-1).to_numpy()
    found = pc.index_in(theirs, distinct).fill_null(-1).to_numpy()
    hits = np.flatnonzero(found >= 0)
    rows = np.full(len(distinct) + 1, -1)
    rows[found[hits]] = hits
    repeats = (np.bincount(own[own >= 0], minlength=len(distinct)) > 1) | (
        np.bincount(found[hits], minlength=len(distinct)) > 1
    )
    return rows[own], int(repeats.sum())


def link(sample: Units, frame: Units, read_options: ReadOptions) -> Ints | None:
    """Each sampled unit's row in the frame, when every id is found once and both rows describe the same unit."""
    rows, repeats = _frame_rows(sample, frame)
    if (rows < 0).all():
        raise AmbiguousInput(
            f"No id of {sample.name} is in {frame.name}. {_DECLARE} If the files number their units differently, "
            f"leave out {named('unit_id')}.",
            "frame_excludes_sample",
        )
    found = rows >= 0
    faults = [f"{counted(int((~found).sum()), 'id')} not in the frame"] * (not found.all())
    faults += [f"{counted(repeats, 'id')} repeated"] * bool(repeats)
    faults += [
        f"{name} differs for {counted(count, 'unit')}"
        for name, count in _disagreements(sample.kept(found), frame, rows[found]).items()
    ]
    if faults:
        read_options.note(
            f"The ids do not link {sample.name} to {frame.name}: {listing(faults, 5)}. The link was not used, and no "
            "estimator needs it."
        )
        return None
    return rows


def _differs(ours: Floats, theirs: Floats) -> Floats:
    return np.abs(ours - theirs) > 1e-3 * np.nanstd(ours)


def _disagreements(sample: Units, frame: Units, rows: Ints) -> dict[str, int]:
    differs = {f"'{name}'": _differs(values, frame.numbers[name][rows]) for name, values in sample.numbers.items()}
    pairs = {f"'{name}'": (coded, frame.categories[name]) for name, coded in sample.categories.items()}
    if sample.area and frame.area:
        pairs["the area"] = sample.area, frame.area
    differs |= {
        name: ours.positions(ours.levels, theirs.levels) != theirs.index[rows] for name, (ours, theirs) in pairs.items()
    }
    return {name: int(units.sum()) for name, units in differs.items() if units.any()}


def check_excluded(sample: Units, frame: Units) -> None:
    """A frame declared to hold only unsampled units must not hold the sampled ones, or they would count twice."""
    if sample.ids is not None and frame.ids is not None:
        rows, _ = _frame_rows(sample, frame)
        found = rows >= 0
        if (
            found.any()
            and max(_disagreements(sample.kept(found), frame, rows[found]).values(), default=0) < found.sum() / 2
        ):
            raise AmbiguousInput(
                f"{frame.name} is declared to hold only unsampled units, but holds {int(found.sum()):,} ids of "
                f"{sample.name}. Remove those rows, or turn off {named('frame_excludes_sample')}.",
                "frame_excludes_sample",
            )


def suspect_excluded(sample: Units, frame: Units, area: Ints, sizes: Ints, read_options: ReadOptions) -> None:
    """With no ids, the weights or the covariates may still show that the frame lacks the sampled units."""
    n = np.bincount(area, minlength=len(sizes))
    if sample.weights is not None and (n > 0).sum() > 2:
        totals = np.bincount(area, sample.weights, len(sizes))
        if (np.abs(totals - sizes - n) < 0.25)[n > 0].all():
            raise AmbiguousInput(
                f"In every area, the weights of {sample.name} add up to the units of {frame.name} plus the sampled "
                f"ones. {_DECLARE}",
                "frame_excludes_sample",
            )
    twins = _twins(sample, frame)
    if twins < sample.size / 2:
        read_options.note(
            f"{twins:,} of the {sample.size:,} sampled units have a row in {frame.name} with the same area and values. "
            f"It was taken to list the whole population all the same. {_DECLARE}"
        )


def _twins(sample: Units, frame: Units) -> int:
    """How many sampled units match a row of the frame in area, covariates and location, to single precision."""
    assert sample.area is not None and frame.area is not None
    pairs = [(values, frame.numbers[name]) for name, values in sample.numbers.items()]
    if sample.coords is not None and frame.coords is not None:
        pairs += zip(sample.coords.T, frame.coords.T, strict=True)
    ours = sample.area.positions(sample.area.levels, frame.area.levels).astype(np.uint64)
    theirs = frame.area.index.astype(np.uint64)
    with np.errstate(over="ignore"):
        for pair in pairs:
            for key, values in zip((ours, theirs), pair, strict=True):
                key *= np.uint64(0x9E3779B97F4A7C15)
                key += values.astype(np.float32).view(np.uint32)
    present = pc.is_in(pa.array(theirs), pa.array(ours)).to_numpy(zero_copy_only=False)
    return int(np.isin(ours, theirs[present]).sum())
