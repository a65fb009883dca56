"""Bringing every table's coordinates and the polygons into one projected system."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from engine.errors import InputError, counted
from engine.loading.geography.extent import (
    PLAINLY,
    Extent,
    elsewhere,
    extent,
    is_planar,
    moved_layer,
    plausible,
    polygon_system,
    probe,
    stated,
    upright,
)
from engine.loading.units import Units
from engine.readers.read_options import ReadOptions, ambiguous, named
from engine.spatial import projection
from engine.spatial.projection import LON_LAT, like_degrees, move_points, system, title

if TYPE_CHECKING:
    from pyproj import CRS

    from engine.readers.vectors import Layer
    from engine.spatial.projection import Shapes

LONGITUDE = re.compile(r"(?:^|[^a-z])(?:lon|lng|long|longitud\w*)(?:$|[^a-z])", re.IGNORECASE)
LATITUDE = re.compile(r"(?:^|[^a-z])(?:lat|latitud\w*)(?:$|[^a-z])", re.IGNORECASE)
_IN_DEGREES = f"to {LON_LAT} for longitude and latitude, or to planar for plain x and y"


def locate(
    tables: Sequence[Units], layer: Layer | None, crs: object, names: Sequence[str], read_options: ReadOptions
) -> tuple[CRS | None, Shapes | None]:
    """Project the tables' coordinates in place. Gives the system, None for a plain plane, and the shapes in it."""
    located = [units for units in tables if units.coords is not None]
    planar = is_planar(crs) or (crs is None and is_planar(read_options.areas_crs))
    given = stated(crs, "crs")
    for units in located:
        _blank_origin(units, read_options)
    ground = Extent.of(layer, read_options) if layer else None
    if layer and ground and not planar:
        layer = upright(layer, ground, read_options)
    sources: list[CRS | None] = [None] * len(located)
    if not planar:
        sources = [_source(units, given, ground, names, read_options) for units in located]
    if layer and ground:
        points = [
            (probe(units.coords), source)
            for units, source in zip(located, sources, strict=True)
            if units.coords is not None
        ]
        ground.crs = None if planar else polygon_system(layer, ground, points, given, read_options)
    if planar and ground and located and all(units.area for units in located):
        # Codes tie these units to their polygons, which may be drawn in another plane: see geography.aligned.
        ground = None
    # The frame comes first, as the sample is checked against it where there are no polygons.
    for units, source in reversed(list(zip(located, sources, strict=True))):
        _orient(units, source, ground, names, read_options, on_polygons=layer is not None)
        ground = ground or _frame_ground(units, source)
    own = ground.crs if layer and ground and not planar else None
    target = _target(located, sources, given, ground if layer else None, read_options)
    for units, source in zip(located, sources, strict=True):
        assert units.coords is not None
        known = ~np.isnan(units.coords[:, 0])
        units.coords = move_points(units.coords, source, target)
        if (lost := known & np.isnan(units.coords[:, 0])).any():
            raise InputError(
                f"{units.name}: the location in data row {int(lost.argmax()) + 1:,} is not on Earth. Correct it."
            )
        _note_strays(units, read_options)
    return target, moved_layer(layer, own, target, read_options) if layer else None


def _blank_origin(units: Units, read_options: ReadOptions) -> None:
    """Read (0, 0) as missing where it lies far from all other points."""
    assert units.coords is not None
    origin = (units.coords[:, 0] == 0) & (units.coords[:, 1] == 0)
    if not 0 < origin.sum() < units.size / 2:
        return
    rest = probe(units.coords[~origin])
    if len(rest) > 2 and np.abs(rest).max(axis=1).min() > np.ptp(np.quantile(rest, [0.05, 0.95], axis=0), axis=0).max():
        units.coords[origin] = np.nan
        read_options.note(
            f"{units.name}: the location (0, 0) in {counted(int(origin.sum()), 'row')} was read as missing."
        )


def _note_strays(units: Units, read_options: ReadOptions) -> None:
    """Caution about locations so far from the rest that they are likely to be slips."""
    assert units.coords is not None
    low, middle, high = np.quantile(probe(units.coords), [0.05, 0.5, 0.95], axis=0)
    reach = 10 * (high - low).max()
    far = (np.abs(units.coords[:, 0] - middle[0]) > reach) | (np.abs(units.coords[:, 1] - middle[1]) > reach)
    if reach and far.any():
        read_options.note(
            f"{units.name} has {counted(int(far.sum()), 'location')} very far from all others, the first in data row "
            f"{int(far.argmax()) + 1:,}. Check the coordinates."
        )


