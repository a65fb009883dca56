"""Units that have an area but no location of their own. They are kept, at their area's centroid."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from engine.arrays import Floats, Ints
from engine.data.study import Frame, Sample, Study
from engine.errors import counted, listing
from engine.loading.geography.centroids import mean_locations
from engine.readers.read_options import ReadOptions


def with_every_unit_located(study: Study, sample_name: str, frame_name: str, read_options: ReadOptions) -> Study:
    """Return the study with no missing coordinate. A sampled unit that is linked takes its location in the frame."""
    sample = _with_frames_locations(study, sample_name, read_options)
    sample = replace(sample, coords=_completed(sample_name, sample, study, read_options))
    frame = study.frame
    if frame:
        frame = replace(frame, coords=_completed(frame_name, frame, study, read_options))
    return replace(study, sample=sample, frame=frame)


def _with_frames_locations(study: Study, name: str, read_options: ReadOptions) -> Sample:
    sample = study.sample
    if sample.coords is None or sample.frame_row is None or study.frame is None or study.frame.coords is None:
        return sample
    in_frame = study.frame.coords[sample.frame_row]
    found = np.isnan(sample.coords[:, 0]) & ~np.isnan(in_frame[:, 0])
    if not found.any():
        return sample
    read_options.note(
        f"{name}: {counted(int(found.sum()), 'unit')} with no location took the one in the frame.",
        code="locations_from_frame",
        areas=_codes(study, sample.area[found]),
    )
    return replace(sample, coords=np.where(found[:, None], in_frame, sample.coords))


def _completed(name: str, units: Sample | Frame, study: Study, read_options: ReadOptions) -> Floats | None:
    """Return a table's coordinates with centroids in the gaps, or None where some gap has no centroid."""
    if units.coords is None:
        return None
    unlocated = np.isnan(units.coords[:, 0])
    if not unlocated.any():
        return units.coords
    centroids = study.centroids
    if centroids is None:
        counts = units.counts if isinstance(units, Frame) else None
        centroids = mean_locations(units.coords, units.area, len(study.areas), counts)
    area = units.area[unlocated]
    nowhere = _codes(study, area[np.isnan(centroids[area, 0])])
    if nowhere:
        read_options.note(
            f"{name}: no unit has a location in {counted(len(nowhere), 'area')}: {listing(nowhere)}. All units were "
            "kept, and the table's coordinates were not used. Give polygons, or locations in those areas.",
            code="coordinates_not_used",
            areas=nowhere,
        )
        return None
    read_options.note(
        f"{name}: {counted(len(area), 'row')} with no location kept, at the area's centroid.",
        code="unlocated_units_at_centroids",
        areas=_codes(study, area),
    )
    units.coords[unlocated] = centroids[area]
    return units.coords


def _codes(study: Study, area: Ints) -> list[str]:
    return [study.areas[j] for j in np.unique(area)]
