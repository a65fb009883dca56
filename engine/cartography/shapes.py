"""Polygons for display only: simplified with no gaps, and placed on a web map whether or not they lie on Earth."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np
import shapely
from numpy.typing import ArrayLike, NDArray

from engine.arrays import Flags, Floats, Ints
from engine.cartography.hatching import marks
from engine.cartography.palettes import TEXTURES
from engine.data.study import Study
from engine.errors import InputError
from engine.spatial import projection

if TYPE_CHECKING:
    import pyproj

Geometries = NDArray[np.object_]

MOST_VERTICES = 40_000
_VERTICES_A_SHAPE = 16
"""Of very many shapes, each may keep so many, as a user zooms in on them."""
_CACHE: WeakKeyDictionary[Study, Shapes] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Shapes:
    codes: tuple[str, ...]
    names: tuple[str, ...]
    area_count: int
    """The shapes after the first so many are spare polygons, which hold no unit."""
    geometries: Geometries
    """In the projected system; None for an area with no polygon."""
    crs: str | None
    extent: tuple[float, ...]
    """The projected bounds."""

    @property
    def on_earth(self) -> bool:
        return self.crs is not None

    @property
    def painting_order(self) -> Ints:
        """The shapes from the bottom up: spare polygons first, so that the areas lie on top and take the clicks."""
        return np.roll(np.arange(len(self.codes)), -self.area_count)

    @cached_property
    def bounds(self) -> tuple[float, ...]:
        """West, south, east and north on the web map."""
        points = shapely.get_coordinates(self.geometries)
        screen = self.to_screen(points if len(points) else shapely.get_coordinates(shapely.box(*self.extent)))
        return (*screen.min(axis=0).tolist(), *screen.max(axis=0).tolist())

    @cached_property
    def region(self) -> shapely.Geometry:
        """The outline of all shapes together."""
        return shapely.union_all(shapely.make_valid(self.geometries))

    @cached_property
    def north_up(self) -> Shapes:
        """The same shapes for print: in metres, with north at the top and distances true at the middle.

        The projection is Lambert's azimuthal equal-area, centred on the shapes. A plain plane stays as it is.
        """
        if self.crs is None:
            return self
        middle = np.reshape(self.extent, (2, 2)).mean(axis=0)
        local = projection.local_system(self.to_screen(middle)).to_wkt()
        geometries = self.projected(self.geometries, local)
        points = shapely.get_coordinates(geometries)
        if not len(points):
            points = shapely.get_coordinates(self.projected([shapely.box(*self.extent)], local))
        return replace(self, geometries=geometries, crs=local, extent=_extent(points))

    def projected(self, geometries: Sequence[Any] | Geometries, crs: str | None) -> Geometries:
        """Return geometries of this system in another. Long edges get more vertices, so that they bend alike."""
        geometries = _geometry_array(geometries)
        if crs == self.crs:
            return geometries
        import pyproj

        side = np.ptp(np.reshape(self.extent, (2, 2)), axis=0).max()
        transformer = pyproj.Transformer.from_crs(self.crs, crs, always_xy=True)
        dense = shapely.segmentize(geometries, side / 100 or 1.0)
        return shapely.transform(dense, lambda xy: np.column_stack(transformer.transform(*xy.T.tolist())))

    def to_screen(self, points: ArrayLike) -> Floats:
        """Return longitude and latitude, unbroken at the antimeridian. A plane is laid on a degree at the equator."""
        xy = np.asarray(points, dtype=float).reshape(-1, 2)
        low, high = np.reshape(self.extent, (2, 2))
        if self.crs is None:
            return ((xy - (low + high) / 2) / ((high - low).max() or 1.0)).round(5)
        middle, _ = self._transformer.transform(*((low + high) / 2))
        lon, lat = np.array(self._transformer.transform(xy[:, 0].tolist(), xy[:, 1].tolist()))
        return np.column_stack([(lon - middle + 180) % 360 - 180 + middle, lat]).round(6)

    def strokes(self, texture: str, where: Flags) -> Floats:
        """Return (s, 2, 2) line segments that fill the chosen shapes with a texture. A dot is a very short one."""
        return marks(self.geometries[where], self.extent, TEXTURES[texture].pattern)

    def strokes_in(self, texture: str, geometry: shapely.Geometry) -> Floats:
        """Return the segments that fill any geometry of this system with a texture."""
        parts, _ = single_parts([geometry], shapely.GeometryType.POLYGON)
        return marks(parts, self.extent, TEXTURES[texture].pattern)

    @cached_property
    def _transformer(self) -> pyproj.Transformer:
        import pyproj

        return pyproj.Transformer.from_crs(self.crs, 4326, always_xy=True)


def shapes(study: Study) -> Shapes:
    """Return the study's areas, then its spare polygons. They are prepared once for each study."""
    if study not in _CACHE:
        spare = {} if study.spare_polygons is None else study.spare_polygons
        spare_codes = tuple(str(code) for code, _ in spare.items())
        own = [None] * len(study.areas) if study.polygons is None else list(study.polygons)
        geometries = simplified([*own, *_outside([shape for _, shape in spare.items()], own)])
        vertices = shapely.get_coordinates(geometries)
        _CACHE[study] = Shapes(
            codes=study.areas + spare_codes,
            names=(study.names or study.areas) + spare_codes,
            area_count=len(study.areas),
            geometries=geometries,
            crs=study.crs,
            extent=_extent(vertices if len(vertices) else unit_locations(study)),
        )
    return _CACHE[study]


