"""Bringing every table's coordinates and the polygons into one projected system."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from engine.arrays import Floats
from engine.errors import InputError, counted
from engine.io.settlers import Settings, named, unsettled
from engine.io.units import Units
from engine.spatial import projection
from engine.spatial.projection import LON_LAT, like_degrees, move_points, system, title

if TYPE_CHECKING:
    from pyproj import CRS

    from engine.io.vectors import Layer
    from engine.spatial.projection import Shapes

LONGITUDE = re.compile(r"(?:^|[^a-z])(?:lon|lng|long|longitud\w*)(?:$|[^a-z])", re.IGNORECASE)
LATITUDE = re.compile(r"(?:^|[^a-z])(?:lat|latitud\w*)(?:$|[^a-z])", re.IGNORECASE)
_PLAINLY = 0.8
"""The share of points that must lie on the polygons before a system or an order of axes is inferred."""
_IN_DEGREES = f"to {LON_LAT} for longitude and latitude, or to planar for plain x and y"


def is_planar(crs: object) -> bool:
    return isinstance(crs, str) and crs.strip().lower() == "planar"


def stated(name: object, setting: str) -> CRS | None:
    """The system that the user names."""
    if name is None or is_planar(name):
        return None
    if (crs := system(name)) is None:
        cause = f"'{str(name)[:60]}' is not a known geographic or projected coordinate system."
        raise unsettled(cause, setting, f"to a code such as {LON_LAT}, or to planar")
    return crs


def probe(xy: Floats) -> Floats:
    """A few thousand of the known points, enough to judge where they lie."""
    known = np.flatnonzero(~np.isnan(xy[:, 0]))
    return xy[known[:: len(known) // 2000 + 1]]


def _extent(xy: Floats) -> str:
    (west, south), (east, north) = xy.min(axis=0), xy.max(axis=0)
    return f"x from {west:.7g} to {east:.7g} and y from {south:.7g} to {north:.7g}"


def plausible(xy: Floats, crs: CRS) -> bool:
    in_kilometres = crs.is_projected and crs.axis_info[0].unit_conversion_factor > 10
    return in_kilometres or like_degrees(xy) == crs.is_geographic


@dataclass
class Ground:
    """Where points should lie: the bounding boxes of the polygons, or of the frame."""

    name: str
    boxes: Floats
    crs: CRS | None

    @classmethod
    def of(cls, layer: Layer, settings: Settings) -> Ground:
        """With the polygons' own system only where their extent bears it out."""
        import shapely

        ground = cls(layer.name, shapely.bounds(layer.shapes), None)
        crs = stated(settings.areas_crs, "areas_crs") or (system(layer.crs) if layer.crs else None)
        if crs is None or plausible(ground.corners, crs):
            ground.crs = crs
        elif settings.areas_crs:
            raise ground.unknown(f"{layer.name} cannot be in {title(crs)}")
        return ground

    @property
    def corners(self) -> Floats:
        return self.boxes.reshape(-1, 2)

    def holds(self, xy: Floats, source: CRS | None, own: CRS | None) -> float:
        """The share of points that lie on the ground, were they in ``source`` and the ground in ``own``."""
        xy = move_points(xy[:: len(xy) // 400 + 1], source, own)
        pad = (
            0.02
            * np.ptp(self.corners, axis=0).max()
            * (own is None or not own.is_geographic or np.ptp(self.boxes[:, 0]) < 180)
        )
        turns = (0, 360, -360) if own is not None and own.is_geographic else (0,)
        west, south, east, north = (self.boxes + pad * np.array([-1, -1, 1, 1])).T
        inside = [
            any(((west <= x + turn) & (x + turn <= east) & (south <= y) & (y <= north)).any() for turn in turns)
            for x, y in xy
        ]
        return float(np.mean(inside))

    def unknown(self, cause: str) -> InputError:
        advice = (
            f"to {LON_LAT} if these are longitude and latitude, as they seem"
            if like_degrees(self.corners)
            else "to the EPSG code of the projected system that they seem to be in, such as a UTM zone or a national grid"
        )
        cause = f"{cause}: it has {_extent(self.corners)}."
        return unsettled(cause, "areas_crs", f"{advice}, or {named('crs')} to planar for plain x and y")


def locate(
    tables: Sequence[Units], layer: Layer | None, crs: object, names: Sequence[str], settings: Settings
) -> tuple[CRS | None, Shapes | None]:
    """Project the tables' coordinates in place. Gives the system, None for a plain plane, and the shapes in it."""
    located = [units for units in tables if units.coords is not None]
    planar = is_planar(crs) or (crs is None and is_planar(settings.areas_crs))
    given = stated(crs, "crs")
    for units in located:
        _blank_origin(units, settings)
    ground = Ground.of(layer, settings) if layer else None
    sources: list[CRS | None] = [None] * len(located)
    if not planar:
        sources = [_source(units, given, ground, names, settings) for units in located]
    if layer and ground:
        points = [
            (probe(units.coords), source)
            for units, source in zip(located, sources, strict=True)
            if units.coords is not None
        ]
        ground.crs = None if planar else polygon_system(layer, ground, points, given, settings)
    if planar and ground and located and all(units.area for units in located):
        # Codes tie these units to their polygons, which may be drawn in another plane: see geography.aligned.
        ground = None
    # The frame comes first, as the sample is checked against it where there are no polygons.
    for units, source in reversed(list(zip(located, sources, strict=True))):
        _orient(units, source, ground, names, settings)
        ground = ground or _frame_ground(units, source)
    own = ground.crs if layer and ground and not planar else None
    target = _target(located, sources, given, ground if layer else None, settings)
    for units, source in zip(located, sources, strict=True):
        assert units.coords is not None
        known = ~np.isnan(units.coords[:, 0])
        units.coords = move_points(units.coords, source, target)
        if (lost := known & np.isnan(units.coords[:, 0])).any():
            raise InputError(
                f"{units.name}: the location in data row {int(lost.argmax()) + 1:,} is not on Earth. Correct it."
            )
    return target, moved_layer(layer, own, target, settings) if layer else None


def moved_layer(layer: Layer, own: CRS | None, target: CRS | None, settings: Settings) -> Shapes:
    import shapely

    if own is None or target is None or own == target:
        return layer.shapes
    try:
        shapes = projection.move_shapes(layer.shapes, own, target)
    except shapely.errors.GEOSException:
        shapes = None
    if shapes is None or not np.isfinite(shapely.get_coordinates(shapes)).all():
        cause = f"{layer.name} has shapes that cannot be moved from {title(own)} to the coordinates' system."
        raise unsettled(cause, "areas_crs", "to their true system, or cut the layer to the study region")
    if own.name != target.name or own.is_geographic:
        settings.note(f"{layer.name}: {counted(len(shapes), 'polygon')} moved from {title(own)} to the study's system.")
    return shapes


def _blank_origin(units: Units, settings: Settings) -> None:
    """Read (0, 0) as missing where it lies far from all other points."""
    assert units.coords is not None
    origin = (units.coords[:, 0] == 0) & (units.coords[:, 1] == 0)
    if 0 < origin.sum() < units.size / 2 and len(rest := probe(units.coords[~origin])) > 2:
        if np.abs(rest).max(axis=1).min() > np.ptp(rest, axis=0).max():
            units.coords[origin] = np.nan
            settings.note(
                f"{units.name}: the location (0, 0) in {counted(int(origin.sum()), 'row')} was read as missing."
            )


def _source(
    units: Units, given: CRS | None, ground: Ground | None, names: Sequence[str], settings: Settings
) -> CRS | None:
    assert units.coords is not None
    xy = probe(units.coords)
    own = system(units.crs) if units.crs else None
    if own is not None and plausible(xy, own):
        return own
    if given is not None:
        if plausible(xy, given):
            return given
        cause = f"{units.name} has {_extent(xy)}, which cannot be in {title(given)}"
        if given.is_geographic:
            raise unsettled(f"{cause}, as those are not degrees.", "crs", "to their projected system, or to planar")
        raise unsettled(f"{cause}: they look like degrees, not {projection.length_unit(given)}.", "crs", _IN_DEGREES)
    cause = f"No coordinate system was given for {units.name}, which has {_extent(xy)}."
    if ground is not None and ground.crs is not None:
        for crs in (ground.crs, system(LON_LAT)):
            fits = crs is not None and plausible(xy, crs)
            if crs and fits and max(ground.holds(way, crs, ground.crs) for way in (xy, xy[:, ::-1])) >= _PLAINLY:
                settings.note(
                    f"No coordinate system was given. {title(crs)} was assumed, as it puts the units on the polygons. "
                    f"If that is wrong, set {named('crs')}: planar means plain x and y."
                )
                return crs
        raise unsettled(
            f"{cause} They do not fit the polygons' {title(ground.crs)}.", "crs", "to their EPSG code, or to planar"
        )
    if ground is not None:
        advice = _IN_DEGREES if like_degrees(xy) else "to the EPSG code of their projected system, or to planar"
        raise unsettled(
            f"{cause} {ground.name} states none that fits either (a shapefile has it in its .prj).", "crs", advice
        )
    if not like_degrees(xy):
        settings.note(
            f"No coordinate system was given, so the coordinates were taken as plain x and y. {named('crs')} sets one."
        )
        return None
    if any(map(LONGITUDE.search, names)) and any(map(LATITUDE.search, names)):
        settings.note(
            f"No coordinate system was given. {' and '.join(names)} were taken for degrees ({LON_LAT}). "
            f"If they are plain x and y, set {named('crs')} to planar."
        )
        return system(LON_LAT)
    raise unsettled(f"{cause} These may or may not be degrees.", "crs", _IN_DEGREES)


def polygon_system(
    layer: Layer, ground: Ground, points: Sequence[tuple[Floats, CRS | None]], given: CRS | None, settings: Settings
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
        if all(max(ground.holds(way, source, crs) for way in (xy, xy[:, ::-1])) >= _PLAINLY for xy, source in points):
            settings.note(f"{cause}. {title(crs)} was assumed. If that is wrong, set {named('areas_crs')}.")
            return crs
    raise ground.unknown(cause)


def _frame_ground(units: Units, source: CRS | None) -> Ground | None:
    assert units.coords is not None
    low, high = np.nanmin(units.coords, axis=0), np.nanmax(units.coords, axis=0)
    margin = (high - low).max() / 4
    return Ground(units.name, np.r_[low - margin, high + margin][None], source) if margin else None


def _orient(units: Units, source: CRS | None, ground: Ground | None, names: Sequence[str], settings: Settings) -> None:
    """Swap the axes where only that makes sense of them, and refuse points that lie elsewhere."""
    assert units.coords is not None
    xy, geographic = probe(units.coords), source is not None and source.is_geographic
    if ground is not None:
        straight, swapped = (ground.holds(way, source, ground.crs) for way in (xy, xy[:, ::-1]))
        if max(straight, swapped * (swapped >= _PLAINLY)) < 0.02:
            raise _elsewhere(units.name, xy, source, ground)
    else:
        straight, swapped = (float(not geographic or np.mean(np.abs(axis) <= 90)) for axis in (xy[:, 1], xy[:, 0]))
    by_name = (
        geographic and not units.crs and len(names) == 2 and LATITUDE.search(names[0]) and LONGITUDE.search(names[1])
    )
    if swapped >= _PLAINLY and (straight < 0.5 or (by_name and swapped >= straight)):
        units.coords = np.ascontiguousarray(units.coords[:, ::-1])
        axes = "longitude and latitude" if geographic else "x and y"
        settings.note(f"{units.name}: {axes} were swapped in all {units.size:,} rows, and have been put right.")
    if geographic and (off := (np.abs(units.coords) > (360, 90)).any(axis=1)).any():
        raise InputError(
            f"{units.name}: longitude or latitude is out of range in {counted(int(off.sum()), 'row')}, first in data row "
            f"{int(off.argmax()) + 1:,}. Correct it, or list what means missing in {named('missing')}."
        )


def _elsewhere(name: str, xy: Floats, source: CRS | None, ground: Ground) -> InputError:
    cause = (
        f"The units of {name} lie nowhere near {ground.name}. They have {_extent(xy)} "
        f"({title(source) if source else 'planar'}), against {_extent(ground.corners)} "
        f"({title(ground.crs) if ground.crs else 'planar'})."
    )
    for factor, hint in ((0.3048, "be in feet"), (1 / 0.3048, "be in metres, not feet"), (1000, "be in kilometres")):
        if not (source and source.is_geographic) and ground.holds(xy * factor, source, ground.crs) >= _PLAINLY:
            cause += f" The coordinates seem to {hint}."
    return unsettled(
        cause, "crs", f"to the true system of the coordinates, or {named('areas_crs')} to that of the polygons"
    )


def _target(
    located: Sequence[Units],
    sources: Sequence[CRS | None],
    given: CRS | None,
    ground: Ground | None,
    settings: Settings,
) -> CRS | None:
    systems = list(sources) or [ground.crs if ground else None]
    if None in systems:
        if any(systems):
            raise unsettled("Only one of the tables has a known coordinate system.", "crs", "to that of the other")
        return None
    for crs in (given, *reversed(systems)):
        if crs is not None and crs.is_projected:
            if crs.coordinate_operation and re.match("(Popular.*)?Mercator", crs.coordinate_operation.method_name):
                settings.note(f"{title(crs)} stretches distances away from the equator, and so a bandwidth too.")
            return crs
    places = [units.coords for units in located if units.coords is not None] or [
        ground.corners if ground else np.zeros((1, 2))
    ]
    degrees = np.concatenate([xy[~np.isnan(xy[:, 0])] for xy in places])
    settings.note(
        "Longitude and latitude were projected to metres (Lambert azimuthal equal-area, centred on the data)."
    )
    return projection.local_system(degrees)
