"""Where units should lie, and so which coordinate system a file can be in."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from engine.arrays import Floats
from engine.errors import InputError, counted
from engine.readers.read_options import ReadOptions, ambiguous, named
from engine.spatial import projection
from engine.spatial.projection import LON_LAT, like_degrees, move_points, system, title

if TYPE_CHECKING:
    from pyproj import CRS

    from engine.readers.vectors import Layer
    from engine.spatial.projection import Shapes

PLAINLY = 0.8
"""The share of points that must lie on the polygons before a system or an order of axes is inferred."""


def is_planar(crs: object) -> bool:
    return isinstance(crs, str) and crs.strip().lower() == "planar"


def stated(name: object, setting: str) -> CRS | None:
    """The system that the user names."""
    if name is None or is_planar(name):
        return None
    if (crs := system(name)) is None:
        cause = f"'{str(name)[:60]}' is not a known geographic or projected coordinate system."
        raise ambiguous(cause, setting, f"to a code such as {LON_LAT}, or to planar")
    return crs


def probe(xy: Floats) -> Floats:
    """A few thousand of the known points, enough to judge where they lie."""
    known = np.flatnonzero(~np.isnan(xy[:, 0]))
    return xy[known[:: len(known) // 2000 + 1]]


def extent(xy: Floats) -> str:
    (west, south), (east, north) = xy.min(axis=0), xy.max(axis=0)
    return f"x from {west:.7g} to {east:.7g} and y from {south:.7g} to {north:.7g}"


def plausible(xy: Floats, crs: CRS) -> bool:
    in_kilometres = crs.is_projected and crs.axis_info[0].unit_conversion_factor > 10
    return in_kilometres or like_degrees(xy) == crs.is_geographic


@dataclass
class Extent:
    """Where points should lie: the bounding boxes of the polygons, or of the frame."""

    name: str
    boxes: Floats
    crs: CRS | None

    @classmethod
    def of(cls, layer: Layer, read_options: ReadOptions) -> Extent:
        """With the polygons' own system only where their extent bears it out."""
        import shapely

        ground = cls(layer.name, shapely.bounds(layer.shapes), None)
        crs = stated(read_options.areas_crs, "areas_crs") or (system(layer.crs) if layer.crs else None)
        if crs is None or plausible(ground.corners, crs):
            ground.crs = crs
        elif read_options.areas_crs:
            raise ground.unknown(f"{layer.name} cannot be in {title(crs)}")
        return ground

    @property
    def corners(self) -> Floats:
        return self.boxes.reshape(-1, 2)

    def holds(self, xy: Floats, source: CRS | None, own: CRS | None) -> float:
        """The share of points that lie on the ground, were they in ``source`` and the ground in ``own``."""
        xy = move_points(xy[:: len(xy) // 400 + 1], source, own)
        boxes, turns = self.boxes.copy(), [0]
        if own is not None and own.is_geographic:
            # A shape that is wider than half the world crosses the antimeridian.
            boxes[boxes[:, 2] - boxes[:, 0] > 180, ::2] = -180, 180
            turns += [360, -360]
        pad = 0.02 * np.ptp(self.corners, axis=0).min()
        west, south, east, north = (boxes + pad * np.array([-1, -1, 1, 1])).T
        inside = [
            any(((west <= x + turn) & (x + turn <= east) & (south <= y) & (y <= north)).any() for turn in turns)
            for x, y in xy
        ]
        return float(np.mean(inside))

    def unknown(self, cause: str) -> InputError:
        advice = "to the EPSG code of the projected system that they seem to be in, such as a UTM zone or national grid"
        if like_degrees(self.corners):
            advice = f"to {LON_LAT} if these are longitude and latitude, as they seem"
        cause = f"{cause}: it has {extent(self.corners)}."
        return ambiguous(cause, "areas_crs", f"{advice}, or {named('crs')} to planar for plain x and y")


def upright(layer: Layer, ground: Extent, read_options: ReadOptions) -> Layer:
    """Polygons whose latitudes pass the poles were written latitude first. The ground is turned with them."""
    import shapely

    x, y = np.abs(ground.corners).max(axis=0)
    if ground.crs is None or not ground.crs.is_geographic or y <= 90.001 or x > 90:
        return layer
    read_options.note(f"{layer.name}: longitude and latitude were swapped in {counted(len(layer.shapes), 'polygon')}.")
    ground.boxes = ground.boxes[:, [1, 0, 3, 2]]
    return replace(layer, shapes=shapely.transform(layer.shapes, lambda xy: xy[:, ::-1]))


def polygon_system(
    layer: Layer,
    ground: Extent,
    points: Sequence[tuple[Floats, CRS | None]],
    given: CRS | None,
    read_options: ReadOptions,
) -> CRS:
    """The polygons' system. Where they state none that is plausible, it is one that puts the points on them."""
    if ground.crs is not None:
        return ground.crs
    claimed = system(layer.crs) if layer.crs else None
    cause = f"{layer.name} cannot be in {title(claimed)}, as it claims" if claimed else (
        f"{layer.name} states no usable coordinate system (a shapefile has it in its .prj)"
    )  # fmt: skip
    for crs in (*(source for _, source in points), given, system(LON_LAT) if points else None):
        if crs is None or not plausible(ground.corners, crs):
            continue
        if all(max(ground.holds(way, source, crs) for way in (xy, xy[:, ::-1])) >= PLAINLY for xy, source in points):
            read_options.note(f"{cause}. {title(crs)} was assumed. If that is wrong, set {named('areas_crs')}.")
            return crs
    raise ground.unknown(cause)


def moved_layer(layer: Layer, own: CRS | None, target: CRS | None, read_options: ReadOptions) -> Shapes:
    import shapely

    if own is None or target is None or own == target:
        return layer.shapes
    try:
        shapes = projection.move_shapes(layer.shapes, own, target)
    except shapely.errors.GEOSException:
        shapes = None
    if shapes is None or not np.isfinite(shapely.get_coordinates(shapes)).all():
        cause = f"{layer.name} has shapes that cannot be moved from {title(own)} to the coordinates' system."
        raise ambiguous(cause, "areas_crs", "to their true system, or cut the layer to the study region")
    if own.name != target.name or own.is_geographic:
        read_options.note(
            f"{layer.name}: {counted(len(shapes), 'polygon')} moved from {title(own)} to the study's system."
        )
    return shapes


def elsewhere(name: str, xy: Floats, source: CRS | None, ground: Extent) -> InputError:
    cause = (
        f"The units of {name} lie nowhere near {ground.name}. They have {extent(xy)} "
        f"({title(source) if source else 'planar'}), against {extent(ground.corners)} "
        f"({title(ground.crs) if ground.crs else 'planar'})."
    )
    for factor, hint in ((0.3048, "be in feet"), (1 / 0.3048, "be in metres, not feet"), (1000, "be in kilometres")):
        if not (source and source.is_geographic) and ground.holds(xy * factor, source, ground.crs) >= PLAINLY:
            cause += f" The coordinates seem to {hint}."
    return ambiguous(
        cause, "crs", f"to the true system of the coordinates, or {named('areas_crs')} to that of the polygons"
    )
