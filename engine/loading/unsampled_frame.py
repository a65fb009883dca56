"""A frame that lists only the unsampled units: completing one that is declared, and noticing one that is not."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from engine.arrays import Floats, Ints
from engine.errors import counted
from engine.loading.linking import DECLARE_UNSAMPLED, within_areas
from engine.loading.unit_ids import disagreements, frame_rows
from engine.loading.units import Units
from engine.readers.codes import Coded
from engine.readers.read_options import AmbiguousInput, ReadOptions, named

_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


def add_sample(sample: Units, frame: Units, read_options: ReadOptions) -> tuple[Units, Units]:
    """Return the sample, and the frame with the sampled units after its own. Each unit's id becomes its row there."""
    _refuse_sampled_ids(sample, frame)
    sample = within_areas(sample, frame, read_options)
    usable = ~sample.lacking(sample.gaps())
    if (frame.coords is None) != (sample.coords is None):
        read_options.note(
            f"Only one table has coordinates, so the units of {frame.name} sit at their area's centroid.",
            code="units_at_centroids",
        )
    sample.ids = pa.chunked_array([frame.size + np.cumsum(usable) - 1])
    whole = _stacked(frame, sample.kept(usable))
    whole.ids = pa.chunked_array([np.arange(whole.size)])
    read_options.note(
        f"{frame.name}: added the {counted(int(usable.sum()), 'sampled unit')}.", code="sample_added_to_frame"
    )
    return sample, whole


def _refuse_sampled_ids(sample: Units, frame: Units) -> None:
    """Refuse a frame that holds sampled units after all, as they would count twice."""
    if sample.ids is None or frame.ids is None:
        return
    rows, _ = frame_rows(sample, frame)
    found = rows >= 0
    if not found.any():
        return
    # Ids that mostly join different units are separate numberings, and show nothing.
    different = max(disagreements(sample.kept(found), frame, rows[found]).values(), default=0)
    if different < found.sum() / 2:
        raise AmbiguousInput(
            f"{frame.name} is declared to hold only unsampled units, but holds {int(found.sum()):,} ids of "
            f"{sample.name}. Remove those rows, or turn off {named('frame_excludes_sample')}.",
            "frame_excludes_sample",
        )


def _stacked(frame: Units, sample: Units) -> Units:
    no_region = Coded((), np.full(sample.size, -1))
    return Units(
        name=frame.name,
        size=frame.size + sample.size,
        numbers={name: _joined(values, sample.numbers[name]) for name, values in frame.numbers.items()},
        categories={name: _joined(coded, sample.categories[name]) for name, coded in frame.categories.items()},
        area=_joined(frame.area, sample.area),
        coords=_joined(frame.coords, sample.coords),
        y=_joined(frame.y, sample.y),
        counts=_joined(frame.counts, np.ones(sample.size)),
        persons=_joined(frame.persons, sample.persons),
        exposure=_joined(frame.exposure, sample.exposure),
        cluster=_joined(frame.cluster, sample.cluster),
        stratum=_joined(frame.stratum, sample.stratum),
        added_units=sample.size,
        region=_joined(frame.region, sample.region or no_region),
        aliases=sample.aliases | frame.aliases,
    )


def _joined(first: Any, second: Any) -> Any:
    """Return one column after the other, or None unless both tables have it."""
    if first is None or second is None:
        return None
    if not isinstance(first, Coded):
        return np.concatenate([first, second])
    shifted = np.where(second.index < 0, -1, second.index + len(first.levels))
    levels = first.levels + second.levels
    return Coded(levels, np.concatenate([first.index, shifted])).relabelled(levels)


def check_undeclared(sample: Units, frame: Units, area: Ints, sizes: Ints | Floats, read_options: ReadOptions) -> None:
    """Look for signs, in the weights and the covariates, that the frame lacks the sampled units."""
    n = np.bincount(area, minlength=len(sizes))
    sampled = n > 0
    if sample.weights is not None and sampled.sum() > 2:
        weight_totals = np.bincount(area, sample.weights, len(sizes))
        if (np.abs(weight_totals - sizes - n) < 0.25)[sampled].all():
            raise AmbiguousInput(
                f"In every area, the weights of {sample.name} add up to the units of {frame.name} plus the sampled "
                f"ones. {DECLARE_UNSAMPLED}",
                "frame_excludes_sample",
            )
    assert frame.area is not None
    matching = count_matching_rows(sample, frame, area, frame.area.index)
    if matching < sample.size / 2:
        read_options.note(
            f"{matching:,} of the {sample.size:,} sampled units have a row in {frame.name} with the same area and "
            f"values. It was taken to list the whole population all the same. {DECLARE_UNSAMPLED}",
            code="frame_may_exclude_sample",
        )


def count_matching_rows(sample: Units, frame: Units, sample_group: Ints, frame_group: Ints) -> int:
    """Count the sampled units that match a row of the frame in covariates, location and a group such as the area."""
    sample_columns = list(sample.numbers.values())
    frame_columns = [frame.numbers[name] for name in sample.numbers]
    if sample.coords is not None and frame.coords is not None:
        sample_columns.extend(sample.coords.T)
        frame_columns.extend(frame.coords.T)
    ours = _row_hashes(sample_group, sample_columns)
    theirs = _row_hashes(frame_group, frame_columns)
    # Arrow looks the many rows up among the few without sorting them.
    sampled = pc.is_in(pa.array(theirs), pa.array(ours)).to_numpy(zero_copy_only=False)
    return int(np.isin(ours, theirs[sampled]).sum())


def _row_hashes(area: Ints, columns: list[Floats]) -> Any:
    """Return a number for each row, equal for rows that are equal to single precision."""
    hashes = area.astype(np.uint64)
    with np.errstate(over="ignore"):
        for values in columns:
            hashes *= _HASH_MULTIPLIER
            hashes += values.astype(np.float32).view(np.uint32)
    return hashes
