"""Noticing an area code that names several places, as a county's number does where it restarts in each state."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from engine.errors import counted, listing
from engine.loading.units import Units
from engine.readers.codes import Coded, column_key
from engine.readers.read_options import ReadOptions, ambiguous, named
from engine.readers.table import Table, from_frame

_LEVELS = (
    ("state", "province", "prov", "provincia", "governorate", "oblast", "region"),
    ("county", "district", "distrito", "department", "prefecture"),
    ("municipality", "municipio", "commune", "subdistrict", "tehsil", "township", "parish", "tract", "ward", "area"),
    ("village", "blockgroup"),
)
"""Kinds of place, from the largest down."""
_NEVER_CROSSED = ("state", "province", "prov", "provincia", "governorate", "oblast")
"""No county or municipality lies in two of these. A region, or a plain area, may be any division of the land."""
_SUFFIX = re.compile(r"_?(code|cd|id|no|num|number|name|fips|fp|ce)?(\d\d)?$")


def _kind(name: str) -> str:
    return _SUFFIX.sub("", column_key(name), count=1)


def place_level(name: str) -> int | None:
    """Return 0 for a column that is named like the largest kind of place, and more for smaller kinds."""
    return next((level for level, kinds in enumerate(_LEVELS) if _kind(name) in kinds), None)


def larger_places(table: Table, area: Sequence[str], used: Collection[str]) -> list[int]:
    """Return the columns that are named like a larger place than the area's columns are."""
    own_level = place_level(area[-1])
    if own_level is None:
        return []
    own = {column_key(name) for name in area}
    taken = {column_key(name) for name in used}
    larger = {}
    for i, name in enumerate(table.columns):
        level = place_level(name)
        if level is None or level >= own_level or column_key(name) in own:
            continue
        # A region that the formula uses may be meant to vary within areas. A state cannot vary within a county.
        if column_key(name) not in taken or _always_nested(area[-1], name):
            larger[i] = level
    return sorted(larger, key=larger.__getitem__)


def _always_nested(area_name: str, place_name: str) -> bool:
    if (_kind(area_name), _kind(place_name)) == ("tract", "county"):
        return True
    return _kind(area_name) != "area" and _kind(place_name) in _NEVER_CROSSED


def refuse_spanning_codes(units: Units, area: Sequence[str], larger: dict[str, Coded]) -> None:
    """Refuse area codes that plainly lie in several of the larger places, whose columns are given by name."""
    spanned = {name: _spanning_codes(units, places, name, area[-1]) for name, places in larger.items()}
    names = [name for name, codes in spanned.items() if codes]
    if not names:
        return
    codes = spanned[names[0]]
    raise ambiguous(
        f"{units.name}: {counted(len(codes), 'area code')} with units in more than one '{names[0]}' would merge "
        f"different places: {listing(codes)}.",
        "area",
        f"to {','.join([*names, *area])} to keep the places apart. If the areas do cross those borders, set "
        f"{named('areas_cross_borders')}",
    )


def places_spanned(rows: pd.DataFrame, area: str) -> list[str]:
    """Return the columns of larger places, among a table's first rows, that an area column's codes plainly span."""
    table = from_frame("", rows, ReadOptions())
    larger = [table.columns[i] for i in larger_places(table, [area], ())]
    units = Units(name="", size=len(rows), area=_coded(rows[area]))
    return [name for name in larger if name in rows and _spanning_codes(units, _coded(rows[name]), name, area)]


def _coded(values: pd.Series) -> Coded:
    index, levels = pd.factorize(values, sort=True)
    return Coded(tuple(map(str, levels)), index)


def _spanning_codes(units: Units, places: Coded, place_name: str, area_name: str) -> list[str]:
    """Return the codes that have a tenth of their units, and two or more, outside their commonest larger place."""
    assert units.area is not None
    codes = units.area.levels
    known = (units.area.index >= 0) & (places.index >= 0)
    if len(places.levels) < 2 or not known.any():
        return []
    pair_of_row = units.area.index[known].astype(np.int64) * len(places.levels) + places.index[known]
    pairs, pair_index = np.unique(pair_of_row, return_inverse=True)
    pair_sizes = np.bincount(pair_index, None if units.counts is None else units.counts[known])
    pair_area = pairs // len(places.levels)
    sizes = np.bincount(pair_area, pair_sizes, len(codes))
    in_commonest = np.zeros(len(codes))
    np.maximum.at(in_commonest, pair_area, pair_sizes)
    elsewhere = sizes - in_commonest
    spanning = elsewhere >= np.maximum(0.1 * sizes, 2)

    first_code_everywhere = (pair_area == 0).sum() >= 0.8 * len(places.levels)
    numbering_restarts = all(map(str.isdigit, codes)) and first_code_everywhere and spanning.mean() > 0.5
    if numbering_restarts or _always_nested(area_name, place_name):
        return [codes[j] for j in np.flatnonzero(spanning)]
    return []
