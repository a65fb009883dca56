"""Guessing which column is which, for the user to confirm."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from engine.loading.cells import LIKE_AN_ID, count_column
from engine.loading.location_roles import coordinate_pairs, guess_location, repeats_location
from engine.readers.codes import column_key, loose, match

if TYPE_CHECKING:
    import geopandas as gpd

_AREA = re.compile(
    r"^area$|(^|_)(area_?(code|id|key)|domain|district|county|municipality|tract|zip|zipcode|postcode|"
    r"fips|geoid|ward|region|province|zone|state)($|_)"
)
_WEIGHT = re.compile(r"^(w|wt|pw)$|weights?$|wgt|(^|_)(wt|peso|poids|gewicht)$")
_OUTCOME = re.compile(r"^y$|outcome|response|target|income|price|value|expend|consum|yield|wage")
_MOST_COVARIATES = 3


def guess_roles(sample: pd.DataFrame, frame: pd.DataFrame | None, polygons: gpd.GeoDataFrame | None) -> dict[str, Any]:
    """Return the likely role of the columns.

    Parameters
    ----------
    sample, frame : DataFrame
        Previews of the tables. ``frame`` may be the area means, or None.
    polygons : GeoDataFrame or None
        A preview of the polygons.

    Returns
    -------
    dict
        ``outcome``, ``covariates``, ``area``, ``area_key``, ``coords``, ``crs``, ``unit_id``, ``weights`` and
        ``count``, each empty where there is no guess.
    """
    keys = {str(name): column_key(str(name)) for name in sample.columns}
    frame_keys = set(keys.values()) if frame is None else {column_key(str(name)) for name in frame.columns}
    shared = [name for name, key in keys.items() if key in frame_keys]
    numeric = [name for name in keys if pd.api.types.is_numeric_dtype(sample[name]) and sample[name].nunique() > 1]
    pairs = coordinate_pairs([name for name in numeric if name in shared]) + coordinate_pairs(numeric)
    coords, crs = guess_location(sample, pairs, polygons)
    area, area_key = _area(sample, shared, polygons)
    ids = [name for name in keys if LIKE_AN_ID.search(keys[name]) and name != area]
    weights = next((name for name in numeric if _WEIGHT.search(keys[name]) and sample[name].min() >= 0), None)

    taken = {area, weights, *ids}
    if coords:
        taken.update(coords, *(pair for pair in pairs if repeats_location(sample, pair, coords)))
    free = [name for name in numeric if name not in taken]
    auxiliary = [name for name in free if {keys[name], f"{keys[name]}_mean", f"mean_{keys[name]}"} & frame_keys]

    def likeness_to_outcome(name: str) -> tuple[bool, bool]:
        only_surveyed = name not in auxiliary and sample[name].nunique() > 5
        return only_surveyed, bool(_OUTCOME.search(keys[name]))

    outcome = max(free, key=likeness_to_outcome, default=None)
    candidates = [name for name in auxiliary if name != outcome]
    covariates = _covariates(sample, outcome, candidates) if outcome else []
    count = None
    if frame is not None and area and area in frame and frame[area].duplicated().any():
        count = count_column(frame, [area], [area, *covariates], list(keys))
    unit_id = None
    if frame is not None and not count and "N" not in frame.columns:
        unit_id = next((name for name in ids if _links(name, area, sample, frame)), None)
    return {
        "outcome": outcome,
        "covariates": covariates,
        "area": area,
        "area_key": area_key,
        "coords": coords,
        "crs": crs,
        "unit_id": unit_id,
        "weights": weights if weights and (sample[weights] > 0).all() else None,
        "count": count,
    }


def _links(name: str, area: str | None, sample: pd.DataFrame, frame: pd.DataFrame) -> bool:
    """Return whether an id is unique and, as far as the first rows show, stands for the same unit in both tables."""
    if name not in frame or not sample[name].is_unique:
        return False
    if area not in frame:
        return True
    both = sample[[name, area]].astype(str).merge(frame[[name, area]].astype(str), on=name)
    return bool((both.iloc[:, 1].map(loose) == both.iloc[:, 2].map(loose)).all())


def _distinct_codes(values: pd.Series) -> list[str]:
    return sorted({loose(str(value)) for value in values.dropna().unique()})


def _likeness_to_area(name: str) -> int:
    if column_key(name) == "area":
        return 2
    return 1 if _AREA.search(column_key(name)) else 0


def _area(sample: pd.DataFrame, shared: list[str], polygons: gpd.GeoDataFrame | None) -> tuple[str | None, str | None]:
    """Return the sample's column whose codes the polygons hold and their key, or else one named like an area."""
    codes = {}
    for name in shared:
        distinct = _distinct_codes(sample[name])
        measured = any(re.fullmatch(r"-?\d+\.\d+", code) for code in distinct)
        if len(distinct) > 1 and not measured:
            codes[name] = distinct
    keyed = None if polygons is None else _area_and_key(codes, polygons)
    if keyed:
        return keyed
    return max(filter(_likeness_to_area, codes), key=_likeness_to_area, default=None), None


def _area_and_key(codes: dict[str, list[str]], polygons: gpd.GeoDataFrame) -> tuple[str, str] | None:
    ranks = {}
    for key in polygons.columns.drop(polygons.active_geometry_name):
        theirs = _distinct_codes(polygons[key])
        for name, ours in codes.items():
            found = len(match(ours, theirs, ()))
            namesakes = column_key(name) == column_key(key)
            # Small numbers, such as counts of rooms, match the polygons' numbering by chance.
            small_numbers = all(len(code) < 3 and code.isdigit() for code in ours)
            convincing = namesakes or _likeness_to_area(name) or not small_numbers or found > 0.6 * len(theirs)
            if found > len(ours) / 2 and convincing:
                ranks[name, key] = (found > 0.3 * len(theirs), found, _likeness_to_area(name), namesakes, name, key)
    return max(ranks, key=ranks.__getitem__, default=None)


def _covariates(sample: pd.DataFrame, outcome: str, names: list[str]) -> list[str]:
    """Choose up to three covariates forwards, by the Bayesian information criterion.

    A covariate lowers the criterion when it explains more than 1 - n ** (-1 / n) of the residual sum of squares.
    Copies of the outcome, and covariates that the chosen ones nearly determine, are left out.
    """
    table = sample[sample[outcome].notna()]
    n = len(table)
    usable = [name for name in names if table[name].notna().all() and table[name].nunique() > 1]
    ranks = table[[outcome, *usable]].rank()
    columns = {name: table[name].to_numpy(float) for name in usable if abs(ranks[name].corr(ranks[outcome])) < 0.9999}
    candidates = {name: (values - values.mean()) / values.std() for name, values in columns.items()}
    y = table[outcome].to_numpy(float)
    residual = y - y.mean()
    chosen: list[str] = []
    while candidates and len(chosen) < min(_MOST_COVARIATES, n - 3):
        explained = {name: (values @ residual) ** 2 / (values @ values) for name, values in candidates.items()}
        best = max(explained, key=explained.__getitem__)
        if chosen and explained[best] <= (residual @ residual) * (1 - n ** (-1 / n)):
            break
        chosen.append(best)
        direction = candidates.pop(best)
        direction = direction / np.linalg.norm(direction)
        residual = residual - direction * (direction @ residual)
        remainders = {name: values - direction * (direction @ values) for name, values in candidates.items()}
        candidates = {name: values for name, values in remainders.items() if values.std() > 0.1}
    return chosen