def _outside(spare: Sequence[Any], areas: Sequence[Any]) -> Geometries:
    """Return what lies outside the areas of each spare polygon, so that no way of drawing can put it over them."""
    remains = _geometry_array(spare)
    if not len(remains):
        return remains
    tree = shapely.STRtree(_geometry_array(areas))
    for row, polygon in enumerate(remains):
        near = tree.geometries[tree.query(polygon)]
        overlapped = near[shapely.relate_pattern(polygon, near, "2********")]
        if len(overlapped):
            remains[row] = shapely.make_valid(polygon) - shapely.union_all(shapely.make_valid(overlapped))
    return remains


def _geometry_array(geometries: Sequence[Any] | Geometries) -> Geometries:
    return np.fromiter(geometries, dtype=object, count=len(geometries))


def label_places(geometries: Geometries) -> tuple[Floats, Floats]:
    """Return where each shape's name goes, and the side of a square as large as its largest part, or 0 with no part.

    The place is that part's centroid or, where that lies outside it or near its edge, the point furthest within.
    """
    parts, owner = single_parts(geometries, shapely.GeometryType.POLYGON)
    order = np.argsort(-shapely.area(parts), kind="stable")
    owner, first = np.unique(owner[order], return_index=True)
    largest = parts[order[first]]
    points = shapely.centroid(largest)
    side = np.sqrt(shapely.area(largest))
    is_near_edge = shapely.distance(points, shapely.boundary(largest)) < side / 4
    is_moved = (side > 0) & (is_near_edge | ~shapely.contains_xy(largest, *shapely.get_coordinates(points).T))
    points[is_moved] = shapely.get_point(shapely.maximum_inscribed_circle(largest[is_moved], side[is_moved] / 20), 0)
    places = np.full((len(geometries), 2), np.nan)
    sides = np.zeros(len(geometries))
    places[owner] = shapely.get_coordinates(points)
    sides[owner] = side
    return places, sides


def unit_locations(study: Study) -> Floats:
    known = [points for points in (study.sample.coords, study.centroids) if points is not None]
    return np.concatenate(known) if known else np.empty((0, 2))


def simplified(polygons: Sequence[Any], most: int | None = None) -> Geometries:
    """Keep about ``most`` vertices or fewer. Each border is simplified once, for the shapes on both sides."""
    result = _geometry_array(polygons)
    present = np.isin(shapely.get_dimensions(result), 2) & ~shapely.is_empty(result)
    result[~present] = None
    original = result[present]
    most = most or max(MOST_VERTICES, _VERTICES_A_SHAPE * len(original))
    if shapely.count_coordinates(original) <= max(most / 4, _VERTICES_A_SHAPE * len(original)):
        return result
    parts, owner = single_parts(original, shapely.GeometryType.POLYGON)
    coverage = shapely.multipolygons(parts, indices=owner)
    size = float(np.ptp(shapely.total_bounds(coverage).reshape(2, 2), axis=0).max())
    if not shapely.coverage_is_valid(coverage):
        coverage = shapely.coverage_clean(coverage, merge_strategy="min_area")
    covered = shapely.is_empty(coverage)
    typical_side = float(np.sqrt(np.median(shapely.area(original))))
    for tolerance in min(size / 3000, typical_side / 25 or np.inf) * 1.5 ** np.arange(12):
        coverage[~covered] = shapely.coverage_simplify(coverage[~covered], tolerance)
        if shapely.count_coordinates(coverage) <= most:
            break
    coverage[covered] = shapely.simplify(original[covered], tolerance)
    result[present] = coverage
    return result


def single_parts(geometries: Sequence[Any] | Geometries, kind: int) -> tuple[Geometries, Ints]:
    """Return the parts of one kind, from multi-part geometries and collections, and where each came from."""
    members, owner = shapely.get_parts(_geometry_array(geometries), return_index=True)
    parts, member = shapely.get_parts(members, return_index=True)
    keep = (shapely.get_type_id(parts) == kind) & ~shapely.is_empty(parts)
    return parts[keep], owner[member][keep]


def _extent(points: Floats) -> tuple[float, ...]:
    if not len(points):
        raise InputError("A map needs the areas' polygons. Add them with the data (--areas).")
    return (*points.min(axis=0).tolist(), *points.max(axis=0).tolist())
