"""The larger region that each area lies in."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from engine.data.study import Study
from engine.errors import InputError, listing
from engine.loading.units import Units
from engine.readers.codes import folded, match
from engine.readers.read_options import ReadOptions, ambiguous


def with_region(study: Study, sample: Units, other: Units | None, read_options: ReadOptions) -> Study:
    """Return the study with each area's region among its attributes: from the frame, the polygons or the sample."""
    column = read_options.region
    if not column:
        return study
    attributes = pd.DataFrame() if study.attributes is None else study.attributes
    in_polygons = match([column], list(attributes), (folded,))
    if other and other.region:
        regions = _regions_of_areas(other, study.areas, column)
    elif in_polygons:
        regions = attributes[in_polygons[column]]
    else:
        regions = _regions_of_areas(sample, study.areas, column)
    return replace(study, attributes=attributes.assign(**{column: regions}))


def _regions_of_areas(units: Units, areas: tuple[str, ...], column: str) -> pd.Series:
    if units.region is None or units.area is None:
        raise ambiguous(f"No table or polygon layer has a column '{column}'.", "region", "to a column's name")
    known = units.region.index >= 0
    area = units.area.positions(units.area.levels, areas)[known]
    region = units.region.index[known]
    region_of_area = np.full(len(areas), -1)
    region_of_area[area] = region
    with_several = area[region_of_area[area] != region]
    with_none = np.flatnonzero(region_of_area < 0)
    faulty = np.union1d(with_several, with_none)
    if len(faulty):
        raise InputError(
            f"{units.name}: '{column}' must give each area one region, but gives none or several for "
            f"{listing(areas[j] for j in faulty)}. Correct it, or choose another column."
        )
    return pd.Series([units.region.levels[i] for i in region_of_area], dtype="str")
