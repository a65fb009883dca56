"""Holding a sample against its frame: the same areas, the same locations, and no more units than there are."""

from __future__ import annotations

import difflib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from engine.arrays import Floats, Ints
from engine.errors import InputError, counted, listing
from engine.loading.geography.attaching import note_respelt
from engine.loading.geography.centroids import mean_locations
from engine.loading.units import Units
from engine.loading.value_labels import is_respelling
from engine.readers.codes import extra_prefix, listed_groups, look_alikes, loose, match
from engine.readers.read_options import AmbiguousInput, ReadOptions, ambiguous, named

_MOST_COMPARED = 50
DECLARE_UNSAMPLED = f"If the frame holds only the unsampled units, set {named('frame_excludes_sample')}."


def respell_areas(sample: Units, other: Units | None, read_options: ReadOptions) -> None:
    """Give the sample the other table's spelling of each area code."""
    _note_look_alikes(other or sample, read_options)
    if other is None:
        return
    assert sample.area is not None and other.area is not None
    found = match(sample.area.levels, other.area.levels)
    _refuse_near_misses(sample, other, found)
    if not found and (_strip_prefix(sample, other, read_options) or _strip_prefix(other, sample, read_options)):
        found = match(sample.area.levels, other.area.levels)
    if not found:
        raise InputError(
            f"The area codes do not match: {sample.name} has {listing(sample.area.levels, 5)}, and {other.name} has "
            f"{listing(other.area.levels, 5)}. Use the same codes in both files."
        )
    note_respelt(sample.name, found, read_options)
    sample.area = sample.area.renamed(found)


def _strip_prefix(units: Units, other: Units, read_options: ReadOptions) -> bool:
    """Take from one table's codes a start that the other's lack, and return whether they had one."""
    assert units.area is not None and other.area is not None
    prefix = extra_prefix(units.area.levels, other.area.levels)
    if prefix is None:
        return False
    stripped = {code: code.removeprefix(prefix) for code in units.area.levels}
    units.area = units.area.renamed(stripped)
    # The polygons may have either form.
    units.aliases = {short: code for code, short in stripped.items()}
    other.aliases = other.aliases or {code: prefix + code for code in other.area.levels}
    read_options.note(
        f"{units.name}: every area code starts with '{prefix}', which was left out to match {other.name}.",
        code="code_prefix_removed",
        areas=units.area.levels,
    )
    return True


def _note_look_alikes(units: Units, read_options: ReadOptions) -> None:
    assert units.area is not None
    groups = look_alikes(units.area.levels)
    if groups:
        read_options.note(
            f"{units.name}: look-alike codes were kept as separate areas: {listed_groups(groups)}. If they are the "
            f"same, set {named('merge_codes')}.",
            code="look_alike_codes",
            areas=[code for group in groups for code in group],
        )


def _refuse_near_misses(sample: Units, other: Units, found: Mapping[str, str]) -> None:
    assert sample.area is not None and other.area is not None
    unmatched = [code for code in sample.area.levels if code not in found]
    if not unmatched:
        return
    theirs = {loose(code): code for code in other.area.levels}
    near = [[code, theirs[loose(code)]] for code in unmatched if loose(code) in theirs]
    if near:
        raise ambiguous(
            f"{sample.name} has area codes that resemble those of {other.name}, but not one to one: "
            f"{listed_groups(near)}.",
            "merge_codes",
            "if look-alike codes are the same area, or else spell them alike in both files",
        )


def within_areas(sample: Units, other: Units, read_options: ReadOptions) -> Units:
    """Refuse sampled units in areas that the other table lacks, or drop or keep them as ``unmatched`` says."""
    assert sample.area is not None and other.area is not None
    known = set(other.area.levels)
    absent = [code for code in sample.area.levels if code not in known]
    if not absent:
        return sample
    outside = sample.area.positions(sample.area.levels, absent) >= 0
    units = counted(int(outside.sum()), "unit")
    found = f"{units} in {counted(len(absent), 'area')} that {other.name} lacks: {listing(absent)}."
    if read_options.unmatched == "enumerated" and read_options.frame_excludes_sample:
        read_options.note(
            f"{sample.name} has {found} These are taken to be all the units there.",
            code="areas_fully_enumerated",
            areas=absent,
        )
        return sample
    if read_options.unmatched == "drop" and not outside.all():
        read_options.note(f"{sample.name}: dropped {found}", code="unmatched_areas_dropped", areas=absent)
        return sample.kept(~outside)
    misspelt = _misspelt(absent, known - set(sample.area.levels))
    if read_options.frame_excludes_sample and (read_options.unmatched == "withhold" or not misspelt):
        read_options.note(
            f"{sample.name} has {found} They inform the fit, but the figures of those areas are withheld. If every "
            f"unit there is sampled, set {named('unmatched')} to enumerated.",
            code="areas_not_in_frame",
            areas=absent,
        )
        return replace(sample, uncovered_areas=tuple(absent))
    cause = f"{sample.name} has {found}"
    if misspelt:
        cause = f"In {other.name}, the nearest code to '{misspelt[0]}' is '{misspelt[1]}'. If they are one area, spell "
        cause += f"them alike. As it is, {sample.name} has {found}"
    remedy = "to drop to leave them out" if misspelt else "to drop to leave them out, or correct the codes"
    if read_options.frame_excludes_sample:
        remedy += ", to withhold to fit them but give no figures, or to enumerated if all their units are sampled"
    raise ambiguous(cause, "unmatched", remedy)


