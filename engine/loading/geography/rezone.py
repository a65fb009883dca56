"""The same survey and frame, in other polygons."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from engine.arrays import Floats, Ints
from engine.data.study import Frame, Sample, Study
from engine.errors import InputError
from engine.loading import design_matrix as design
from engine.loading.geography.attaching import polygon_fields
from engine.loading.geography.centroids import polygon_centroids
from engine.loading.geography.extent import Extent, moved_layer, polygon_system, probe
from engine.loading.geography.placing import place
from engine.loading.geography.polygons import area_polygons, read_polygons
from engine.loading.linking import check_sizes, within_areas
from engine.loading.units import Units
from engine.readers.read_options import ReadOptions, named
from engine.readers.sources import described
from engine.spatial.projection import system

_OF_THE_POLYGONS = ("area", "area_key", "layer", "areas_crs", "outside", "region")


def rezone(study: Study, areas: object, *, area_key: str | None = None, **given: Any) -> Study:
    """A study of the same units, each placed by its location in a polygon of ``areas``.

    ``outside`` says what to do with units in no polygon. ``layer``, ``areas_crs`` and ``unmatched`` apply too.
    """
    read_options = ReadOptions.of(given)
    old, frame = study.sample, study.frame
    if frame is None or not _located(frame.coords, frame.area) or not _located(old.coords, old.area):
        raise InputError(
            "Other boundaries need a sample and a frame in which units have their own locations, not only their area's "
            f"centroid. Load them with {named('population')} and {named('coords')}."
        )
    assert old.coords is not None and frame.coords is not None
    layer = read_polygons(areas, read_options)
    target = system(study.crs) if study.crs else None
    if target is not None:
        own = polygon_system(layer, Extent.of(layer, read_options), [(probe(frame.coords), target)], None, read_options)
        layer = replace(layer, shapes=moved_layer(layer, own, target, read_options))
    zones = area_polygons(layer, read_options, area_key=area_key)

    def placed(name: str, xy: Floats) -> Units:
        area, keep = place(name, xy, zones, read_options)
        return Units(name=name, size=len(xy), area=area, numbers={"row": np.arange(len(xy), dtype=float)}).kept(keep)

    everyone = placed("The frame", frame.coords)
    surveyed = within_areas(placed("The sample", old.coords), everyone, read_options)
    assert everyone.area is not None and surveyed.area is not None
    codes, kept = everyone.area.levels, surveyed.numbers["row"].astype(int)
    rows = slice(None) if everyone.size == len(frame.X) else everyone.numbers["row"].astype(int)
    new_frame = Frame(
        X=frame.X[rows],
        area=everyone.area.index.astype(np.int64),
        coords=frame.coords[rows],
        truth=None if frame.truth is None else frame.truth[rows],
    )
    area = surveyed.area.positions(surveyed.area.levels, codes).astype(np.int64)
    sample = Sample(
        y=old.y[kept],
        X=old.X[kept],
        area=area,
        coords=old.coords[kept],
        weights=None if old.weights is None else old.weights[kept],
        frame_row=None if old.frame_row is None else _relinked(old.frame_row[kept], everyone, area),
    )
    design.check_rank("The sample in these polygons", sample.X, list(study.terms))
    sizes = everyone.area.counts()
    check_sizes(surveyed, everyone, codes, np.bincount(area, minlength=len(codes)), sizes, is_frame=False)
    parts = polygon_fields(codes, zones, study.crs, read_options)
    source = {name: value for name, value in study.source.items() if name not in _OF_THE_POLYGONS}
    source |= {"areas": described(areas)} | ({"area_key": zones.key} if zones.key else {}) | read_options.changed()
    source["rezoned"] = True
    return replace(
        study,
        sample=sample,
        frame=new_frame,
        areas=codes,
        sizes=sizes,
        centroids=polygon_centroids(parts["polygons"]),
        notes=(f"The units were placed by location in {zones.name}.", *read_options.notes, *map(_earlier, study.notes)),
        source=source,
        **parts,
    )


def _earlier(note: str) -> str:
    return note if note.startswith("On first loading") else f"On first loading: {note}"


def _located(xy: Floats | None, area: Ints) -> bool:
    """Whether units have locations of their own: in some area, two differ, or no area has two units."""
    if xy is None:
        return False
    one = np.empty((area.max() + 1, 2))
    one[area] = xy
    return bool((one[area] != xy).any() or np.bincount(area).max() == 1)


def _relinked(rows: Ints, frame: Units, area: Ints) -> Ints | None:
    """The linked rows among those that are kept, if each unit and its row fell in the same area."""
    assert frame.area is not None
    position = np.searchsorted(frame.numbers["row"], rows).clip(max=frame.size - 1)
    return (
        position
        if (frame.numbers["row"][position] == rows).all() and (frame.area.index[position] == area).all()
        else None
    )
