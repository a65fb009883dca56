"""Guessing which column is which, for the user to confirm."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from engine.loading import design_roles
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
_SERIAL_NUMBER = re.compile(r"(num|number|_no|_nr|serial|key)$")
_GROUP = re.compile(r"(^|_)(area|region|group|class|type|zone|state|province|stratum)$")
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
        ``outcome``, ``covariates``, ``area``, ``area_key``, ``coords``, ``crs``, ``unit_id``, ``weights``,
        ``count``, ``cluster``, ``strata``, ``replicate_weights``, ``variance``, ``standard_error`` and
        ``sample_size``, each empty where there is no guess. ``categories`` lists the covariates whose numbers are
        codes, for ``write_formula``. The replicates' scale is never guessed.
    """
    keys = {str(name): column_key(str(name)) for name in sample.columns}
    frame_keys = set(keys.values()) if frame is None else {column_key(str(name)) for name in frame.columns}
    shared = [name for name, key in keys.items() if key in frame_keys]
    numeric = [name for name in keys if pd.api.types.is_numeric_dtype(sample[name]) and sample[name].nunique() > 1]
    pairs = coordinate_pairs([name for name in numeric if name in shared]) + coordinate_pairs(numeric)
    coords, crs = guess_location(sample, pairs, polygons)
    area, area_key = _area(sample, shared, polygons)
    ids = [name for name in keys if LIKE_AN_ID.search(keys[name]) and name != area]
    ids += [name for name in shared if _SERIAL_NUMBER.search(keys[name]) and name != area and sample[name].is_unique]
    replicates = [name for series in design_roles.replicate_series(keys).values() for name in series]
    weight_like = [name for name in numeric if _WEIGHT.search(keys[name]) and name not in replicates]
    weights = next((name for name in weight_like if sample[name].min() >= 0), None)
    errors = design_roles.guess_errors(sample, numeric, area)
    design = design_roles.guess_design(sample, [area])
    corrections = [name for name in keys if design_roles.LIKE_A_CORRECTION.fullmatch(keys[name])]

    taken = {area, weights, *ids, *replicates, *corrections, *design.values(), *errors.values()}
    if coords:
        taken.update(coords, *(pair for pair in pairs if repeats_location(sample, pair, coords)))
    free = [name for name in numeric if name not in taken]
    roles: dict[str, Any] = {"area": area, "area_key": area_key, "coords": coords, "crs": crs, **errors}
    if area and any(errors.values()):
        of_units = dict.fromkeys(("unit_id", "weights", *design))
        error = str(errors["variance"] or errors["standard_error"])
        return roles | of_units | _area_level_model(sample, frame, area, error, free)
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
    if weights is None:
        design["replicate_weights"] = None
    return {
        **roles,
        **design,
        "outcome": outcome,
        "covariates": covariates,
        "categories": [],
        "unit_id": unit_id,
        "weights": weights if weights and (sample[weights] > 0).all() else None,
        "count": count,
    }


def _area_level_model(
    table: pd.DataFrame, means: pd.DataFrame | None, area: str, error: str, free: list[str]
) -> dict[str, Any]:
    """Return the outcome, covariates and population size of a table of direct estimates."""
    errors = design_roles.error_names(map(str, table.columns))
    free = [name for name in free if name not in errors and name != "N"]
    outcome = errors[error][1] or max(free, key=design_roles.is_like_an_estimate, default=None)
    # Other direct estimates have sampling errors of their own, and make poor covariates.
    estimates = {outcome, *(estimate for _, estimate in errors.values())}
    candidates = [name for name in free if name not in estimates]
    count = "N" if "N" in table else None
    if means is not None and area in means and means[area].is_unique:
        numbers = means.select_dtypes("number").drop(columns=[area, "N", *table.columns], errors="ignore")
        numbers.index = means[area].astype(str).map(loose)
        numbers = numbers[~numbers.index.duplicated()]
        table = table.set_axis(table[area].astype(str).map(loose)).join(numbers).reset_index(drop=True)
        candidates += [name for name in numbers if not LIKE_AN_ID.search(column_key(name))]
    categories = [name for name in candidates if _holds_group_codes(name, table[name])]
    amounts = [name for name in candidates if name not in categories]
    covariates = _covariates(table, outcome, amounts) if outcome else []
    return {"outcome": outcome, "covariates": covariates + categories[:1], "categories": categories[:1], "count": count}


def _holds_group_codes(name: str, values: pd.Series) -> bool:
    """Return whether numbers are the codes of a few groups of areas, such as regions."""
    return bool(_GROUP.search(column_key(name)) and (values % 1 == 0).all() and 1 < values.nunique() <= len(values) / 5)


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
