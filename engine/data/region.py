"""A study of part of the map."""

from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np
from scipy.spatial import KDTree

from engine.arrays import Flags
from engine.data.study import Frame, Sample, Study

_SURROUNDING_AREAS = 12
Table = TypeVar("Table", Sample, Frame)


def with_surroundings(study: Study, areas: Flags) -> Flags:
    """Mark these areas and the dozen that are nearest to each, with any that tie."""
    if study.centroids is None:
        return areas
    tree = KDTree(study.centroids)
    centres = study.centroids[areas]
    reach = tree.query(centres, [min(_SURROUNDING_AREAS + 1, len(areas))])[0][:, 0]
    near = np.concatenate(tree.query_ball_point(centres, reach * (1 + 1e-6)))
    return areas | (np.bincount(near, minlength=len(areas)) > 0)


def _rows_in(table: Table, areas: Flags) -> Table:
    rows = areas[table.area]
    columns = {column.name: getattr(table, column.name) for column in fields(table)}
    kept: dict[str, Any] = {name: values[rows] for name, values in columns.items() if isinstance(values, np.ndarray)}
    return replace(table, **(kept | {"area": (np.cumsum(areas) - 1)[kept["area"]]}))


def of_areas(study: Study, areas: Flags) -> Study:
    """Return the study of the marked areas, for comparing models. It has no names."""
    sample = _rows_in(study.sample, areas)
    if study.frame is not None and sample.frame_row is not None:
        row_in_part = np.cumsum(areas[study.frame.area]) - 1
        sample = replace(sample, frame_row=row_in_part[sample.frame_row])
    by_area = {name: getattr(study, name) for name in ("sizes", "means", "mean_exposures", "centroids", "polygons")}
    codes = tuple(code for code, is_kept in zip(study.areas, areas, strict=True) if is_kept)
    return replace(
        study,
        sample=sample,
        frame=None if study.frame is None else _rows_in(study.frame, areas),
        areas=codes,
        uncovered_areas=tuple(sorted(set(study.uncovered_areas) & set(codes))),
        names=None,
        attributes=None,
        **{name: values[areas] for name, values in by_area.items() if values is not None},
    )
