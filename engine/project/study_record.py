"""A Study in a project. Compiled code indexes with its arrays unchecked, so each is checked against the others here."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from engine.arrays import Floats
from engine.data.study import Frame, Sample, Study
from engine.project.archive import Reader, Writer, entry, require, texts
from engine.project.columns import (
    COORDINATES,
    matrix_columns,
    read_floats,
    read_integers,
    read_matrix,
    read_numbers,
    read_positive,
    read_texts,
)
from engine.project.message_record import read_messages, write_messages
from engine.project.polygon_record import read_polygons, vertex_columns


class OptionalArray(NamedTuple):
    """An attribute with one value for each row of a table, or None. A line below saves, restores and checks it."""

    attribute: str
    column: str
    read: Callable[[pd.DataFrame, str], Any]


_SAMPLE_ARRAYS = (
    OptionalArray("weights", "weight", read_positive),
    OptionalArray("frame_row", "row", read_integers),
    OptionalArray("persons", "persons", read_positive),
)
_FRAME_ARRAYS = (
    OptionalArray("truth", "truth", read_floats),
    OptionalArray("counts", "count", read_positive),
    OptionalArray("persons", "persons", read_positive),
)
_AREA_ARRAYS = (
    OptionalArray("names", "name", read_texts),
    OptionalArray("sizes", "size", read_numbers),
)
_OUTSIDE_FILE = re.compile(r"\b(init|file)\s*=|grids\s*=\s*\S*[/\\]|PARAMETERFILE\[[^\]]*[/\\]", re.IGNORECASE)


def write_study(writer: Writer, study: Study, folder: str) -> dict[str, Any]:
    """Store the study's tables under a folder of the archive, and return its record for the manifest."""
    design = _design_columns(study.terms)
    sample = {"y": study.sample.y, **_unit_columns(study.sample, design, _SAMPLE_ARRAYS)}
    frame = None if study.frame is None else _unit_columns(study.frame, design, _FRAME_ARRAYS)
    areas = {
        "code": study.areas,
        **_optional_columns(study, _AREA_ARRAYS),
        **matrix_columns(study.means, design),
        **matrix_columns(study.centroids, COORDINATES),
    }
    spare = study.spare_polygons
    return {
        **{key: getattr(study, key) for key in ("formula", "outcome", "log_outcome", "terms", "crs", "length_unit")},
        "notes": study.notes,
        "messages": write_messages(study.messages),
        "source": study.source,
        "sample": writer.table(f"{folder}/sample", sample),
        "frame": writer.table(f"{folder}/frame", frame),
        "areas": writer.table(f"{folder}/areas", areas),
        "attributes": writer.table(f"{folder}/attributes", study.attributes),
        "polygons": writer.table(f"{folder}/polygons", vertex_columns(study.polygons)),
        "spare_codes": [] if spare is None else [str(code) for code in spare.index],
        "spare_polygons": writer.table(f"{folder}/spare_polygons", vertex_columns(spare)),
    }


def read_study(reader: Reader, record: Any) -> Study:
    terms = texts(record, "terms")
    require(terms[:1] == ("Intercept",) and len(set(terms)) == len(terms), "its terms are wrong")
    design = _design_columns(terms)
    crs = _crs(record)
    areas = reader.table(record, "areas")
    codes = read_texts(areas, "code")
    require(codes and len(set(codes)) == len(codes), "its area codes are not distinct")
    spare_codes = texts(record, "spare_codes")
    sample = reader.table(record, "sample")
    frame = reader.optional(record, "frame")
    study = Study(
        sample=Sample(y=read_floats(sample, "y"), **_read_units(sample, design, len(codes), _SAMPLE_ARRAYS)),
        frame=None if frame is None else Frame(**_read_units(frame, design, len(codes), _FRAME_ARRAYS)),
        areas=codes,
        terms=terms,
        crs=crs,
        outcome=entry(record, "outcome", str),
        formula=entry(record, "formula", str),
        length_unit=entry(record, "length_unit", str),
        log_outcome=entry(record, "log_outcome", bool),
        messages=read_messages(record),
        source=entry(record, "source", dict),
        means=read_matrix(areas, design),
        centroids=read_matrix(areas, COORDINATES),
        attributes=_attributes(reader.optional(record, "attributes"), len(codes)),
        polygons=read_polygons(reader.optional(record, "polygons"), pd.RangeIndex(len(codes)), crs),
        spare_polygons=read_polygons(reader.optional(record, "spare_polygons"), pd.Index(spare_codes), crs),
        **_read_optional(areas, _AREA_ARRAYS),
    )
    _check_sample(study)
    _check_population(study)
    return study


