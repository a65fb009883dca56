"""Guessing which column is which, for the user to confirm."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from engine.loading.geography.extent import Extent, plausible
from engine.loading.geography.systems import LATITUDE, LONGITUDE
from engine.readers.codes import column_key, loose, match
from engine.readers.table import POINT
from engine.spatial.projection import LON_LAT, like_degrees, system

if TYPE_CHECKING:
    import geopandas as gpd

_AREA = re.compile(r"^area$|(^|_)(area_?(code|id|key)|domain|district|county|municipality|tract|zip|zipcode|postcode|"
                   r"fips|geoid|ward|region|province|zone|state)($|_)")  # fmt: skip
_ID = re.compile(r"(^|_)(id|uid|hhid|pid)$|^id_")
_WEIGHT = re.compile(r"^(w|wt|pw)$|weights?$|wgt|(^|_)(wt|peso|poids|gewicht)$")
_OUTCOME = re.compile(r"^y$|outcome|response|target|income|price|value|expend|consum|yield|wage")
_AXES = (("x", "y"), ("easting", "northing"), ("east", "north"))
_MOST_COVARIATES = 3


def guess_roles(sample: pd.DataFrame, frame: pd.DataFrame | None, polygons: gpd.GeoDataFrame | None) -> dict[str, Any]:
    """Likely values for outcome, covariates, area, area_key, coords, crs, unit_id and weights; None for no guess.

    The tables are previews, and ``frame`` may be the area means.
    """
    keys = {str(name): column_key(str(name)) for name in sample.columns}
    theirs = set(keys.values()) if frame is None else {column_key(str(name)) for name in frame.columns}
    shared = [name for name, key in keys.items() if key in theirs]
    numeric = [name for name in keys if pd.api.types.is_numeric_dtype(sample[name]) and sample[name].nunique() > 1]
    pairs = _coordinate_pairs([name for name in numeric if name in shared]) + _coordinate_pairs(numeric)
    coords, crs = _location(sample, pairs, polygons)
    area, area_key = _area(sample, shared, polygons)
    ids = [name for name in keys if _ID.search(keys[name]) and name != area]
    is_frame = frame is not None and "N" not in frame.columns
    weights = next((name for name in numeric if _WEIGHT.search(keys[name]) and sample[name].min() >= 0), None)
    taken = {
        area,
        weights,
        *ids,
        *(coords or ()),
        *(name for pair in pairs if _is_twin(sample, pair, coords) for name in pair),
    }
    free = [name for name in numeric if name not in taken]
    known = [name for name in free if {keys[name], f"{keys[name]}_mean", f"mean_{keys[name]}"} & theirs]
    outcome = max(
        free,
        key=lambda name: (name not in known and sample[name].nunique() > 5, bool(_OUTCOME.search(keys[name]))),
        default=None,
    )
    return {
        "outcome": outcome,
        "covariates": _covariates(sample, outcome, [name for name in known if name != outcome]) if outcome else [],
        "area": area,
        "area_key": area_key,
        "coords": coords,
        "crs": crs,
        "unit_id": next((name for name in ids if is_frame and _links(name, area, sample, frame)), None),
        "weights": weights if weights and (sample[weights] > 0).all() else None,
    }


def _links(name: str, area: str | None, sample: pd.DataFrame, frame: Any) -> bool:
    """Whether an id is unique and, as far as the first rows show, stands for the same unit in both tables."""
    if name not in frame or not sample[name].is_unique:
        return False
    if area not in frame:
        return True
    both = sample[[name, area]].astype(str).merge(frame[[name, area]].astype(str), on=name)
    return bool((both.iloc[:, 1].map(loose) == both.iloc[:, 2].map(loose)).all())


def _coordinate_pairs(names: list[str]) -> list[tuple[str, str]]:
    by_key = {column_key(name): name for name in names}
    pairs = [POINT] if set(POINT) <= set(names) else []
    for key, name in by_key.items():
        for east, north in _AXES:
            partner = re.sub(f"(^|_){east}($|_)|^{east}(?=coord)", lambda hit: hit[0].replace(east, north), key)  # noqa: B023
            if partner != key and partner in by_key:
                pairs.append((name, by_key[partner]))
    return pairs + list(zip(filter(LONGITUDE.search, names), filter(LATITUDE.search, names), strict=False))


def _is_twin(sample: pd.DataFrame, pair: tuple[str, str], coords: tuple[str, str] | None) -> bool:
    """Whether a pair gives the chosen location again, in another system."""
    if coords is None:
        return False
    return bool(LONGITUDE.search(pair[0])) or all(
        sample[a].corr(sample[b]) > 0.8 for a, b in zip(pair, coords, strict=True)
    )


def _location(
    sample: pd.DataFrame, pairs: list[tuple[str, str]], polygons: gpd.GeoDataFrame | None
) -> tuple[tuple[str, str] | None, str | None]:
    """The pair of columns and the system that put the units on the polygons, or else the likeliest by name."""
    if POINT in pairs and sample.attrs.get("crs"):
        return POINT, sample.attrs["crs"]
    points = {pair: xy for pair in pairs if len(xy := sample[list(pair)].dropna().to_numpy(float))}
    if polygons is not None:
        ground = Extent("", polygons.bounds.dropna().to_numpy(), polygons.crs)
        own = polygons.crs
        fits = {pair: ground.holds(xy, own, own) for pair, xy in points.items() if own is None or plausible(xy, own)}
        if fits and max(fits.values()) >= 0.8:
            pair = max(fits, key=lambda pair: (fits[pair] >= 0.8, bool(LONGITUDE.search(pair[0])), fits[pair]))
            # Shapes that start exactly at the origin are a drawing, whatever their format assumes.
            if not ground.corners.min(axis=0).any():
                return pair, "planar"
            if own is not None:
                return pair, own.to_string() if own.to_authority() else own.srs
            return pair, LON_LAT if LONGITUDE.search(pair[0]) and like_degrees(points[pair]) else "planar"
    for pair, xy in points.items():
        if LONGITUDE.search(pair[0]) and like_degrees(xy):
            elsewhere = polygons is not None and polygons.crs and ground.holds(xy, system(LON_LAT), polygons.crs) < 0.5
            return pair, None if elsewhere else LON_LAT
    # Columns x and y are coordinates only where they are too large, or too many others exist, to be the model's.
    for pair, xy in points.items():
        if pair != ("x", "y") or not like_degrees(xy) or sample.select_dtypes("number").shape[1] > 5:
            return pair, "planar" if polygons is None and not like_degrees(xy) else None
    return None, None


def _codes(values: pd.Series) -> list[str]:
    return sorted({loose(str(value)) for value in values.dropna().unique()})


def _area(sample: pd.DataFrame, shared: list[str], polygons: gpd.GeoDataFrame | None) -> tuple[str | None, str | None]:
    """The sample's column whose codes the polygons hold, or else one that is named like an area."""

    def named(name: str) -> int:
        return (column_key(name) == "area") + bool(_AREA.search(column_key(name)))

    codes = {name: _codes(sample[name]) for name in shared}
    codes = {
        name: found
        for name, found in codes.items()
        if len(found) > 1 and not any(re.fullmatch(r"-?\d+\.\d+", c) for c in found)
    }
    fits = []
    for key in [] if polygons is None else polygons.columns.drop(polygons.active_geometry_name):
        theirs = _codes(polygons[key]) if polygons is not None else []
        for name, ours in codes.items():
            found, namesakes = len(match(ours, theirs, ())), column_key(name) == column_key(key)
            small_numbers = all(len(code) < 3 and code.isdigit() for code in ours)
            if found > len(ours) / 2 and (namesakes or named(name) or not small_numbers or found > len(theirs) * 0.6):
                fits.append((found / len(theirs) > 0.3, found, named(name), namesakes, name, key))
    if fits:
        return max(fits)[-2:]
    likeliest = max(codes, key=named, default="")
    return likeliest if likeliest and named(likeliest) else None, None


