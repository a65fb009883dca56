"""The part of a Study that says where its areas are and what they are called."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from engine.arrays import Floats, Ints
from engine.errors import counted, listing
from engine.io.codes import match
from engine.io.settlers import Settings, named, unsettled
from engine.study import Study

if TYPE_CHECKING:
    from engine.io.polygons import Zones


def mapped(
    areas: Sequence[str], zones: Zones, crs: str | None, settings: Settings, aliases: Mapping[str, str] | None = None
) -> dict[str, Any]:
    """The Study's polygons, spare polygons, names and attributes."""
    import geopandas as gpd

    found = match(areas, zones.codes)
    if aliases:
        by_alias = match([aliases.get(code, code) for code in areas], zones.codes)
        if len(by_alias) > len(found):
            found = {code: by_alias[alias] for code in areas if (alias := aliases.get(code, code)) in by_alias}
    if not found:
        raise unsettled(
            f"The area codes do not match {zones.name}: the tables have {listing(areas, 5)}, and its column "
            f"'{zones.key}' has {listing(zones.codes, 5)}.",
            "area_key",
            "to the column of codes, or use the same codes in all files",
        )
    note_respelt(zones.name, {theirs: ours for ours, theirs in found.items()}, settings)
    position = {code: i for i, code in enumerate(zones.codes)}
    rows = np.array([position[found[code]] if code in found else -1 for code in areas])
    shapes = np.append(zones.shapes, None)[rows]
    if bare := [code for code, shape in zip(areas, shapes, strict=True) if shape is None]:
        settings.note(
            f"{zones.name} has no polygon for {counted(len(bare), 'area')}: {listing(bare)}. They are estimated, but "
            "have no neighbours and are not on the maps."
        )
    spare = [i for i in np.setdiff1d(np.arange(len(zones.codes)), rows) if zones.shapes[i] is not None]
    spare_codes = [zones.codes[i] for i in spare]
    if spare:
        settings.note(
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


def note_respelt(name: str, found: Mapping[str, str], settings: Settings) -> None:
    if respelt := [code for code, other in found.items() if code != other]:
        settings.note(
            f"{name}: {counted(len(respelt), 'area code')} matched to another spelling, such as '{respelt[0]}' to "
            f"'{found[respelt[0]]}'."
        )


def mean_places(xy: Floats, area: Ints, count: int) -> Floats:
    """The mean location of each area's units; NaN for an area with none."""
    with np.errstate(invalid="ignore"):
        return (
            np.column_stack([np.bincount(area, axis, count) for axis in xy.T])
            / np.bincount(area, minlength=count)[:, None]
        )


def polygon_centroids(polygons: Any) -> Floats:
    import shapely

    points = shapely.centroid(polygons.to_numpy())
    return np.column_stack([shapely.get_x(points), shapely.get_y(points)])


def first_known(places: Sequence[Floats]) -> Floats | None:
    """Each area's place from the first source that has one, or None if some area has none."""
    if not places:
        return None
    known = places[0].copy()
    for other in places[1:]:
        known = np.where(np.isnan(known), other, known)
    return None if np.isnan(known).any() else known


def aligned(study: Study, name: str, xy: Floats, area: Ints, settings: Settings) -> Study:
    """With plain x and y, polygons that are drawn in another plane, stretched to lie on their units.

    The affine map takes the polygons' centroids nearest to their units' mean locations, and keeps all neighbours.
    """
    from engine.io.placing import share_at_home

    assert study.polygons is not None
    if share_at_home(xy, area, study.polygons.to_numpy()) >= 0.5:
        return study
    drawn, places = polygon_centroids(study.polygons), mean_places(xy, area, len(study.areas))
    known = ~np.isnan(drawn + places).any(axis=1)
    centre = drawn[known].mean(axis=0)
    fit, _, rank, _ = np.linalg.lstsq(np.c_[drawn[known] - centre, np.ones(known.sum())], places[known], rcond=1e-12)
    matrix = [*fit[:2].T.ravel(), *(fit[2] - centre @ fit[:2])]
    moved = study.polygons.affine_transform(matrix)
    if rank < 3 or known.sum() < 6 or share_at_home(xy, area, moved.to_numpy()) < 0.8:
        return study
    settings.note(
        f"{name} is not drawn in the plane of the coordinates. Its {len(moved):,} polygons were stretched to lie on "
        "their units, which changes no neighbours."
    )
    spare = study.spare_polygons
    return replace(study, polygons=moved, spare_polygons=None if spare is None else spare.affine_transform(matrix))


def check_homes(
    name: str, xy: Floats, area: Ints, polygons: Any, *, guessed_key: str | None, settings: Settings
) -> None:
    """Units far from their own area's polygon betray a wrong key, a wrong system or swapped axes."""
    from engine.io.placing import share_at_home

    share = share_at_home(xy, area, polygons.to_numpy())
    cause = f"{name}: only {share:.0%} of the units lie in the polygon of their own area."
    if guessed_key and share < 0.5:
        raise unsettled(f"{cause} '{guessed_key}' may not be the polygons' key.", "area_key", "to the right column")
    if share == 0:
        raise unsettled(
            f"{cause} The files are in different systems, or the codes are wrong.", "crs", "to the true system"
        )
    if share < 0.9:
        settings.note(f"{cause} Check the area codes, the order of the coordinates and {named('crs')}.")