def _design_columns(terms: Sequence[str]) -> tuple[str, ...]:
    return tuple(f"x{place}" for place in range(len(terms)))


def _optional_columns(owner: Sample | Frame | Study, arrays: Sequence[OptionalArray]) -> dict[str, Any]:
    columns = {array.column: getattr(owner, array.attribute) for array in arrays}
    return {name: values for name, values in columns.items() if values is not None}


def _read_optional(table: pd.DataFrame, arrays: Sequence[OptionalArray]) -> dict[str, Any]:
    return {array.attribute: array.read(table, array.column) for array in arrays if array.column in table}


def _unit_columns(units: Sample | Frame, design: Sequence[str], arrays: Sequence[OptionalArray]) -> dict[str, Any]:
    return {
        "area": units.area,
        **matrix_columns(units.X, design),
        **matrix_columns(units.coords, COORDINATES),
        **_optional_columns(units, arrays),
    }


def _read_units(table: pd.DataFrame, design: Sequence[str], m: int, arrays: Sequence[OptionalArray]) -> dict[str, Any]:
    area = read_integers(table, "area")
    require(len(area) and area.min() >= 0 and area.max() < m, "a unit lies in no area")
    X = read_matrix(table, design)
    require(X is not None and (X[:, 0] == 1).all(), "its intercept is not 1")
    return {"X": X, "area": area, "coords": read_matrix(table, COORDINATES), **_read_optional(table, arrays)}


def _attributes(table: pd.DataFrame | None, m: int) -> pd.DataFrame | None:
    if table is not None and not len(table.columns):  # Parquet keeps no rows without a column
        return pd.DataFrame(index=range(m))
    require(table is None or len(table) == m, "its attributes do not match its areas")
    return table


def _crs(record: Any) -> str | None:
    if record.get("crs") is None:
        return None
    import pyproj

    crs = entry(record, "crs", str)
    require(not _OUTSIDE_FILE.search(crs), "its coordinate system names another file")
    require(not pyproj.CRS.from_user_input(crs).is_geographic, "its coordinate system is not projected")
    return crs


def _check_sample(study: Study) -> None:
    sample = study.sample
    require(len(sample.X) >= len(study.terms), "its sample is smaller than its formula")
    require(_full_rank(sample.X[:, 1:]), "its terms are collinear")
    require(not study.log_outcome or (sample.y > 0).all(), "it takes the logarithm of a value that is not positive")


def _full_rank(covariates: Floats) -> bool:
    if covariates.shape[1] == 0:
        return True
    centred = covariates - covariates.mean(axis=0)
    scale = np.abs(centred).max(axis=0)
    return bool(np.isfinite(scale).all() and scale.all() and np.linalg.matrix_rank(centred / scale) == len(scale))


def _check_population(study: Study) -> None:
    frame = study.frame
    rows = study.sample.frame_row
    require(rows is None or frame is not None, "its sample and frame disagree")
    if study.sizes is None:
        require(frame is None and study.means is None, "it lacks the areas' sizes")
        return
    require((study.sizes >= np.maximum(study.sample_sizes, 1)).all(), "an area is smaller than its sample")
    require(study.means is None or (study.means[:, 0] == 1).all(), "its intercept is not 1")
    if frame is None:
        return
    frame_sizes = np.bincount(frame.area, weights=frame.counts, minlength=len(study.areas))
    rounding = 0.0 if frame.counts is None else 1e-9
    require(np.allclose(frame_sizes, study.sizes, rtol=rounding, atol=0), "its frame does not match the areas' sizes")
    require((frame.persons is None) == (study.sample.persons is None), "only one of its sample and frame has persons")
    if rows is not None:
        in_range = rows.min() >= 0 and rows.max() < len(frame.area)
        require(in_range and np.array_equal(frame.area[rows], study.sample.area), "its sample and frame disagree")