def _covariates(sample: pd.DataFrame, outcome: str, names: list[str]) -> list[str]:
    """Up to three, chosen forwards by the Bayesian information criterion. Copies of the outcome are left out."""
    table = sample[sample[outcome].notna()]
    y = table[outcome].to_numpy(float)
    usable = [name for name in names if table[name].notna().all() and table[name].nunique() > 1]
    ranks = table[[outcome, *usable]].rank()
    columns = {name: table[name].to_numpy(float) for name in usable if abs(ranks[name].corr(ranks[outcome])) < 0.9999}
    rest = {name: (values - values.mean()) / values.std() for name, values in columns.items()}
    residual, chosen = y - y.mean(), list[str]()
    while rest and len(chosen) < min(_MOST_COVARIATES, len(y) - 3):
        gains = {name: (values @ residual) ** 2 / (values @ values) for name, values in rest.items()}
        best = max(gains, key=gains.__getitem__)
        if chosen and gains[best] <= (residual @ residual) * (1 - len(y) ** (-1 / len(y))):
            break
        chosen.append(best)
        unit = rest.pop(best)
        unit = unit / np.linalg.norm(unit)
        residual = residual - unit * (unit @ residual)
        rest = {name: left for name, values in rest.items() if (left := values - unit * (unit @ values)).std() > 0.1}
    return chosen
