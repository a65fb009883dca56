"""The same survey and frame, in other polygons."""

from __future__ import annotations

from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np

from engine.arrays import Floats, Ints
from engine.data.study import Frame, Sample, Study
from engine.errors import InputError, listing
from engine.loading.design_matrix import check_rank
from engine.loading.geography.attaching import polygon_fields
from engine.loading.geography.centroids import polygon_centroids
from engine.loading.geography.extent import thinned
from engine.loading.geography.keys import ColumnNames
from engine.loading.geography.placing import place
from engine.loading.geography.polygons import AreaPolygons, area_polygons, read_polygons
from engine.loading.geography.systems import polygon_extent, polygon_system, projected_polygons
from engine.loading.linking import check_sizes, within_areas
from engine.loading.survey_design import with_settled_clusters
from engine.loading.units import Units
from engine.messages import Message, note
from engine.readers.read_options import ReadOptions, named
from engine.readers.sources import described
from engine.spatial.projection import system

_OF_THE_POLYGONS = ("area", "area_key", "layer", "areas_crs", "outside", "region")
_EARLIER = "first_loading_"
"""What the code of a message starts with when it concerns the areas that the study had before."""

Rows = TypeVar("Rows", Sample, Frame)


def rezone(study: Study, areas: object, *, area_key: ColumnNames = None, **given: Any) -> Study:
    """Return a study of the same units, each placed by its location in one of other polygons.

    Parameters
    ----------
    study : Study
        A study whose sample and frame have their own coordinates.
    areas : path, upload or GeoDataFrame
        The other polygons.
    area_key : str or list of str, optional
        The column or columns to call them by.
    **given
        ``outside`` says what to do with units in no polygon. ``layer``, ``areas_crs``, ``encoding`` and
        ``unmatched`` apply too.

    Returns
    -------
    Study
        Its areas are the polygons that hold units.

    Examples
    --------
    >>> by_catchment = rezone(study, "catchments.gpkg", outside="drop")  # doctest: +SKIP
    """
    read_options = ReadOptions.of(given)
    if study.frame is None or not _has_own_locations(study.frame) or not _has_own_locations(study.sample):
        raise InputError(
            "Other boundaries need a sample and a frame in which units have their own locations, not only their area's "
            f"centroid. Load them with {named('population')} and {named('coords')}."
        )
    if study.uncovered_areas:
        raise InputError(
            f"Other boundaries need a whole frame, and this one lacks {listing(study.uncovered_areas)}. Add their "
            f"units, or load the study with {named('unmatched')} set to drop."
        )
    assert study.sample.coords is not None and study.frame.coords is not None
    polygons = _read_in_system(areas, area_key, study.frame.coords, study.crs, read_options)
    in_frame = _placed("The frame", study.frame.coords, polygons, read_options)
    in_sample = _placed("The sample", study.sample.coords, polygons, read_options)
    in_sample = within_areas(in_sample, in_frame, read_options)
    assert in_frame.area is not None
    codes = in_frame.area.levels

    frame = _in_new_areas(study.frame, in_frame, codes)
    sample = _in_new_areas(study.sample, in_sample, codes)
    sample = replace(sample, frame_row=_relinked(sample, frame, in_frame.numbers["row"]))
    check_rank("The sample in these polygons", sample.X, list(study.terms))
    sizes = _sizes(frame)
    check_sizes(in_sample, in_frame, codes, np.bincount(sample.area, minlength=len(codes)), sizes, is_frame=False)

    from_polygons = polygon_fields(codes, polygons, study.crs, read_options)
    source = {name: value for name, value in study.source.items() if name not in _OF_THE_POLYGONS}
    source["areas"] = described(areas)
    if polygons.key:
        source["area_key"] = polygons.key
    source |= read_options.changed()
    source["rezoned"] = True
    placed = note("rezoned", f"The units were placed by location in {polygons.name}.")
    rezoned = replace(study, sample=sample, frame=frame, areas=codes)
    rezoned = with_settled_clusters(rezoned, "The sample in these polygons", read_options)
    return replace(
        rezoned,
        sizes=sizes,
        centroids=polygon_centroids(from_polygons["polygons"]),
        messages=(placed, *read_options.messages, *map(_from_first_loading, study.messages)),
        source=source,
        **from_polygons,
    )


def _has_own_locations(units: Sample | Frame) -> bool:
    """Return whether two units of some area lie apart, or no area has two units."""
    if units.coords is None:
        return False
    one_location = np.empty((units.area.max() + 1, 2))
    one_location[units.area] = units.coords
    sizes = np.bincount(units.area, units.counts if isinstance(units, Frame) else None)
    return bool((one_location[units.area] != units.coords).any() or sizes.max() <= 1)


def _read_in_system(
    areas: object, area_key: ColumnNames, xy: Floats, crs: str | None, read_options: ReadOptions
) -> AreaPolygons:
    layer = read_polygons(areas, read_options)
    target = system(crs) if crs else None
    if target is not None:
        own = polygon_system(layer, polygon_extent(layer, read_options), [(thinned(xy), target)], None, read_options)
        layer = replace(layer, shapes=projected_polygons(layer, own, target, read_options))
    return area_polygons(layer, read_options, area_key=area_key)


def _placed(name: str, xy: Floats, polygons: AreaPolygons, read_options: ReadOptions) -> Units:
    """Return the units that are kept, with their new areas and their former rows."""
    area, keep = place(name, xy, polygons, read_options)
    return Units(name=name, size=len(xy), area=area, numbers={"row": np.arange(len(xy), dtype=float)}).kept(keep)


def _in_new_areas(former: Rows, placed: Units, codes: tuple[str, ...]) -> Rows:
    """Return a sample or frame with the new areas, and with every array cut to the units that are kept."""
    assert placed.area is not None
    rows = slice(None) if placed.size == len(former.X) else placed.numbers["row"].astype(int)
    values = {field.name: getattr(former, field.name) for field in fields(former)}
    arrays: dict[str, Any] = {name: value[rows] for name, value in values.items() if isinstance(value, np.ndarray)}
    arrays["area"] = placed.area.positions(placed.area.levels, codes).astype(np.int64)
    return replace(former, **arrays)


def _sizes(frame: Frame) -> Any:
    """Return the number of units in each area, as whole numbers where they are."""
    sizes = np.bincount(frame.area, frame.counts)
    return sizes.astype(np.int64) if (sizes == np.rint(sizes)).all() else sizes


def _relinked(sample: Sample, frame: Frame, former_rows: Floats) -> Ints | None:
    """Return the sampled units' rows in the new frame, if each unit and its row were kept in the same area."""
    if sample.frame_row is None:
        return None
    rows = np.searchsorted(former_rows, sample.frame_row).clip(max=len(former_rows) - 1)
    if (former_rows[rows] == sample.frame_row).all() and (frame.area[rows] == sample.area).all():
        return rows
    return None


def _from_first_loading(message: Message) -> Message:
    """Return a message marked as earlier, and without its areas, which the study no longer has."""
    if message.code.startswith(_EARLIER):
        return message
    return Message(_EARLIER + message.code, message.severity, f"On first loading: {message.text}")
