"""A Study in a project. Plain values and simple arrays are placed by their annotations; the rest is spelt out."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd

from engine.arrays import Floats
from engine.data.study import Frame, Sample, Study
from engine.project.archive import Reader, Writer, entry, require, texts
from engine.project.columns import (
    COORDINATES,
    matrix_columns,
    read_integers,
    read_matrix,
    read_not_negative,
    read_numbers,
    read_positive,
    read_texts,
)
from engine.project.layout import Column, Layout
from engine.project.message_record import read_messages, write_messages
from engine.project.polygon_record import read_polygons, vertex_columns
from engine.project.study_checks import check_study
from engine.spatial.external_files import names_a_file

_SAMPLE = Layout.of(
    Sample,
    apart=("X", "area", "coords", "replicate_weights"),
    columns={
        "weights": Column("weight", read_positive),
        "frame_row": Column("row", read_integers),
        "persons": Column("persons", read_positive),
        "exposure": Column("exposure", read_not_negative),
    },
)
_FRAME = Layout.of(
    Frame,
    apart=("X", "area", "coords"),
    columns={
        "counts": Column("count", read_positive),
        "persons": Column("persons", read_positive),
        "exposure": Column("exposure", read_not_negative),
    },
)
_STUDY = Layout.of(
    Study,
    apart=("sample", "frame", "means", "centroids", "polygons", "spare_polygons", "attributes", "messages", "notes"),
    columns={
        "areas": Column("code", read_texts),
        "names": Column("name", read_texts),
        "sizes": Column("size", read_numbers),
        "mean_exposures": Column("mean_exposure", read_not_negative),
    },
)


def write_study(writer: Writer, study: Study, folder: str) -> dict[str, Any]:
    """Store the study's tables under a folder of the archive, and return its record for the manifest."""
    design = _design_columns(study.terms)
    frame = study.frame
    frame_columns = None if frame is None else _unit_columns(frame, design, _FRAME)
    replicates = _replicate_columns(study.sample.replicate_weights)
    areas = {
        **_STUDY.columns_of(study),
        **matrix_columns(study.means, design),
        **matrix_columns(study.centroids, COORDINATES),
    }
    spare = study.spare_polygons
    return {
        **_STUDY.values_of(study),
        "notes": study.notes,
        "messages": write_messages(study.messages),
        "sample": writer.table(f"{folder}/sample", _unit_columns(study.sample, design, _SAMPLE)),
        "sample_values": _SAMPLE.values_of(study.sample),
        "replicate_weights": writer.table(f"{folder}/replicate_weights", replicates),
        "frame": writer.table(f"{folder}/frame", frame_columns),
        "frame_values": {} if frame is None else _FRAME.values_of(frame),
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
    plain = _STUDY.read(record, areas)
    m = len(areas)
    require(m and len(set(plain["areas"])) == m, "its area codes are not distinct")
    spare_codes = texts(record, "spare_codes")
    study = Study(
        sample=_read_sample(reader, record, design, m),
        frame=_read_frame(reader, record, design, m),
        messages=read_messages(record),
        means=read_matrix(areas, design),
        centroids=read_matrix(areas, COORDINATES),
        attributes=_attributes(reader.optional(record, "attributes"), m),
        polygons=read_polygons(reader.optional(record, "polygons"), pd.RangeIndex(m), crs),
        spare_polygons=read_polygons(reader.optional(record, "spare_polygons"), pd.Index(spare_codes), crs),
        **plain,
    )
    check_study(study)
    return study


def _design_columns(terms: Sequence[str]) -> tuple[str, ...]:
    return tuple(f"x{place}" for place in range(len(terms)))


def _replicate_names(count: int) -> tuple[str, ...]:
    return tuple(f"r{place}" for place in range(count))


def _replicate_columns(replicates: Floats | None) -> dict[str, Floats] | None:
    return None if replicates is None else matrix_columns(replicates, _replicate_names(replicates.shape[1]))


def _unit_columns(units: Sample | Frame, design: Sequence[str], layout: Layout) -> dict[str, Any]:
    return {
        "area": units.area,
        **matrix_columns(units.X, design),
        **matrix_columns(units.coords, COORDINATES),
        **layout.columns_of(units),
    }


def _read_sample(reader: Reader, record: Any, design: Sequence[str], m: int) -> Sample:
    table = reader.table(record, "sample")
    replicates = reader.optional(record, "replicate_weights")
    weights = None
    if replicates is not None:
        require(len(replicates) == len(table), "its replicate weights are wrong")
        weights = read_matrix(replicates, _replicate_names(len(replicates.columns)))
    plain = _SAMPLE.read(record.get("sample_values", {}), table)
    return Sample(**_read_units(table, design, m), replicate_weights=weights, **plain)


def _read_frame(reader: Reader, record: Any, design: Sequence[str], m: int) -> Frame | None:
    table = reader.optional(record, "frame")
    if table is None:
        return None
    return Frame(**_read_units(table, design, m), **_FRAME.read(record.get("frame_values", {}), table))


def _read_units(table: pd.DataFrame, design: Sequence[str], m: int) -> dict[str, Any]:
    area = read_integers(table, "area")
    require(len(area) and area.min() >= 0 and area.max() < m, "a unit lies in no area")
    X = read_matrix(table, design)
    require(X is not None and (X[:, 0] == 1).all(), "its intercept is not 1")
    return {"X": X, "area": area, "coords": read_matrix(table, COORDINATES)}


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
    require(not names_a_file(crs), "its coordinate system names another file")
    require(not pyproj.CRS.from_user_input(crs).is_geographic, "its coordinate system is not projected")
    return crs
