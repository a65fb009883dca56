"""From files to a checked Study."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from engine.data.study import Frame, Sample, Study
from engine.errors import InputError, counted, listing
from engine.loading import design_matrix as design
from engine.loading import linking
from engine.loading.area_means import read_means
from engine.loading.columns import Roles, read_units
from engine.loading.formula import parse_formula, quoted
from engine.loading.geography.attaching import polygon_fields, with_polygons
from engine.loading.geography.centroids import with_centroids
from engine.loading.geography.locating import locate
from engine.loading.geography.regions import with_region
from engine.loading.units import Units, complete_frame, complete_sample, with_sample
from engine.readers.codes import folded
from engine.readers.formats import open_table
from engine.readers.read_options import READ_OPTIONS, ReadOptions, ambiguous, named
from engine.readers.sources import Source, described
from engine.readers.table import Table
from engine.spatial.projection import length_unit

if TYPE_CHECKING:
    from engine.loading.geography.polygons import AreaPolygons
    from engine.readers.vectors import Layer

__all__ = ["READ_OPTIONS", "load_study"]


def load_study(
    sample: Source,
    *,
    population: Source | None = None,
    area_means: Source | None = None,
    areas: Source | Sequence[Source] | None = None,
    formula: str,
    area: str | None = None,
    area_key: str | None = None,
    coords: Sequence[str] | None = None,
    crs: Any = None,
    unit_id: str | None = None,
    weights: str | None = None,
    **given: Any,
) -> Study:
    """Read and check a survey, what is known of its population, and the areas' polygons.

    Args:
        sample: The surveyed units. Every table is a path or a data frame.
        population: The frame: every unit, the sampled ones included.
        area_means: In place of a frame, one row for each area with ``N`` and the covariates' means.
        areas: The polygons, for maps and neighbours.
        formula: Such as ``"log(price) ~ size + C(grade)"``. It is never run as code.
        area: The column of area codes. Without it, units are placed in the polygons by location.
        area_key: The polygons' column of codes, where it cannot be told from its values.
        coords: The coordinate columns, east first. Without them a unit sits at its area's centroid.
        crs: The coordinates' system: anything that pyproj takes, or ``"planar"``.
        unit_id: The column that links sampled units to the frame.
        weights: The sample's column of survey weights.
        **settlers: Keywords that settle what a file leaves open, such as ``decimal`` and ``sheet``.

    Raises:
        InputError: With the cause and the remedy. Repairs and cautions are in ``Study.notes``.
    """
    read_options = ReadOptions.of(given)
    roles = Roles(
        formula=parse_formula(formula),
        area=area or None,
        coords=_coordinate_names(coords),
        unit_id=(unit_id or None) if population is not None else None,
        weights=weights or None,
    )
    _check_request(
        roles, read_options, frame=population is not None, means=area_means is not None, polygons=areas is not None
    )
    files = {"sample": sample, "population": population, "area_means": area_means, "areas": areas}
    try:
        study = _load(files, roles, area_key or None, crs or None, read_options)
    except MemoryError:
        raise InputError(
            "The study is too large for this computer's memory. Use fewer covariates or regions."
        ) from None
    arguments = {name: described(file) for name, file in files.items()} | {
        "formula": formula,
        "area": area,
        "area_key": area_key,
        "coords": list(roles.coords),
        "crs": str(crs) if crs else None,
        "unit_id": unit_id,
        "weights": weights,
    }
    source = {name: value for name, value in arguments.items() if value} | read_options.changed()
    return replace(study, formula=formula.strip(), messages=tuple(read_options.messages), source=source)


def _coordinate_names(coords: Sequence[str] | None) -> tuple[str, ...]:
    if coords is None or not len(coords):
        return ()
    names = tuple(str(name).strip() for name in (coords.split(",") if isinstance(coords, str) else coords))
    if len(names) != 2 or names[0] == names[1] or not all(names):
        raise ambiguous(
            f"'{listing(names)}' is not a pair of columns.", "coords", "to two columns, east first: lon,lat"
        )
    return names


def _check_request(roles: Roles, read_options: ReadOptions, *, frame: bool, means: bool, polygons: bool) -> None:
    if frame and means:
        raise InputError(f"Give either {named('population')} or {named('area_means')}, not both.")
    if not roles.area and not polygons:
        raise ambiguous(
            "The units' areas are not known.", "area", f"to the column of area codes, or give {named('areas')}"
        )
    if read_options.frame_excludes_sample and not frame:
        raise InputError(f"{named('frame_excludes_sample')} applies only to a frame. Leave it out.")
    if roles.formula.log and means:
        outcome = quoted(roles.formula.outcome)
        raise InputError(
            f"log({outcome}) needs every unit's covariates to return to the scale of {outcome}, and area means do not "
            f"give them. Model {outcome} itself, or give a frame with {named('population')}."
        )


def _load(files: dict[str, Any], roles: Roles, area_key: str | None, crs: Any, read_options: ReadOptions) -> Study:
    is_frame = files["population"] is not None
    wanted = roles.shared()
    first = open_table(files["sample"], read_options, wanted=[roles.formula.outcome, *wanted])
    second = None
    if is_frame or files["area_means"] is not None:
        source, role = (files["population"], "frame") if is_frame else (files["area_means"], "table of area means")
        second = open_table(source, read_options, role=role, wanted=wanted)
    layer = None
    if files["areas"] is not None:
        from engine.loading.geography.polygons import read_polygons

        layer = read_polygons(files["areas"], read_options)
    sample, other = read_units(first, second, roles, is_frame=is_frame)
    system, shapes = locate([units for units in (sample, other) if units], layer, crs, roles.coords, read_options)
    zones = None
    if layer is not None and shapes is not None:
        layer = replace(layer, shapes=shapes)
        if not roles.area:
            sample, other, zones = _by_location(
                sample, other, None if is_frame else second, layer, area_key, read_options
            )
    sample, other = _reconciled(sample, other, roles, read_options, is_frame=is_frame)
    study = _study(sample, other, None if is_frame else second, roles, read_options)
    study = replace(study, crs=system.srs if system else None, length_unit=length_unit(system))
    if zones is not None:
        study = replace(study, **polygon_fields(study.areas, zones, study.crs, read_options))
    elif layer is not None:
        from engine.loading.geography.polygons import area_polygons

        aliases = (other or sample).aliases
        spellings = [study.areas, *([[aliases.get(code, code) for code in study.areas]] if aliases else [])]
        zones = area_polygons(layer, read_options, area_key=area_key, area=roles.area, spellings=spellings)
        guessed = not area_key and folded(zones.key or "") != folded(roles.area or "")
        study = with_polygons(study, zones, [u for u in (sample, other) if u], read_options, guessed_key=guessed)
    return with_region(with_centroids(study, sample, other, read_options), sample, other, read_options)


def _by_location(
    sample: Units,
    other: Units | None,
    means: Table | None,
    layer: Layer,
    area_key: str | None,
    read_options: ReadOptions,
) -> tuple[Units, Units | None, AreaPolygons]:
    from engine.loading.geography.placing import place
    from engine.loading.geography.polygons import area_polygons
    from engine.loading.values import Column

    zones = area_polygons(layer, read_options, area_key=area_key)

    def placed(units: Units) -> Units:
        if units.coords is None:
            cause = f"{units.name} has no coordinates by which to place its units in the polygons."
            raise ambiguous(
                cause, "area", f"to the column of area codes, or {named('coords')} to the coordinate columns"
            )
        units.area, keep = place(units.name, units.coords, zones, read_options)
        return units.kept(keep)

    if means and other:
        position = means.require(zones.key or "area", "the polygons' key")
        other.area = Column(means, means.columns[position], means.read([position])[0]).codes()
        return placed(sample), other, zones
    return placed(sample), placed(other) if other else None, zones


def _reconciled(
    sample: Units, other: Units | None, roles: Roles, read_options: ReadOptions, *, is_frame: bool
) -> tuple[Units, Units | None]:
    """Complete rows only, with every sampled unit in an area of the frame."""
    linking.respell_areas(sample, other, read_options)
    if other and is_frame:
        other = complete_frame(other, read_options)
        if read_options.frame_excludes_sample:
            linking.check_excluded(sample, other)
            usable = ~sample.lacking(sample.gaps())
            if (other.coords is None) != (sample.coords is None):
                read_options.note(
                    f"Only one table has coordinates, so the units of {other.name} sit at their area's centroid."
                )
            sample.ids = pa.chunked_array([other.size + np.cumsum(usable) - 1])
            other = with_sample(other, sample.kept(usable))
            other.ids = pa.chunked_array([np.arange(other.size)])
            read_options.note(f"{other.name}: added the {counted(int(usable.sum()), 'sampled unit')}.")
    sample = complete_sample(sample, roles.formula.outcome, read_options)
    if other:
        sample = linking.within_areas(sample, other, read_options)
    if other and is_frame:
        linking.compare_places(sample, other, read_options)
    return sample, other


def _study(sample: Units, other: Units | None, means: Table | None, roles: Roles, read_options: ReadOptions) -> Study:
    known = (other or sample).area
    assert sample.area is not None and sample.y is not None and known is not None
    area = sample.area.positions(sample.area.levels, known.levels).astype(np.int64)
    design.check_outcome(sample, roles.formula)
    columns = design.Design.of(roles.formula, sample)
    X = columns.matrix(sample)
    design.check_rank(sample.name, X, list(columns.columns))
    study = Study(
        sample=Sample(y=sample.y, X=X, area=area, coords=sample.coords, weights=sample.weights),
        areas=known.levels,
        outcome=roles.formula.outcome,
        terms=tuple(columns.columns),
        formula="",
        log_outcome=roles.formula.log,
    )
    if other is None:
        return study
    if means is not None:
        sizes, mean_rows = read_means(means, other, columns, sample, roles.coords)
        linking.check_sizes(sample, other, study.areas, study.sample_sizes, sizes, is_frame=False)
        design.compare_means(X, mean_rows, study.terms, read_options)
        return replace(study, sizes=sizes, means=mean_rows)
    sizes = known.counts()
    linking.check_sizes(sample, other, study.areas, study.sample_sizes, sizes, is_frame=True)
    design.check_categories(sample, other, read_options)
    design.compare_scales(sample, other, read_options)
    rows = linking.link(sample, other, read_options) if sample.ids is not None else None
    if rows is None:
        linking.suspect_excluded(sample, other, area, sizes, read_options)
    other.ids = None
    pa.default_memory_pool().release_unused()
    truth = None if other.y is None or np.isnan(other.y).any() else other.y
    frame = Frame(X=columns.matrix(other), area=known.index.astype(np.int64), coords=other.coords, truth=truth)
    return replace(study, sample=replace(study.sample, frame_row=rows), frame=frame, sizes=sizes)