def _misspelt(absent: Sequence[str], unsampled: Collection[str]) -> tuple[str, str] | None:
    """Return the first absent code that seems to be another spelling of an unsampled area's, with that one."""
    for code in [code for code in absent if not code.isdigit()][:_MOST_COMPARED]:
        for near in difflib.get_close_matches(code, unsampled, 5, 0.4):
            if is_respelling(code, near):
                return code, near
    return None


def compare_locations(sample: Units, frame: Units, read_options: ReadOptions) -> None:
    """Caution unless sampled units lie among their area's units in the frame. Swap their axes if only then they do.

    A unit lies among them when it is within three standard distances of their mean location.
    """
    if sample.coords is None or frame.coords is None or sample.area is None or frame.area is None:
        return
    if np.isnan(frame.coords[:, 0]).all():
        return
    centres, standard_distances = _centres_and_standard_distances(frame)
    area = sample.area.positions(sample.area.levels, frame.area.levels)
    radius = 3 * standard_distances[area]
    width = (np.nanmax(centres, axis=0) - np.nanmin(centres, axis=0)).max()
    judged = (radius > 1e-6 * width) & ~np.isnan(sample.coords[:, 0])
    if judged.sum() < 10:
        return

    def share_near(xy: Floats) -> float:
        distance = np.hypot(*(xy - centres[area]).T)
        return float(np.mean(distance[judged] <= radius[judged]))

    share = share_near(sample.coords)
    if share >= 0.6:
        return
    if share_near(sample.coords[:, ::-1]) > 0.95:
        sample.coords = np.ascontiguousarray(sample.coords[:, ::-1])
        read_options.note(
            f"{sample.name}: x and y were swapped in all {sample.size:,} rows, to agree with the frame.",
            code="axes_swapped",
        )
    else:
        read_options.note(
            f"{sample.name}: only {share:.0%} of the units lie among their own area's units in {frame.name}. "
            "Check that both files use the same area codes and coordinates.",
            code="locations_disagree",
        )


def _centres_and_standard_distances(frame: Units) -> tuple[Floats, Floats]:
    """Return each area's mean location, and the root mean squared distance of its units from there."""
    assert frame.area is not None and frame.coords is not None
    area = frame.area.index
    count = len(frame.area.levels)
    centres = mean_locations(frame.coords, area, count, frame.counts)
    squares = sum((frame.coords[:, axis] - centres[area, axis]) ** 2 for axis in range(2))
    located = np.isfinite(squares)
    units = located if frame.counts is None else np.where(located, frame.counts, 0)
    with np.errstate(invalid="ignore"):
        mean_squares = np.bincount(area, np.where(located, units * squares, 0), count) / np.bincount(area, units, count)
    return centres, np.sqrt(mean_squares)


def check_sizes(
    sample: Units, other: Units, areas: Sequence[str], n: Ints, sizes: Ints | Floats, *, is_frame: bool
) -> None:
    """Refuse areas with more sampled units, ``n``, than units."""
    exceeded = [f"{areas[j]} ({n[j]:,} sampled of {sizes[j]:,.12g})" for j in np.flatnonzero(n > sizes).tolist()]
    if not exceeded:
        return
    cause = (
        f"{sample.name} has more sampled units than {other.name} holds in {counted(len(exceeded), 'area')}: "
        f"{listing(exceeded, 5)}. Check that the files are the right way round and that no row is repeated."
    )
    if is_frame:
        raise AmbiguousInput(f"{cause} {DECLARE_UNSAMPLED}", "frame_excludes_sample")
    raise AmbiguousInput(f"{cause} The frame or N must count all of an area's units.")
