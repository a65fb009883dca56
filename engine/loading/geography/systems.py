"""Which coordinate system each table and the polygons are in, where a file or the user leaves it open."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from engine.arrays import Floats
from engine.errors import InputError, counted
from engine.loading.geography.extent import Extent, coordinate_ranges, plausible, thinned
from engine.loading.units import Units
from engine.readers.read_options import ReadOptions, ambiguous, named
from engine.spatial.external_files import names_a_file
from engine.spatial.projection import LON_LAT, length_unit, like_degrees, move_shapes, system, title

if TYPE_CHECKING:
    from pyproj import CRS

    from engine.readers.vectors import Layer
    from engine.spatial.projection import Shapes

LONGITUDE = re.compile(r"(?:^|[^a-z])(?:lon|lng|long|longitud\w*)(?:$|[^a-z])", re.IGNORECASE)
LATITUDE = re.compile(r"(?:^|[^a-z])(?:lat|latitud\w*)(?:$|[^a-z])", re.IGNORECASE)
_IF_DEGREES = f"to {LON_LAT} for longitude and latitude, or to planar for plain x and y"


def is_planar(crs: object) -> bool:
    return isinstance(crs, str) and crs.strip().lower() == "planar"


def system_text(crs: CRS) -> str:
    """Return a system as it was stated, but by its EPSG code in place of the JSON that GeoParquet holds."""
    code = crs.to_epsg(min_confidence=100) if crs.srs.lstrip().startswith("{") else None
    return f"EPSG:{code}" if code else crs.srs


def given_system(name: object, setting: str) -> CRS | None:
    """Return the system that the user names in a setting, or None for no name or a plain plane."""
    if name is None or is_planar(name):
        return None
    if names_a_file(name):
        cause = f"'{str(name)[:60]}' is not a known coordinate system: it names a file, which is never opened."
        raise ambiguous(cause, setting, "to an EPSG code, or to a definition without the grid or init file")
    crs = system(name)
    if crs is None:
        cause = f"'{str(name)[:60]}' is not a known geographic or projected coordinate system."
        raise ambiguous(cause, setting, f"to a code such as {LON_LAT}, or to planar")
    return crs


def table_system(
    units: Units, given: CRS | None, polygons: Extent | None, columns: Sequence[str], read_options: ReadOptions
) -> CRS | None:
    """Return the system of a table's coordinates: its own, the user's, or one that is inferred with a note."""
    assert units.coords is not None
    xy = thinned(units.coords)
    own = system(units.crs) if units.crs else None
    if own is not None and plausible(xy, own):
        return own
    if given is not None:
        if plausible(xy, given):
            return given
        cause = f"{units.name} has {coordinate_ranges(xy)}, which cannot be in {title(given)}"
        if given.is_geographic:
            raise ambiguous(f"{cause}, as those are not degrees.", "crs", "to their projected system, or to planar")
        raise ambiguous(f"{cause}: they look like degrees, not {length_unit(given)}.", "crs", _IF_DEGREES)
    cause = f"No coordinate system was given for {units.name}, which has {coordinate_ranges(xy)}."
    if polygons is not None:
        return _system_from_polygons(xy, polygons, cause, read_options)
    if not like_degrees(xy):
        read_options.note(
            f"No coordinate system was given, so the coordinates were taken as plain x and y. {named('crs')} sets one.",
            code="planar_assumed",
        )
        return None
    if any(map(LONGITUDE.search, columns)) and any(map(LATITUDE.search, columns)):
        read_options.note(
            f"No coordinate system was given. {' and '.join(columns)} were taken for degrees ({LON_LAT}). "
            f"If they are plain x and y, set {named('crs')} to planar.",
            code="crs_assumed",
        )
        return system(LON_LAT)
    raise ambiguous(f"{cause} These may or may not be degrees.", "crs", _IF_DEGREES)


def _system_from_polygons(xy: Floats, polygons: Extent, cause: str, read_options: ReadOptions) -> CRS:
    if polygons.crs is None:
        advice = _IF_DEGREES if like_degrees(xy) else "to the EPSG code of their projected system, or to planar"
        cause += f" {polygons.name} states none that fits either (a shapefile has it in its .prj)."
        raise ambiguous(cause, "crs", advice)
    for crs in (polygons.crs, system(LON_LAT)):
        if crs is not None and plausible(xy, crs) and polygons.fits(xy, crs, polygons.crs):
            read_options.note(
                f"No coordinate system was given. {title(crs)} was assumed, as it puts the units on the polygons. "
                f"If that is wrong, set {named('crs')}: planar means plain x and y.",
                code="crs_assumed",
            )
            return crs
    cause += f" They do not fit the polygons' {title(polygons.crs)}."
    raise ambiguous(cause, "crs", "to their EPSG code, or to planar")


def polygon_extent(layer: Layer, read_options: ReadOptions) -> Extent:
    """Return the polygons' bounding boxes, with their stated system only where the numbers bear it out."""
    import shapely

    extent = Extent(layer.name, shapely.bounds(layer.shapes), None)
    crs = given_system(read_options.areas_crs, "areas_crs")
    if crs is None and layer.crs:
        crs = system(layer.crs)
    if crs is None or plausible(extent.corners, crs):
        return replace(extent, crs=crs)
    if read_options.areas_crs:
        raise _unknown_polygon_system(f"{layer.name} cannot be in {title(crs)}", extent)
    return extent


