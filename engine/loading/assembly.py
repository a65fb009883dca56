"""The steps from a request to a Study, in order: read, locate, reconcile, build the design, attach the polygons."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from engine.data.study import Frame, Sample, Study
from engine.loading import area_level, cells, design_matrix, exposure, linking, unsampled_frame
from engine.loading.area_columns import joined_area
from engine.loading.area_means import read_means
from engine.loading.columns import read_units
from engine.loading.design_matrix import Design
from engine.loading.geography.attaching import polygon_fields, with_polygons
from engine.loading.geography.centroids import with_centroids
from engine.loading.geography.locating import locate
from engine.loading.geography.regions import with_region
from engine.loading.geography.systems import system_text
from engine.loading.incomplete_rows import complete_frame, complete_sample
from engine.loading.outcome import check_outcome
from engine.loading.person_weights import with_unit_weights
from engine.loading.request import Request
from engine.loading.survey_design import with_design
from engine.loading.undeclared_design import note_undeclared_design
from engine.loading.unit_ids import link_by_id
from engine.loading.units import Units
from engine.loading.unlocated import with_every_unit_located
from engine.loading.values import Column, column_names
from engine.readers.codes import column_key
from engine.readers.formats import open_table
from engine.readers.read_options import ReadOptions, ambiguous, named
from engine.readers.table import Table
from engine.spatial.projection import length_unit

if TYPE_CHECKING:
    from engine.loading.geography.polygons import AreaPolygons
    from engine.readers.vectors import Layer


def assemble_study(request: Request, read_options: ReadOptions) -> Study:
    """Return the study that a request describes. Notes on the way are added to ``read_options``.

    Throughout, ``other`` is the second table: the units of the frame, or the rows of the area means.
    """
    sample_table, other_table = _open_tables(request, read_options)
    means_table = other_table if request.has_means else None
    sample, other = read_units(sample_table, other_table, request)
    if other and request.has_frame:
        other = cells.without_empty_cells(other, read_options)
    for units in _present(sample, other):
        cells.check_persons(units)
    exposure.check_exposures(sample, other, request.formula.outcome, read_options)
    layer = _read_layer(request, other or sample, read_options)

    system, shapes = locate(_present(sample, other), layer, request.crs, request.coords, read_options)
    polygons = None
    if layer is not None and shapes is not None:
        layer = replace(layer, shapes=shapes)
        if not request.area:
            sample, other, polygons = _areas_by_location(sample, other, means_table, layer, request, read_options)

    sample, other = _reconciled(sample, other, request, read_options)
    study = _numeric_study(sample, other, means_table, request, read_options)
    study = with_design(study, sample, other if request.has_frame else None, request, read_options)
    study = with_unit_weights(study, sample.name, read_options)
    study = replace(study, crs=system_text(system) if system else None, length_unit=length_unit(system))

    if polygons is not None:
        study = replace(study, **polygon_fields(study.areas, polygons, study.crs, read_options))
    elif layer is not None:
        study = _with_polygons_by_code(study, sample, other, layer, request, read_options)
    study = with_centroids(study, sample, other, read_options)
    note_undeclared_design(study, sample_table, request, read_options)
    study = with_every_unit_located(study, sample.name, (other or sample).name, read_options)
    return with_region(study, sample, other, read_options)


def _present(sample: Units, other: Units | None) -> list[Units]:
    return [sample] if other is None else [sample, other]


def _open_tables(request: Request, read_options: ReadOptions) -> tuple[Table, Table | None]:
    wanted = request.shared_columns(read_options)
    sample = open_table(request.sample, read_options, wanted=[request.formula.outcome, *wanted])
    if read_options.count_column:
        wanted = [*wanted, read_options.count_column]
    if request.has_frame:
        return sample, open_table(request.population, read_options, role="frame", wanted=wanted)
    if request.has_means:
        return sample, open_table(request.area_means, read_options, role="table of area means", wanted=wanted)
    return sample, None


def _read_layer(request: Request, units: Units, read_options: ReadOptions) -> Layer | None:
    if request.areas is None:
        return None
    from engine.loading.geography.polygons import read_polygons

    spellings = _spellings(units.area.levels, units) if request.area and units.area else []
    return read_polygons(request.areas, read_options, area_key=request.area_key, area=request.area, spellings=spellings)


def _spellings(codes: tuple[str, ...], units: Units) -> list[list[str]]:
    """Return the area codes, and then their aliases, either of which the polygons may have."""
    spellings = [list(codes)]
    if units.aliases:
        spellings.append([units.aliases.get(code, code) for code in codes])
    return spellings


def _areas_by_location(
    sample: Units,
    other: Units | None,
    means_table: Table | None,
    layer: Layer,
    request: Request,
    read_options: ReadOptions,
) -> tuple[Units, Units | None, AreaPolygons]:
    """Give each unit the area of the polygon that it lies in. Area means name theirs by the polygons' key."""
    from engine.loading.geography.polygons import area_polygons

    polygons = area_polygons(layer, read_options, area_key=request.area_key)
    sample = _placed(sample, polygons, read_options)
    if other and means_table:
        names = column_names(means_table, [polygons.key or "area"])
        columns = [Column.at(means_table, means_table.require(name, "the polygons' key")) for name in names]
        for column in columns:
            column.names_places = True
        other.area, _ = joined_area(columns, [column.codes() for column in columns])
    elif other:
        other = _placed(other, polygons, read_options)
    return sample, other, polygons


