"""Bringing every table's coordinates and the polygons into one projected system."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from engine.arrays import Floats
from engine.errors import InputError, counted
from engine.loading.geography.axes import orient_polygons, orient_units
from engine.loading.geography.extent import Extent, thinned
from engine.loading.geography.systems import (
    given_system,
    is_planar,
    polygon_extent,
    polygon_system,
    projected_polygons,
    table_system,
)
from engine.loading.units import Units
from engine.readers.read_options import ReadOptions, ambiguous
from engine.spatial.distortion import scale_factors
from engine.spatial.projection import local_system, move_points, title

if TYPE_CHECKING:
    from pyproj import CRS

    from engine.readers.vectors import Layer
    from engine.spatial.projection import Shapes

_TOLERABLE_DISTORTION = 0.05
"""National grids and the usual equal-area projections of continents keep distances within this share."""


def locate(
    tables: Sequence[Units], layer: Layer | None, crs: object, columns: Sequence[str], read_options: ReadOptions
) -> tuple[CRS | None, Shapes | None]:
    """Project the tables' coordinates in place.

    Returns the study's system, which is None for a plain plane, and the layer's shapes in that system.
    """
    located = [units for units in tables if units.coords is not None]
    planar = is_planar(crs) or (crs is None and is_planar(read_options.areas_crs))
    given = given_system(crs, "crs")
    for units in located:
        _read_origin_as_missing(units, read_options)
    polygons = polygon_extent(layer, read_options) if layer else None

    sources: list[CRS | None] = [None] * len(located)
    if not planar:
        if layer and polygons:
            layer, polygons = orient_polygons(layer, polygons, read_options)
        sources = [table_system(units, given, polygons, columns, read_options) for units in located]
    if layer and polygons:
        points = [(thinned(_coords(units)), source) for units, source in zip(located, sources, strict=True)]
        polygons.crs = None if planar else polygon_system(layer, polygons, points, given, read_options)

    # Where codes tie plain x and y to their polygons, those may be drawn in another plane, and are stretched later.
    extent = None if planar and all(units.area for units in located) else polygons
    # The frame comes first, as the sample is checked against it where there are no polygons.
    for units, source in reversed(list(zip(located, sources, strict=True))):
        orient_units(units, source, extent, columns, read_options, has_polygons=layer is not None)
        extent = extent or _extent_of_units(units, source)

    target = _study_system(located, sources, given, polygons, read_options)
    for units, source in zip(located, sources, strict=True):
        _project(units, source, target)
        _note_outliers(units, read_options)
    shapes = projected_polygons(layer, polygons.crs, target, read_options) if layer and polygons else None
    if target is not None and target in (given, *sources, polygons.crs if polygons else None):
        _note_distortion(_coords(located[-1]) if located else _corners(shapes), target, read_options)
    return target, shapes


def _corners(shapes: Shapes | None) -> Floats:
    import shapely

    return shapely.bounds(shapes).reshape(-1, 2)


def _note_distortion(xy: Floats, crs: CRS, read_options: ReadOptions) -> None:
    """Caution where the system's distances are not those on the ground. The system is used all the same."""
    factors = scale_factors(thinned(xy), crs)
    if np.isnan(factors).all():
        return
    least, most = np.nanquantile(factors, [0.01, 0.99])
    if max(1 - least, most - 1) > _TOLERABLE_DISTORTION:
        read_options.note(
            f"{title(crs)} distorts distances in this region: 1 km on the ground measures {least:.2f} to {most:.2f} km "
            "in it. Bandwidths and the weights of local models use the distorted distances. For true ones, give the "
            "locations as longitude and latitude, or in a local system such as a UTM zone.",
            code="distances_distorted",
        )


def _coords(units: Units) -> Floats:
    assert units.coords is not None
    return units.coords


def _read_origin_as_missing(units: Units, read_options: ReadOptions) -> None:
    """Read (0, 0) as missing where it lies far from all other points."""
    xy = _coords(units)
    at_origin = (xy[:, 0] == 0) & (xy[:, 1] == 0)
    if not 0 < at_origin.sum() < units.size / 2:
        return
    others = thinned(xy[~at_origin])
    if len(others) <= 2:
        return
    nearest = np.abs(others).max(axis=1).min()
    width = np.ptp(np.quantile(others, [0.05, 0.95], axis=0), axis=0).max()
    if nearest > width:
        xy[at_origin] = np.nan
        read_options.note(
            f"{units.name}: the location (0, 0) in {counted(int(at_origin.sum()), 'row')} was read as missing.",
            code="origin_read_as_missing",
        )


def _extent_of_units(units: Units, source: CRS | None) -> Extent | None:
    low = np.nanmin(_coords(units), axis=0)
    high = np.nanmax(_coords(units), axis=0)
    margin = (high - low).max() / 4
    return Extent(units.name, np.r_[low - margin, high + margin][None], source) if margin else None


def _study_system(
    located: Sequence[Units],
    sources: Sequence[CRS | None],
    given: CRS | None,
    polygons: Extent | None,
    read_options: ReadOptions,
) -> CRS | None:
    """Return the first projected system among the user's, the frame's and the sample's, or else a local one."""
    systems = list(sources) or [polygons.crs if polygons else None]
    if None in systems:
        if any(systems):
            raise ambiguous("Only one of the tables has a known coordinate system.", "crs", "to that of the other")
        return None
    for crs in (given, *reversed(systems)):
        if crs is not None and crs.is_projected:
            return crs
    read_options.note(
        "Longitude and latitude were projected to metres (Lambert azimuthal equal-area, centred on the data).",
        code="degrees_projected",
    )
    if polygons and not located:
        return local_system(polygons.corners)
    tables = [_coords(units) for units in located]
    return local_system(np.concatenate([xy[~np.isnan(xy[:, 0])] for xy in tables]))


def _project(units: Units, source: CRS | None, target: CRS | None) -> None:
    known = ~np.isnan(_coords(units)[:, 0])
    units.coords = move_points(_coords(units), source, target)
    lost = known & np.isnan(units.coords[:, 0])
    if lost.any():
        raise InputError(
            f"{units.name}: the location in data row {units.first_data_row(lost):,} is not on Earth. Correct it."
        )


def _note_outliers(units: Units, read_options: ReadOptions) -> None:
    """Caution about locations so far from the rest that they are likely to be slips."""
    xy = _coords(units)
    low, median, high = np.quantile(thinned(xy), [0.05, 0.5, 0.95], axis=0)
    limit = 10 * (high - low).max()
    far = (np.abs(xy[:, 0] - median[0]) > limit) | (np.abs(xy[:, 1] - median[1]) > limit)
    if limit and far.any():
        read_options.note(
            f"{units.name} has {counted(int(far.sum()), 'location')} very far from all others, the first in data row "
            f"{units.first_data_row(far):,}. Check the coordinates.",
            code="outlying_locations",
        )