def polygon_system(
    layer: Layer,
    extent: Extent,
    points: Sequence[tuple[Floats, CRS | None]],
    given: CRS | None,
    read_options: ReadOptions,
) -> CRS:
    """Return the polygons' system. Where they state none that is plausible, it is one that puts the points on them."""
    if extent.crs is not None:
        return extent.crs
    claimed = system(layer.crs) if layer.crs else None
    if claimed:
        cause = f"{layer.name} cannot be in {title(claimed)}, as it claims"
    elif layer.crs and names_a_file(layer.crs):
        cause = f"{layer.name} states a coordinate system that names a file, which is never opened"
    else:
        cause = f"{layer.name} states no usable coordinate system (a shapefile has it in its .prj)"
    candidates = [*(source for _, source in points), given]
    if points:
        candidates.append(system(LON_LAT))
    for crs in candidates:
        if crs is None or not plausible(extent.corners, crs):
            continue
        if all(extent.fits(xy, source, crs) for xy, source in points):
            read_options.note(
                f"{cause}. {title(crs)} was assumed. If that is wrong, set {named('areas_crs')}.",
                code="polygon_crs_assumed",
            )
            return crs
    raise _unknown_polygon_system(cause, extent)


def _unknown_polygon_system(cause: str, extent: Extent) -> InputError:
    advice = "to the EPSG code of the projected system that they seem to be in, such as a UTM zone or national grid"
    if like_degrees(extent.corners):
        advice = f"to {LON_LAT} if these are longitude and latitude, as they seem"
    return ambiguous(
        f"{cause}: it has {coordinate_ranges(extent.corners)}.",
        "areas_crs",
        f"{advice}, or {named('crs')} to planar for plain x and y",
    )


def projected_polygons(layer: Layer, own: CRS | None, target: CRS | None, read_options: ReadOptions) -> Shapes:
    """Return the layer's shapes in the study's system."""
    import shapely

    if own is None or target is None or own == target:
        return layer.shapes
    try:
        shapes = move_shapes(layer.shapes, own, target)
    except shapely.errors.GEOSException:
        shapes = None
    if shapes is None or not np.isfinite(shapely.get_coordinates(shapes)).all():
        cause = f"{layer.name} has shapes that cannot be moved from {title(own)} to the coordinates' system."
        raise ambiguous(cause, "areas_crs", "to their true system, or cut the layer to the study region")
    if own.name != target.name or own.is_geographic:
        read_options.note(
            f"{layer.name}: {counted(len(shapes), 'polygon')} moved from {title(own)} to the study's system.",
            code="polygons_projected",
        )
    return shapes