def _placed(units: Units, polygons: AreaPolygons, read_options: ReadOptions) -> Units:
    from engine.loading.geography.placing import place

    if units.coords is None:
        cause = f"{units.name} has no coordinates by which to place its units in the polygons."
        raise ambiguous(cause, "area", f"to the column of area codes, or {named('coords')} to the coordinate columns")
    units.area, keep = place(units.name, units.coords, polygons, read_options)
    return units.kept(keep)


def _reconciled(
    sample: Units, other: Units | None, request: Request, read_options: ReadOptions
) -> tuple[Units, Units | None]:
    """Return complete rows only, with every sampled unit in an area of the other table."""
    if request.is_area_level:
        return area_level.reconciled_areas(sample, other, request, read_options)
    linking.respell_areas(sample, other, read_options)
    if other and request.has_frame:
        other = complete_frame(other, read_options)
        if read_options.frame_excludes_sample:
            sample, other = unsampled_frame.add_sample(sample, other, read_options)
    sample = complete_sample(sample, request.formula.outcome, read_options)
    if other:
        sample = linking.within_areas(sample, other, read_options)
    if other and request.has_frame:
        linking.compare_locations(sample, other, read_options)
    return sample, other


def _numeric_study(
    sample: Units, other: Units | None, means_table: Table | None, request: Request, read_options: ReadOptions
) -> Study:
    """Return the study's arrays, without its geography."""
    known_areas = (other or sample).area
    assert sample.area is not None and sample.y is not None and known_areas is not None
    area = sample.area.positions(sample.area.levels, known_areas.levels).astype(np.int64)
    check_outcome(sample, request.formula)
    design = Design.of(request.formula, sample)
    X = design.matrix(sample)
    design_matrix.check_rank(sample.name, X, list(design.columns))
    study = Study(
        sample=Sample(
            y=sample.y,
            X=X,
            area=area,
            coords=sample.coords,
            weights=sample.weights,
            persons=sample.persons,
            exposure=sample.exposure,
        ),
        areas=known_areas.levels,
        outcome=request.formula.outcome,
        terms=tuple(design.columns),
        formula=request.formula_text.strip(),
        log_outcome=request.formula.log,
        log_shift=request.formula.log_shift,
        event=sample.event,
        outcome_label=read_options.label or sample.outcome_label,
        outcome_unit=read_options.unit,
    )
    if other is None:
        return study
    if request.is_area_level:
        return area_level.with_direct_estimates(study, sample, other, design, read_options)
    if means_table is None:
        return _with_frame(study, sample, other, design, read_options)
    sizes, means = read_means(means_table, other, design, sample, request.coords)
    linking.check_sizes(sample, other, study.areas, study.sample_sizes, sizes, is_frame=False)
    design_matrix.compare_means(X, means, study.terms, read_options)
    return replace(study, sizes=sizes, means=means, mean_exposures=exposure.mean_exposures(other))


def _with_frame(study: Study, sample: Units, frame: Units, design: Design, read_options: ReadOptions) -> Study:
    assert frame.area is not None
    sizes = cells.area_sizes(frame)
    linking.check_sizes(sample, frame, study.areas, study.sample_sizes, sizes, is_frame=True)
    design_matrix.check_categories(sample, frame, read_options)
    design_matrix.compare_scales(sample, frame, read_options)
    frame_row = None if sample.ids is None else link_by_id(sample, frame, read_options)
    if frame_row is None:
        unsampled_frame.check_undeclared(sample, frame, study.sample.area, sizes, read_options)
    # The ids are let go before the design matrix, the largest array of a study, is made.
    frame.ids = None
    pa.default_memory_pool().release_unused()
    # The outcome of a cell says nothing of how its units differ.
    rows_are_units = frame.counts is None or (frame.counts == 1).all()
    has_truth = rows_are_units and frame.y is not None and not np.isnan(frame.y).any()
    checked = Frame(
        X=design.matrix(frame),
        area=frame.area.index.astype(np.int64),
        coords=frame.coords,
        truth=frame.y if has_truth else None,
        counts=None if rows_are_units else frame.counts,
        persons=frame.persons,
        exposure=frame.exposure,
    )
    uncovered = tuple(code for code in sample.uncovered_areas if code in frame.area.levels)
    return replace(
        study, sample=replace(study.sample, frame_row=frame_row), frame=checked, sizes=sizes, uncovered_areas=uncovered
    )


def _with_polygons_by_code(
    study: Study, sample: Units, other: Units | None, layer: Layer, request: Request, read_options: ReadOptions
) -> Study:
    from engine.loading.geography.polygons import area_polygons

    spellings = _spellings(study.areas, other or sample)
    polygons = area_polygons(layer, read_options, area_key=request.area_key, area=request.area, spellings=spellings)
    key_is_namesake = column_key(polygons.key or "") == column_key(",".join(request.area).replace(", ", ","))
    guessed_key = not request.area_key and not key_is_namesake
    return with_polygons(study, polygons, _present(sample, other), read_options, guessed_key=guessed_key)
