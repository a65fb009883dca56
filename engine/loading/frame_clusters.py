"""The frame's clusters, where its codes mean what the sample's do."""

from __future__ import annotations

import numpy as np

from engine.arrays import Ints
from engine.data.study import Study
from engine.errors import counted
from engine.loading.groupings import crossed, one_row_each, reach
from engine.loading.units import Units
from engine.loading.unsampled_frame import count_matching_rows
from engine.readers.codes import Coded
from engine.readers.read_options import ReadOptions

_AGREEMENT = 0.9
"""The share of clusters or units that must agree. The rest may have lost their rows, or lie on a border."""


def frame_clusters(
    study: Study, sample: Units, frame: Units, read_options: ReadOptions, *, restarts_in_strata: bool
) -> Ints | None:
    """Return the cluster of each sampled unit and then of each row of the frame, or None with a note of the reason."""
    assert sample.cluster is not None
    if frame.cluster is None:
        note_frame_unused(f"{frame.name} has no usable cluster column.", read_options, "frame_without_clusters")
        return None
    cluster = _in_both(sample.cluster, frame.cluster)
    if sample.stratum and frame.stratum:
        stratum = _in_both(sample.stratum, frame.stratum)
        restarts_in_frame = (reach(cluster[sample.size :], stratum[sample.size :]) > 1).any()
        if restarts_in_strata or restarts_in_frame:
            cluster = crossed(stratum, cluster)
    elif restarts_in_strata:
        note_frame_unused(f"Cluster codes restart in each stratum, and {frame.name} has no strata.", read_options)
        return None
    fault = _disagreement(study, sample, frame, cluster)
    if fault:
        note_frame_unused(f"The cluster codes of {frame.name} were not used, as {fault}.", read_options)
        return None
    unknown = cluster[sample.size :] < 0
    if unknown.any():
        read_options.note(
            f"{frame.name}: the cluster is missing in {counted(int(unknown.sum()), 'row')}. Those units get no "
            "sampled cluster's effect.",
            code="frame_clusters_missing",
            areas=frame.areas_of(unknown),
        )
    return cluster


def note_frame_unused(cause: str, read_options: ReadOptions, code: str = "frame_clusters_unused") -> None:
    """Say why the frame's units are in no known cluster, and what follows from that."""
    read_options.note(f"{cause} A sampled cluster's effect applies to its sampled units only.", code=code)


def _in_both(ours: Coded, theirs: Coded) -> Ints:
    levels = list(dict.fromkeys([*ours.levels, *theirs.levels]))
    return np.concatenate([coded.positions(coded.levels, levels) for coded in (ours, theirs)]).astype(np.int64)


def _disagreement(study: Study, sample: Units, frame: Units, cluster: Ints) -> str | None:
    """Return what shows that the two tables' codes mean different things, if anything does."""
    assert study.frame is not None
    segment = crossed(np.concatenate([study.sample.area, study.frame.area]), cluster)
    ours = segment[: sample.size]
    theirs = segment[sample.size :]
    # Sampled units that were added to the frame agree with themselves, and show nothing.
    listed = slice(frame.size - frame.added_units)
    sampled = np.unique(ours)
    found = np.isin(sampled, theirs[listed])
    expected = len(sampled)
    if frame.added_units:
        # A cluster whose units are all sampled has no row left.
        has_rows = np.isin(cluster[one_row_each(segment)[sampled]], cluster[sample.size :][listed])
        expected = max(int(has_rows.sum()), 1)
    if found.sum() < _AGREEMENT * expected:
        return f"only {int(found.sum()):,} of the {len(sampled):,} sampled clusters are there in the same area"
    if frame.added_units:
        return None
    known = theirs >= 0
    sizes = np.bincount(theirs[known], None if frame.counts is None else frame.counts[known], segment.max() + 1)
    overfull = int((np.bincount(ours)[sampled] > np.ceil(sizes[sampled])).sum())
    if overfull > (1 - _AGREEMENT) * len(sampled):
        return f"{overfull:,} of the {len(sampled):,} sampled clusters have fewer units there than in the sample"
    if study.sample.frame_row is not None:
        traced = sample.size
        agreeing = int((theirs[study.sample.frame_row] == ours).sum())
    else:
        traced = count_matching_rows(sample, frame, study.sample.area, study.frame.area)
        agreeing = count_matching_rows(sample, frame, ours, theirs)
    if traced >= sample.size / 2 and agreeing < _AGREEMENT * traced:
        return f"{traced - agreeing:,} of the {sample.size:,} sampled units have another cluster there"
    return None
