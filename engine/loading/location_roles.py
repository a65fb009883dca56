"""Guessing which columns are coordinates, and in which system."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import pandas as pd

from engine.arrays import Floats
from engine.loading.geography.extent import Extent, plausible
from engine.loading.geography.systems import LATITUDE, LONGITUDE
from engine.readers.codes import column_key
from engine.readers.table import POINT
from engine.spatial.projection import LON_LAT, like_degrees, system

if TYPE_CHECKING:
    import geopandas as gpd

Pair = tuple[str, str]
"""The names of two coordinate columns, east first."""

_AXES = (("x", "y"), ("easting", "northing"), ("east", "north"))


def coordinate_pairs(names: list[str]) -> list[Pair]:
    """Return the pairs of columns that are named like coordinates."""
    by_key = {column_key(name): name for name in names}
    pairs = [POINT] if set(POINT) <= set(names) else []
    for key, name in by_key.items():
        for east, north in _AXES:
            partner = re.sub(f"(?<![^_]){east}(?![^_])|^{east}(?=coord)", north, key)
            if partner != key and partner in by_key:
                pairs.append((name, by_key[partner]))
    return pairs + list(zip(filter(LONGITUDE.search, names), filter(LATITUDE.search, names), strict=False))


def repeats_location(sample: pd.DataFrame, pair: Pair, coords: Pair) -> bool:
    """Return whether a pair gives the chosen location again, in another system."""
    if LONGITUDE.search(pair[0]):
        return True
    return all(sample[axis].corr(sample[chosen]) > 0.8 for axis, chosen in zip(pair, coords, strict=True))


def guess_location(
    sample: pd.DataFrame, pairs: list[Pair], polygons: gpd.GeoDataFrame | None
) -> tuple[Pair | None, str | None]:
    """Return the pair of columns and the system that put the units on the polygons, or else the likeliest by name."""
    if POINT in pairs and sample.attrs.get("crs"):
        return POINT, sample.attrs["crs"]
    points = {pair: sample[list(pair)].dropna().to_numpy(float) for pair in pairs}
    points = {pair: xy for pair, xy in points.items() if len(xy)}
    extent = None if polygons is None else Extent("", polygons.bounds.dropna().to_numpy(), polygons.crs)
    on_polygons = _in_polygons_system(points, extent) if extent else None
    if on_polygons:
        return on_polygons
    for pair, xy in points.items():
        if _in_degrees(pair, xy):
            elsewhere = extent and extent.crs and extent.holds(xy, system(LON_LAT), extent.crs) < 0.5
            return pair, None if elsewhere else LON_LAT
    # Columns x and y are coordinates only where they are too large, or too many others exist, to be the model's.
    for pair, xy in points.items():
        if pair != ("x", "y") or not like_degrees(xy) or sample.select_dtypes("number").shape[1] > 5:
            plain_plane = polygons is None and not like_degrees(xy)
            return pair, "planar" if plain_plane else None
    return None, None


def _in_degrees(pair: Pair, xy: Floats) -> bool:
    return bool(LONGITUDE.search(pair[0])) and like_degrees(xy)


def _in_polygons_system(points: dict[Pair, Floats], extent: Extent) -> tuple[Pair, str] | None:
    """Return the pair whose points lie on the polygons as they are, with the polygons' system."""
    crs = extent.crs
    shares = {pair: extent.holds(xy, crs, crs) for pair, xy in points.items() if crs is None or plausible(xy, crs)}
    fitting = [pair for pair, share in shares.items() if share >= 0.8]
    if not fitting:
        return None
    pair = max(fitting, key=lambda pair: (bool(LONGITUDE.search(pair[0])), shares[pair]))
    # Shapes that start exactly at the origin are a drawing, whatever their format assumes.
    if not extent.corners.min(axis=0).any():
        return pair, "planar"
    if crs is not None:
        return pair, crs.to_string() if crs.to_authority() else crs.srs
    return pair, LON_LAT if _in_degrees(pair, points[pair]) else "planar"
