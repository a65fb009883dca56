"""A location for each area, and for units that have none of their own."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from engine.arrays import Floats, Ints
from engine.data.study import Study
from engine.loading.units import Units
from engine.messages import marked_areas
from engine.readers.read_options import ReadOptions

if TYPE_CHECKING:
    from geopandas import GeoSeries


def mean_locations(xy: Floats, area: Ints, count: int, weights: Floats | None = None) -> Floats:
    """Return the mean of the known locations in each of ``count`` areas, and NaN for an area with none.

    ``weights`` are the numbers of units that the rows stand for.
    """
    unknown = np.isnan(xy[:, 0])
    if unknown.any():
        return mean_locations(xy[~unknown], area[~unknown], count, None if weights is None else weights[~unknown])
    sums = [np.bincount(area, axis if weights is None else axis * weights, count) for axis in xy.T]
    with np.errstate(invalid="ignore"):
        return np.column_stack(sums) / np.bincount(area, weights, count)[:, None]


def polygon_centroids(polygons: GeoSeries) -> Floats:
    import shapely

    points = shapely.centroid(polygons.to_numpy())
    return np.column_stack([shapely.get_x(points), shapely.get_y(points)])


def with_centroids(study: Study, sample: Units, other: Units | None, read_options: ReadOptions) -> Study:
    """Return the study with a location for every area and every sampled unit, from the best source that there is."""
    centroids = _area_centroids(study, sample, other, read_options)
    coords = sample.coords
    frame = study.frame
    if coords is None and frame and frame.coords is not None and study.sample.frame_row is not None:
        coords = frame.coords[study.sample.frame_row]
        read_options.note(
            f"{sample.name} has no coordinates, so those of its {sample.size:,} units in the frame were used.",
            code="locations_from_frame",
        )
    elif coords is None and centroids is not None:
        coords = centroids[study.sample.area]
        if not study.is_area_level:
            _note_at_centroids(sample, read_options)
    if other and frame and frame.coords is None and centroids is not None:
        _note_at_centroids(other, read_options)
    return replace(study, centroids=centroids, sample=replace(study.sample, coords=coords))


def _note_at_centroids(units: Units, read_options: ReadOptions) -> None:
    read_options.note(
        f"{units.name} has no coordinates, so its {units.size:,} units sit at their area's centroid.",
        code="units_at_centroids",
    )


def _area_centroids(study: Study, sample: Units, other: Units | None, read_options: ReadOptions) -> Floats | None:
    """Return each area's location from the first of the area means, polygons, frame and sample that has one."""
    count = len(study.areas)
    sources: list[Floats] = []
    if study.polygons is not None:
        sources.append(polygon_centroids(study.polygons))
    if other and other.area and other.coords is not None:
        locations = mean_locations(other.coords, other.area.index, count, study.frame.counts if study.frame else None)
        sources = [*sources, locations] if study.means is None else [locations, *sources]
    if sample.coords is not None:
        sources.append(mean_locations(sample.coords, study.sample.area, count))
    if not sources:
        return None
    centroids = np.full((count, 2), np.nan)
    for locations in sources:
        centroids = np.where(np.isnan(centroids), locations, centroids)
    unlocated = np.isnan(centroids).any(axis=1)
    if not unlocated.any():
        return centroids
    read_options.note(
        "Some areas have neither a polygon nor coordinates, so the models that use locations cannot predict there. "
        "Give polygons for all areas.",
        code="areas_without_location",
        areas=marked_areas(study.areas, unlocated),
    )
    return None
