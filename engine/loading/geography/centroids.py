"""A location for each area, and for units that have none of their own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from engine.arrays import Floats, Ints
from engine.data.study import Study
from engine.loading.units import Units
from engine.readers.read_options import ReadOptions

if TYPE_CHECKING:
    pass


def mean_locations(xy: Floats, area: Ints, count: int) -> Floats:
    """The mean location of each area's units; NaN for an area with none."""
    with np.errstate(invalid="ignore"):
        return (
            np.column_stack([np.bincount(area, axis, count) for axis in xy.T])
            / np.bincount(area, minlength=count)[:, None]
        )


def polygon_centroids(polygons: Any) -> Floats:
    import shapely

    points = shapely.centroid(polygons.to_numpy())
    return np.column_stack([shapely.get_x(points), shapely.get_y(points)])


def first_known(places: Sequence[Floats]) -> Floats | None:
    """Each area's place from the first source that has one, or None if some area has none."""
    if not places:
        return None
    known = places[0].copy()
    for other in places[1:]:
        known = np.where(np.isnan(known), other, known)
    return None if np.isnan(known).any() else known


def with_centroids(study: Study, sample: Units, other: Units | None, read_options: ReadOptions) -> Study:
    """A place for every area and every sampled unit, from the best source that there is."""
    places: list[Floats] = [] if study.polygons is None else [polygon_centroids(study.polygons)]
    for units in (other, sample):
        if units and units.area and units.coords is not None:
            area: Ints = study.sample.area if units is sample else units.area.index
            given = units is other and study.means is not None
            places.insert(0 if given else len(places), mean_locations(units.coords, area, len(study.areas)))
    centroids, coords, frame = first_known(places), sample.coords, study.frame
    if places and centroids is None:
        read_options.note(
            "Some areas have neither a polygon nor coordinates, so the models that use locations cannot predict there. "
            "Give polygons for all areas."
        )
    if coords is None and frame and frame.coords is not None and study.sample.frame_row is not None:
        coords = frame.coords[study.sample.frame_row]
        read_options.note(
            f"{sample.name} has no coordinates, so those of its {sample.size:,} units in the frame were used."
        )
    elif coords is None and centroids is not None:
        coords = centroids[study.sample.area]
        read_options.note(
            f"{sample.name} has no coordinates, so its {sample.size:,} units sit at their area's centroid."
        )
    if other and frame and frame.coords is None and centroids is not None:
        read_options.note(f"{other.name} has no coordinates, so its {other.size:,} units sit at their area's centroid.")
    return replace(study, centroids=centroids, sample=replace(study.sample, coords=coords))
