"""The larger region that each area lies in."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from engine.data.study import Study
from engine.errors import InputError, listing
from engine.loading.units import Units
from engine.readers.codes import folded, match
from engine.readers.read_options import ReadOptions, ambiguous

if TYPE_CHECKING:
    pass


def with_region(study: Study, sample: Units, other: Units | None, read_options: ReadOptions) -> Study:
    """The attributes, with each area's region where a table gives it."""
    attributes = study.attributes
    units = other if other and other.region else sample
    if not read_options.region:
        return study
    if (
        attributes is not None
        and units is sample
        and (found := match([read_options.region], list(attributes), (folded,)))
    ):
        return replace(
            study, attributes=attributes.assign(**{read_options.region: attributes[found[read_options.region]]})
        )
    if units.region is None or units.area is None:
        raise ambiguous(
            f"No table or polygon layer has a column '{read_options.region}'.", "region", "to a column's name"
        )
    area, region = units.area.positions(units.area.levels, study.areas), units.region.index
    of_area = np.full(len(study.areas), -1)
    of_area[area[region >= 0]] = region[region >= 0]
    split = np.union1d(area[(region >= 0) & (of_area[area] != region)], np.flatnonzero(of_area < 0))
    if len(split):
        raise InputError(
            f"{units.name}: '{read_options.region}' must give each area one region, but gives none or several for "
            f"{listing(study.areas[j] for j in split)}. Correct it, or choose another column."
        )
    names = pd.Series([units.region.levels[i] for i in of_area], dtype="str")
    return replace(
        study, attributes=(pd.DataFrame() if attributes is None else attributes).assign(**{read_options.region: names})
    )
