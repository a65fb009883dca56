"""A Study in a project. Compiled code indexes with its arrays unchecked, so each is checked against the others here."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from engine.arrays import Floats, Ints
from engine.data.study import Frame, Sample, Study
from engine.project.archive import Reader, Writer, entry, require, texts

if TYPE_CHECKING:
    import geopandas as gpd

_LARGEST = 1e140
"""Sums of squares of smaller numbers do not overflow."""
_PLACE = ("east", "north")
_OUTSIDE_FILE = re.compile(r"\b(init|file)\s*=|grids\s*=\s*\S*[/\\]|PARAMETERFILE\[[^\]]*[/\\]", re.IGNORECASE)


def write_study(writer: Writer, study: Study, folder: str) -> dict[str, Any]:
    sample, frame, design = study.sample, study.frame, _design(study.terms)

    def table(name: str, columns: dict[str, Any]) -> str | None:
        return writer.table(f"{folder}/{name}", {key: value for key, value in columns.items() if value is not None})

    def units(part: Sample | Frame) -> dict[str, Any]:
        return {"area": part.area, **_split(part.X, design), **_split(part.coords, _PLACE)}

    areas = {"code": study.areas, "name": study.names, "size": study.sizes}
    spare = study.spare_polygons
    return {
        **{key: getattr(study, key) for key in ("formula", "outcome", "log_outcome", "terms", "crs", "length_unit")},
        "notes": study.notes,
        "source": study.source,
        "sample": table("sample", {"y": sample.y, **units(sample), "weight": sample.weights, "row": sample.frame_row}),
        "frame": None if frame is None else table("frame", {**units(frame), "truth": frame.truth}),
        "areas": table("areas", {**areas, **_split(study.means, design), **_split(study.centroids, _PLACE)}),
        "attributes": writer.table(f"{folder}/attributes", study.attributes),
        "polygons": writer.table(f"{folder}/polygons", _vertices(study.polygons)),
        "spare_codes": [] if spare is None else [str(code) for code in spare.index],
        "spare_polygons": writer.table(f"{folder}/spare_polygons", _vertices(spare)),
    }


def read_study(reader: Reader, record: Any) -> Study:
    terms = texts(record, "terms")
    require(terms[:1] == ("Intercept",) and len(set(terms)) == len(terms), "its terms are wrong")
    areas, design, crs = reader.table(record, "areas"), _design(terms), _crs(record)
    codes, spare = _words(areas, "code"), texts(record, "spare_codes")
    require(codes and len(set(codes)) == len(codes), "its area codes are not distinct")
    attributes = reader.optional(record, "attributes")
    if attributes is not None and not len(attributes.columns):
        attributes = pd.DataFrame(index=range(len(codes)))
    require(attributes is None or len(attributes) == len(codes), "its attributes do not match its areas")
    table = reader.table(record, "sample")
    sample = Sample(
        y=_floats(table, "y"),
        **_units(table, design, len(codes)),
        weights=_floats(table, "weight") if "weight" in table else None,
        frame_row=_integers(table, "row") if "row" in table else None,
    )
    frame = None
    if (table := reader.optional(record, "frame")) is not None:
        frame = Frame(**_units(table, design, len(codes)), truth=_floats(table, "truth") if "truth" in table else None)
    study = Study(
        sample=sample,
        frame=frame,
        areas=codes,
        terms=terms,
        crs=crs,
        outcome=entry(record, "outcome", str),
        formula=entry(record, "formula", str),
        length_unit=entry(record, "length_unit", str),
        log_outcome=entry(record, "log_outcome", bool),
        notes=texts(record, "notes"),
        source=entry(record, "source", dict),
        names=_words(areas, "name") if "name" in areas else None,
        sizes=_integers(areas, "size") if "size" in areas else None,
        means=_matrix(areas, design),
        centroids=_matrix(areas, _PLACE),
        attributes=attributes,
        polygons=_polygons(reader.optional(record, "polygons"), pd.RangeIndex(len(codes)), crs),
        spare_polygons=_polygons(reader.optional(record, "spare_polygons"), pd.Index(spare), crs),
    )
    _check(study)
    return study


def _check(study: Study) -> None:
    sample, frame, sizes = study.sample, study.frame, study.sizes
    X = sample.X
    require(len(X) >= X.shape[1], "its sample is smaller than its formula")
    centred = X[:, 1:] - X[:, 1:].mean(axis=0)
    spread = np.abs(centred).max(axis=0)
    varied = np.isfinite(spread).all() and spread.all()
    require(
        varied and (X.shape[1] == 1 or np.linalg.matrix_rank(centred / spread) == len(spread)),
        "its terms are collinear",
    )
    require(not study.log_outcome or (sample.y > 0).all(), "it takes the logarithm of a value that is not positive")
    require(sample.weights is None or (sample.weights > 0).all(), "a weight is not positive")
    require(sizes is not None or (frame is None and study.means is None), "it lacks the areas' sizes")
    require(sizes is None or (sizes >= np.maximum(study.sample_sizes, 1)).all(), "an area is smaller than its sample")
    require(study.means is None or (study.means[:, 0] == 1).all(), "its intercept is not 1")
    if frame is not None:
        counts = np.bincount(frame.area, minlength=len(study.areas))
        require(sizes is not None and np.array_equal(counts, sizes), "its frame does not match the areas' sizes")
    if (rows := sample.frame_row) is not None:
        linked = frame is not None and rows.min() >= 0 and rows.max() < len(frame.area)
        require(frame and linked and np.array_equal(frame.area[rows], sample.area), "its sample and frame disagree")


def _design(terms: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(f"x{place}" for place in range(len(terms)))


def _split(matrix: Floats | None, names: tuple[str, ...]) -> dict[str, Floats]:
    return {} if matrix is None else dict(zip(names, np.asarray(matrix, dtype=float).T, strict=True))


def _units(table: pd.DataFrame, design: tuple[str, ...], m: int) -> dict[str, Any]:
    X, area = _matrix(table, design), _integers(table, "area")
    require(len(area) and area.min() >= 0 and area.max() < m, "a unit lies in no area")
    require(X is not None and (X[:, 0] == 1).all(), "its intercept is not 1")
    return {"X": X, "area": area, "coords": _matrix(table, _PLACE)}


def _floats(table: pd.DataFrame, name: str) -> Floats:
    require(name in table and table[name].dtype == np.float64, f"the column {name} is missing or not numbers")
    values = table[name].to_numpy(copy=True)
    require((np.abs(values) < _LARGEST).all(), f"the column {name} has a number that is huge or not finite")
    return values


def _integers(table: pd.DataFrame, name: str) -> Ints:
    require(name in table and table[name].dtype == np.int64, f"the column {name} is missing or not whole numbers")
    return table[name].to_numpy(copy=True)


def _words(table: pd.DataFrame, name: str) -> tuple[str, ...]:
    require(name in table and all(isinstance(word, str) for word in table[name]), f"the column {name} is not text")
    return tuple(table[name])


def _matrix(table: pd.DataFrame, names: tuple[str, ...]) -> Floats | None:
    return np.column_stack([_floats(table, name) for name in names]) if any(name in table for name in names) else None


def _crs(record: Any) -> str | None:
    if record.get("crs") is None:
        return None
    import pyproj

    crs = entry(record, "crs", str)
    require(not _OUTSIDE_FILE.search(crs), "its coordinate system names another file")
    require(not pyproj.CRS.from_user_input(crs).is_geographic, "its coordinate system is not projected")
    return crs


def _vertices(polygons: gpd.GeoSeries | None) -> dict[str, Any] | None:
    """One row a vertex. Well-known binary is avoided because a deeply nested value crashes its parser."""
    if polygons is None:
        return None
    import shapely

    parts, shape = shapely.get_parts(np.array(polygons), return_index=True)
    keep = (shapely.get_type_id(parts) == shapely.GeometryType.POLYGON) & ~shapely.is_empty(parts)
    rings, part = shapely.get_rings(parts[keep], return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    return {"shape": shape[keep][part][ring], "part": part[ring], "ring": ring, **_split(points, _PLACE)}


def _polygons(table: pd.DataFrame | None, index: pd.Index, crs: str | None) -> gpd.GeoSeries | None:
    if table is None:
        return None
    import geopandas as gpd
    import shapely

    shapes = np.full(len(index), None, dtype=object)
    if len(table):
        shape, part, ring = (_integers(table, name) for name in ("shape", "part", "ring"))
        new_shape, new_part, new_ring = (np.diff(numbers, prepend=-1) for numbers in (shape, part, ring))
        nested = (np.sign(new_shape) <= new_part) & (new_part <= new_ring) & (new_ring <= 1)
        in_range = shape.min() >= 0 and shape.max() < len(index)
        require(in_range and (new_shape >= 0).all() and nested.all(), "its polygons are out of order")
        rings = shapely.linearrings(np.column_stack([_floats(table, name) for name in _PLACE]), indices=ring)
        parts, owner = shapely.polygons(rings, indices=part[new_ring == 1]), shape[new_part == 1]
        shapely.multipolygons(parts, indices=owner, out=shapes)
        single = np.bincount(owner)[owner] == 1
        shapes[owner[single]] = parts[single]
    return gpd.GeoSeries(shapes, index=index, crs=crs)
