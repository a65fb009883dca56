"""Putting swapped axes right, and refusing units that lie nowhere near the study region."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from engine.arrays import Floats
from engine.errors import InputError, counted
from engine.loading.geography.extent import CONVINCING_SHARE, Extent, coordinate_ranges, thinned
from engine.loading.geography.systems import LATITUDE, LONGITUDE
from engine.loading.units import Units
from engine.readers.read_options import ReadOptions, ambiguous, named
from engine.spatial.projection import title

if TYPE_CHECKING:
    from pyproj import CRS

    from engine.readers.vectors import Layer

_OTHER_LENGTH_UNITS = {"feet": 0.3048, "metres, not feet": 1 / 0.3048, "kilometres": 1000}


def orient_polygons(layer: Layer, extent: Extent, read_options: ReadOptions) -> tuple[Layer, Extent]:
    """Swap the axes of polygons whose latitudes pass the poles, as they were written latitude first."""
    import shapely

    largest_x, largest_y = np.abs(extent.corners).max(axis=0)
    if extent.crs is None or not extent.crs.is_geographic or largest_y <= 90.001 or largest_x > 90:
        return layer, extent
    read_options.note(
        f"{layer.name}: longitude and latitude were swapped in {counted(len(layer.shapes), 'polygon')}.",
        code="axes_swapped",
    )
    shapes = shapely.transform(layer.shapes, lambda xy: xy[:, ::-1])
    return replace(layer, shapes=shapes), replace(extent, boxes=extent.boxes[:, [1, 0, 3, 2]])


def orient_units(
    units: Units,
    source: CRS | None,
    extent: Extent | None,
    columns: Sequence[str],
    read_options: ReadOptions,
    *,
    has_polygons: bool,
) -> None:
    """Swap the units' axes in place where only that makes sense of them."""
    assert units.coords is not None
    xy = thinned(units.coords)
    geographic = source is not None and source.is_geographic
    as_given = _share_possible(xy, source, extent)
    swapped = _share_possible(xy[:, ::-1], source, extent)
    if extent is not None and as_given < 0.02 and swapped < CONVINCING_SHARE:
        raise _nowhere_near(units.name, xy, source, extent)
    named_latitude_first = geographic and not units.crs and _latitude_first(columns)
    if swapped >= CONVINCING_SHARE and (as_given < 0.5 or (named_latitude_first and swapped >= as_given)):
        shown = has_polygons or named_latitude_first or np.abs(xy[:, 1]).max() > 90
        if extent and geographic and not shown:
            raise InputError(
                f"Longitude and latitude are swapped in either {units.name} or {extent.name}, and nothing shows which. "
                f"Correct that file, or give {named('areas')}."
            )
        units.coords = np.ascontiguousarray(units.coords[:, ::-1])
        axes = "longitude and latitude" if geographic else "x and y"
        read_options.note(
            f"{units.name}: {axes} were swapped in all {units.size:,} rows, and have been put right.",
            code="axes_swapped",
        )
    if geographic:
        _check_degrees(units, units.coords)


def _latitude_first(columns: Sequence[str]) -> bool:
    return len(columns) == 2 and bool(LATITUDE.search(columns[0]) and LONGITUDE.search(columns[1]))


def _share_possible(xy: Floats, source: CRS | None, extent: Extent | None) -> float:
    """Return the share of points that lie in the extent or, without one, between the poles."""
    if extent is not None:
        return extent.holds(xy, source, extent.crs)
    if source is not None and source.is_geographic:
        return float(np.mean(np.abs(xy[:, 1]) <= 90))
    return 1.0


def _check_degrees(units: Units, lon_lat: Floats) -> None:
    out_of_range = np.asarray((np.abs(lon_lat) > (360, 90)).any(axis=1))
    if out_of_range.any():
        raise InputError(
            f"{units.name}: longitude or latitude is out of range in {counted(int(out_of_range.sum()), 'row')}, first "
            f"in data row {units.first_data_row(out_of_range):,}. Correct it, or list what means missing in "
            f"{named('missing')}."
        )


def _nowhere_near(name: str, xy: Floats, source: CRS | None, extent: Extent) -> InputError:
    cause = (
        f"The units of {name} lie nowhere near {extent.name}. They have {coordinate_ranges(xy)} "
        f"({title(source) if source else 'planar'}), against {coordinate_ranges(extent.corners)} "
        f"({title(extent.crs) if extent.crs else 'planar'})."
    )
    if source is None or not source.is_geographic:
        for unit, factor in _OTHER_LENGTH_UNITS.items():
            if extent.holds(xy * factor, source, extent.crs) >= CONVINCING_SHARE:
                cause += f" The coordinates seem to be in {unit}."
    remedy = f"to the true system of the coordinates, or {named('areas_crs')} to that of the polygons"
    return ambiguous(cause, "crs", remedy)
