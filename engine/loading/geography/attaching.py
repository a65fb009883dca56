"""Giving a study's areas their polygons, and holding those against the units' locations."""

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
from engine.loading.geography.matching import match_polygon_codes
from engine.loading.units import Units
from engine.readers.read_options import ReadOptions, ambiguous, named

if TYPE_CHECKING:
    from engine.loading.geography.polygons import AreaPolygons


def with_polygons(
    study: Study, polygons: AreaPolygons, tables: Sequence[Units], read_options: ReadOptions, *, guessed_key: bool
) -> Study:
    """Return the study with its polygons, which are held against the locations of each table's units."""
    study = replace(study, **polygon_fields(study.areas, polygons, study.crs, read_options, tables[-1].aliases))
    may_stretch = study.crs is None
    for units in reversed(tables):
        if units.area is None or units.coords is None or np.isnan(units.coords).all():
            continue
        area = units.area.positions(units.area.levels, study.areas)
        if may_stretch:
            counts = study.frame.counts if study.frame and units is tables[-1] else None
            study = _stretched(study, polygons.name, units.coords, area, counts, read_options)
            may_stretch = False
        share = _share_inside(units.coords, area, study.polygons)
        _check_share_inside(units.name, share, polygons.key if guessed_key else None, read_options)
    return study


def polygon_fields(
    areas: Sequence[str],
    polygons: AreaPolygons,
    crs: str | None,
    read_options: ReadOptions,
    aliases: Mapping[str, str] | None = None,
) -> dict[str, Any]:
    """Return the fields of a Study that come from the polygons: both kinds of polygon, names and attributes."""
    import geopandas as gpd

    from engine.loading.geography.spare import spare_polygons

    rows = _rows_of_areas(areas, polygons, aliases or {}, read_options)
    shapes = np.append(polygons.shapes, np.array([None]))[rows]
    without_polygon = [code for code, shape in zip(areas, shapes, strict=True) if shape is None]
    if without_polygon:
        read_options.note(
            f"{polygons.name} has no polygon for {counted(len(without_polygon), 'area')}: {listing(without_polygon)}. "
            "They are estimated, but have no neighbours and are not on the maps.",
            code="areas_without_polygon",
            areas=without_polygon,
        )

    def by_area(values: list[str | None]) -> list[str | None]:
        return [values[row] if row >= 0 else None for row in rows]

    names = None
    if polygons.names:
        names = tuple(name or code for name, code in zip(by_area(polygons.names), areas, strict=True))
    labels = {column: by_area(values) for column, values in polygons.fields.items() if _holds_labels(values)}
    return {
        "polygons": gpd.GeoSeries(shapes, crs=crs),
        "spare_polygons": spare_polygons(polygons, rows, crs, read_options),
        "names": names,
        "attributes": pd.DataFrame(labels, dtype="str") if labels else None,
    }


def _rows_of_areas(
    areas: Sequence[str], polygons: AreaPolygons, aliases: Mapping[str, str], read_options: ReadOptions
) -> Ints:
    """Return each area's position among the polygons, or -1. Aliases serve where more of them match."""
    found = match_polygon_codes(areas, polygons.codes)
    if aliases:
        area_of_alias = {aliases.get(code, code): code for code in areas}
        by_alias = match_polygon_codes(list(area_of_alias), polygons.codes)
        if len(by_alias) > len(found):
            found = {area_of_alias[alias]: theirs for alias, theirs in by_alias.items()}
    if not found:
        raise ambiguous(
            f"The area codes do not match {polygons.name}: the tables have {listing(areas, 5)}, and its column "
            f"'{polygons.key}' has {listing(polygons.codes, 5)}.",
            "area_key",
            "to the column of codes, or use the same codes in all files",
        )
    note_respelt(polygons.name, {theirs: ours for ours, theirs in found.items()}, read_options)
    position = {code: i for i, code in enumerate(polygons.codes)}
    return np.array([position[found[code]] if code in found else -1 for code in areas])


def _holds_labels(values: list[str | None]) -> bool:
    """Return whether a column holds names or codes, and not measurements."""
    return not any(value and "." in value and value.lstrip("-").replace(".", "", 1).isdigit() for value in values)


def note_respelt(name: str, found: Mapping[str, str], read_options: ReadOptions) -> None:
    """Note the codes of a file that were matched to another spelling. ``found`` gives the study's code for each."""
    respelt = [code for code, ours in found.items() if code != ours]
    if respelt:
        read_options.note(
            f"{name}: {counted(len(respelt), 'area code')} matched to another spelling, such as '{respelt[0]}' to "
            f"'{found[respelt[0]]}'.",
            code="codes_respelt",
            areas=[found[code] for code in respelt],
        )


def _share_inside(xy: Floats, area: Ints, polygons: Any) -> float:
    from engine.loading.geography.placing import share_in_own_polygon

    return share_in_own_polygon(xy, area, polygons.to_numpy())


def _stretched(
    study: Study, name: str, xy: Floats, area: Ints, counts: Floats | None, read_options: ReadOptions
) -> Study:
    """With plain x and y, stretch polygons that are drawn in another plane to lie on their units.

    The affine map is the least-squares fit of the units' mean locations on the polygons' centroids. It keeps all
    neighbours.
    """
    assert study.polygons is not None
    if _share_inside(xy, area, study.polygons) >= 0.5:
        return study
    drawn = polygon_centroids(study.polygons)
    located = mean_locations(xy, area, len(study.areas), counts)
    known = ~np.isnan(drawn + located).any(axis=1)
    if known.sum() < 6:
        return study
    centre = drawn[known].mean(axis=0)
    design = np.column_stack([drawn[known] - centre, np.ones(known.sum())])
    coefficients, _, rank, _ = np.linalg.lstsq(design, located[known], rcond=1e-12)
    slopes = coefficients[:2]
    offset = coefficients[2] - centre @ slopes
    matrix = [*slopes.T.ravel(), *offset]
    moved = study.polygons.affine_transform(matrix)
    if rank < 3 or _share_inside(xy, area, moved) < 0.8:
        return study
    read_options.note(
        f"{name} is not drawn in the plane of the coordinates. Its {len(moved):,} polygons were stretched to lie on "
        "their units, which changes no neighbours.",
        code="polygons_stretched",
    )
    spare = study.spare_polygons
    return replace(study, polygons=moved, spare_polygons=None if spare is None else spare.affine_transform(matrix))


def _check_share_inside(name: str, share: float, guessed_key: str | None, read_options: ReadOptions) -> None:
    """Units far from their own area's polygon betray a wrong key, a wrong system or swapped axes."""
    cause = f"{name}: only {share:.0%} of the units lie in the polygon of their own area."
    if guessed_key and share < 0.5:
        raise ambiguous(f"{cause} '{guessed_key}' may not be the polygons' key.", "area_key", "to the right column")
    if share == 0:
        cause += " The files are in different systems, or the codes are wrong."
        raise ambiguous(cause, "crs", "to the true system")
    if share < 0.9:
        read_options.note(
            f"{cause} Check the area codes, the order of the coordinates and {named('crs')}.",
            code="units_outside_own_area",
        )
