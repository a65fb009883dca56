"""Giving a study's areas their polygons."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from engine.arrays import Floats, Ints
from engine.data.study import Study
from engine.errors import counted, listing
from engine.loading.geography.centroids import mean_locations, polygon_centroids
from engine.loading.units import Units
from engine.readers.codes import match
from engine.readers.read_options import ReadOptions, ambiguous, named

if TYPE_CHECKING:
    from engine.loading.geography.polygons import AreaPolygons


def polygon_fields(
    areas: Sequence[str],
    zones: AreaPolygons,
    crs: str | None,
    read_options: ReadOptions,
    aliases: Mapping[str, str] | None = None,
) -> dict[str, Any]:
    """The Study's polygons, spare polygons, names and attributes."""
    import geopandas as gpd

    found = match(areas, zones.codes)
    if aliases:
        by_alias = match([aliases.get(code, code) for code in areas], zones.codes)
        if len(by_alias) > len(found):
            found = {code: by_alias[alias] for code in areas if (alias := aliases.get(code, code)) in by_alias}
    if not found:
        raise ambiguous(
            f"The area codes do not match {zones.name}: the tables have {listing(areas, 5)}, and its column "
            f"'{zones.key}' has {listing(zones.codes, 5)}.",
            "area_key",
            "to the column of codes, or use the same codes in all files",
        )
    note_respelt(zones.name, {theirs: ours for ours, theirs in found.items()}, read_options)
    position = {code: i for i, code in enumerate(zones.codes)}
    rows = np.array([position[found[code]] if code in found else -1 for code in areas])
    shapes = np.append(zones.shapes, np.array([None]))[rows]
    if bare := [code for code, shape in zip(areas, shapes, strict=True) if shape is None]:
        read_options.note(
            f"{zones.name} has no polygon for {counted(len(bare), 'area')}: {listing(bare)}. They are estimated, but "
            "have no neighbours and are not on the maps."
        )
    spare = [i for i in np.setdiff1d(np.arange(len(zones.codes)), rows) if zones.shapes[i] is not None]
    spare_codes = [zones.codes[i] for i in spare]
    if spare:
        read_options.note(
            f"{zones.name}: {counted(len(spare), 'polygon')} with no unit, not estimated: {listing(spare_codes)}."
        )

    def by_area(values: list[str | None]) -> list[str | None]:
        return [values[row] if row >= 0 else None for row in rows]

    names = zones.names
    labels = {name: by_area(values) for name, values in zones.fields.items() if _is_label(values)}
    return {
        "polygons": gpd.GeoSeries(shapes, crs=crs),
        "spare_polygons": gpd.GeoSeries(zones.shapes[spare], index=spare_codes, crs=crs) if spare else None,
        "names": tuple(name or code for name, code in zip(by_area(names), areas, strict=True)) if names else None,
        "attributes": pd.DataFrame(labels, dtype="str") if labels else None,
    }


def _is_label(values: list[str | None]) -> bool:
    """Whether a column holds names or codes, and not measurements."""
    return not any(value and "." in value and value.lstrip("-").replace(".", "", 1).isdigit() for value in values)


def note_respelt(name: str, found: Mapping[str, str], read_options: ReadOptions) -> None:
    if respelt := [code for code, other in found.items() if code != other]:
        read_options.note(
            f"{name}: {counted(len(respelt), 'area code')} matched to another spelling, such as '{respelt[0]}' to "
            f"'{found[respelt[0]]}'."
        )


def aligned(study: Study, name: str, xy: Floats, area: Ints, read_options: ReadOptions) -> Study:
    """With plain x and y, polygons that are drawn in another plane, stretched to lie on their units.

    The affine map takes the polygons' centroids nearest to their units' mean locations, and keeps all neighbours.
    """
    from engine.loading.geography.placing import share_at_home

    assert study.polygons is not None
    if share_at_home(xy, area, study.polygons.to_numpy()) >= 0.5:
        return study
    drawn, places = polygon_centroids(study.polygons), mean_locations(xy, area, len(study.areas))
    known = ~np.isnan(drawn + places).any(axis=1)
    centre = drawn[known].mean(axis=0)
    fit, _, rank, _ = np.linalg.lstsq(np.c_[drawn[known] - centre, np.ones(known.sum())], places[known], rcond=1e-12)
    matrix = [*fit[:2].T.ravel(), *(fit[2] - centre @ fit[:2])]
    moved = study.polygons.affine_transform(matrix)
    if rank < 3 or known.sum() < 6 or share_at_home(xy, area, moved.to_numpy()) < 0.8:
        return study
    read_options.note(
        f"{name} is not drawn in the plane of the coordinates. Its {len(moved):,} polygons were stretched to lie on "
        "their units, which changes no neighbours."
    )
    spare = study.spare_polygons
    return replace(study, polygons=moved, spare_polygons=None if spare is None else spare.affine_transform(matrix))


def check_homes(
    name: str, xy: Floats, area: Ints, polygons: Any, *, guessed_key: str | None, read_options: ReadOptions
) -> None:
    """Units far from their own area's polygon betray a wrong key, a wrong system or swapped axes."""
    from engine.loading.geography.placing import share_at_home

    share = share_at_home(xy, area, polygons.to_numpy())
    cause = f"{name}: only {share:.0%} of the units lie in the polygon of their own area."
    if guessed_key and share < 0.5:
        raise ambiguous(f"{cause} '{guessed_key}' may not be the polygons' key.", "area_key", "to the right column")
    if share == 0:
        raise ambiguous(
            f"{cause} The files are in different systems, or the codes are wrong.", "crs", "to the true system"
        )
    if share < 0.9:
        read_options.note(f"{cause} Check the area codes, the order of the coordinates and {named('crs')}.")


def with_polygons(
    study: Study, zones: AreaPolygons, tables: Sequence[Units], read_options: ReadOptions, *, guessed_key: bool
) -> Study:
    """The study with its polygons, which are held against the locations of each table's units."""
    study = replace(study, **polygon_fields(study.areas, zones, study.crs, read_options, tables[-1].aliases))
    located = [
        (u.name, u.coords, u.area) for u in tables if u.area and u.coords is not None and not np.isnan(u.coords).any()
    ]
    for name, xy, coded in reversed(located):
        area = coded.positions(coded.levels, study.areas)
        if study.crs is None and xy is located[-1][1]:
            study = aligned(study, zones.name, xy, area, read_options)
        check_homes(
            name, xy, area, study.polygons, guessed_key=zones.key if guessed_key else None, read_options=read_options
        )
    return study