def _source(
    units: Units, given: CRS | None, ground: Extent | None, names: Sequence[str], read_options: ReadOptions
) -> CRS | None:
    assert units.coords is not None
    xy = probe(units.coords)
    own = system(units.crs) if units.crs else None
    if own is not None and plausible(xy, own):
        return own
    if given is not None:
        if plausible(xy, given):
            return given
        cause = f"{units.name} has {extent(xy)}, which cannot be in {title(given)}"
        if given.is_geographic:
            raise ambiguous(f"{cause}, as those are not degrees.", "crs", "to their projected system, or to planar")
        raise ambiguous(f"{cause}: they look like degrees, not {projection.length_unit(given)}.", "crs", _IN_DEGREES)
    cause = f"No coordinate system was given for {units.name}, which has {extent(xy)}."
    if ground is not None and ground.crs is not None:
        for crs in (ground.crs, system(LON_LAT)):
            fits = crs is not None and plausible(xy, crs)
            if crs and fits and max(ground.holds(way, crs, ground.crs) for way in (xy, xy[:, ::-1])) >= PLAINLY:
                read_options.note(
                    f"No coordinate system was given. {title(crs)} was assumed, as it puts the units on the polygons. "
                    f"If that is wrong, set {named('crs')}: planar means plain x and y."
                )
                return crs
        raise ambiguous(
            f"{cause} They do not fit the polygons' {title(ground.crs)}.", "crs", "to their EPSG code, or to planar"
        )
    if ground is not None:
        advice = _IN_DEGREES if like_degrees(xy) else "to the EPSG code of their projected system, or to planar"
        raise ambiguous(
            f"{cause} {ground.name} states none that fits either (a shapefile has it in its .prj).", "crs", advice
        )
    if not like_degrees(xy):
        read_options.note(
            f"No coordinate system was given, so the coordinates were taken as plain x and y. {named('crs')} sets one."
        )
        return None
    if any(map(LONGITUDE.search, names)) and any(map(LATITUDE.search, names)):
        read_options.note(
            f"No coordinate system was given. {' and '.join(names)} were taken for degrees ({LON_LAT}). "
            f"If they are plain x and y, set {named('crs')} to planar."
        )
        return system(LON_LAT)
    raise ambiguous(f"{cause} These may or may not be degrees.", "crs", _IN_DEGREES)


def _frame_ground(units: Units, source: CRS | None) -> Extent | None:
    assert units.coords is not None
    low, high = np.nanmin(units.coords, axis=0), np.nanmax(units.coords, axis=0)
    margin = (high - low).max() / 4
    return Extent(units.name, np.r_[low - margin, high + margin][None], source) if margin else None


def _orient(
    units: Units,
    source: CRS | None,
    ground: Extent | None,
    names: Sequence[str],
    read_options: ReadOptions,
    *,
    on_polygons: bool,
) -> None:
    """Swap the axes where only that makes sense of them, and refuse points that lie elsewhere."""
    assert units.coords is not None
    xy, geographic = probe(units.coords), source is not None and source.is_geographic
    if ground is not None:
        straight, swapped = (ground.holds(way, source, ground.crs) for way in (xy, xy[:, ::-1]))
        if max(straight, swapped * (swapped >= PLAINLY)) < 0.02:
            raise elsewhere(units.name, xy, source, ground)
    else:
        straight, swapped = (float(not geographic or np.mean(np.abs(axis) <= 90)) for axis in (xy[:, 1], xy[:, 0]))
    by_name = (
        geographic and not units.crs and len(names) == 2 and LATITUDE.search(names[0]) and LONGITUDE.search(names[1])
    )
    if swapped >= PLAINLY and (straight < 0.5 or (by_name and swapped >= straight)):
        if ground and geographic and not (on_polygons or by_name) and np.abs(xy[:, 1]).max() <= 90:
            raise InputError(
                f"Longitude and latitude are swapped in either {units.name} or {ground.name}, and nothing shows which. "
                f"Correct that file, or give {named('areas')}."
            )
        units.coords = np.ascontiguousarray(units.coords[:, ::-1])
        axes = "longitude and latitude" if geographic else "x and y"
        read_options.note(f"{units.name}: {axes} were swapped in all {units.size:,} rows, and have been put right.")
    if geographic and (off := (np.abs(units.coords) > (360, 90)).any(axis=1)).any():
        raise InputError(
            f"{units.name}: longitude or latitude is out of range in {counted(int(off.sum()), 'row')}, first in "
            f"data row {int(off.argmax()) + 1:,}. Correct it, or list what means missing in {named('missing')}."
        )


def _target(
    located: Sequence[Units],
    sources: Sequence[CRS | None],
    given: CRS | None,
    ground: Extent | None,
    read_options: ReadOptions,
) -> CRS | None:
    systems = list(sources) or [ground.crs if ground else None]
    if None in systems:
        if any(systems):
            raise ambiguous("Only one of the tables has a known coordinate system.", "crs", "to that of the other")
        return None
    for crs in (given, *reversed(systems)):
        if crs is not None and crs.is_projected:
            if crs.coordinate_operation and re.match("(Popular.*)?Mercator", crs.coordinate_operation.method_name):
                read_options.note(f"{title(crs)} stretches distances away from the equator, and so a bandwidth too.")
            return crs
    places = [units.coords[~np.isnan(units.coords[:, 0])] for units in located if units.coords is not None]
    degrees = np.concatenate(places) if places or ground is None else ground.corners
    read_options.note(
        "Longitude and latitude were projected to metres (Lambert azimuthal equal-area, centred on the data)."
    )
    return projection.local_system(degrees)
