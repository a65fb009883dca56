"""Guessing which column is which, for the user to confirm."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import pandas as pd

from engine.loading import design_roles
from engine.loading.cells import LIKE_AN_ID, count_column
from engine.loading.location_roles import coordinate_pairs, guess_location, repeats_location
from engine.loading.model_roles import guess_covariates, guess_outcome, is_category
from engine.loading.nested_areas import place_level, places_spanned
from engine.readers.codes import column_key, loose, match

if TYPE_CHECKING:
    import geopandas as gpd

_AREA = re.compile(
    r"^area$|(^|_)(area_?(code|id|key)|domain|district|county|municipality|tract|zip|zipcode|postcode|"
    r"fips|geo_?id|ward|region|province|zone|state)($|_)"
)
_WEIGHT = re.compile(r"^(w|wt|pw)$|weights?$|wgt|(^|_)(wt|peso|poids|gewicht)$")
_SERIAL_NUMBER = re.compile(r"(num|number|_no|_nr|serial|key)$")
_GROUP = re.compile(r"(^|_)(area|region|group|class|type|zone|state|province|stratum)$")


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
        ``outcome``, ``covariates``, ``area``, ``coords``, ``crs``, ``unit_id``, ``weights``,
        ``count``, ``cluster``, ``strata``, ``replicate_weights``, ``variance``, ``standard_error`` and
        ``sample_size``, each empty where there is no guess. ``area`` is a list where it takes several columns.
        ``categories`` lists the covariates whose numbers are codes, for ``write_formula``. The replicates' scale is
        never guessed, and nor is the polygons' key, which loading finds with checks that it spares a given one.
    """
    keys = {str(name): column_key(str(name)) for name in sample.columns}
    frame_keys = set(keys.values()) if frame is None else {column_key(str(name)) for name in frame.columns}
    shared = [name for name, key in keys.items() if key in frame_keys]
    numeric = [name for name in keys if pd.api.types.is_numeric_dtype(sample[name]) and sample[name].nunique() > 1]
    pairs = coordinate_pairs([name for name in numeric if name in shared]) + coordinate_pairs(numeric)
    coords, crs = guess_location(sample, pairs, polygons)
    area = _area_columns(sample, shared, polygons)
    ids = [name for name in keys if LIKE_AN_ID.search(keys[name]) and name not in area]
    ids += [
        name for name in shared if _SERIAL_NUMBER.search(keys[name]) and name not in area and sample[name].is_unique
    ]
    replicates = [name for series in design_roles.replicate_series(keys).values() for name in series]
    weight_like = [name for name in numeric if _WEIGHT.search(keys[name]) and name not in replicates]
    weights = next((name for name in weight_like if sample[name].min() >= 0), None)
    errors = design_roles.guess_errors(sample, numeric, area[0] if len(area) == 1 else None)
    design = design_roles.guess_design(sample, area)
    corrections = [name for name in keys if design_roles.LIKE_A_CORRECTION.fullmatch(keys[name])]

    taken = {*area, weights, *ids, *replicates, *corrections, *design.values(), *errors.values()}
    if coords:
        taken.update(coords, *(pair for pair in pairs if repeats_location(sample, pair, coords)))
    free = [name for name in numeric if name not in taken]
    roles: dict[str, Any] = {
        "area": area if len(area) > 1 else next(iter(area), None),
        "coords": coords,
        "crs": crs,
        **errors,
    }
    if area and any(errors.values()):
        of_units = dict.fromkeys(("unit_id", "weights", *design))
        error = str(errors["variance"] or errors["standard_error"])
        return roles | of_units | _area_level_model(sample, frame, area[0], error, free)
    free += [name for name in keys if name not in taken and is_category(sample[name]) and not _likeness_to_area(name)]
    auxiliary = [name for name in free if {keys[name], f"{keys[name]}_mean", f"mean_{keys[name]}"} & frame_keys]
    outcome = guess_outcome(sample, free, auxiliary)
    in_frame = frame is not None and bool(area) and all(name in frame for name in area)
    has_units = frame is None or not in_frame or bool(frame.duplicated(area).any())
    candidates = [name for name in auxiliary if name != outcome]
    candidates = [name for name in candidates if name in numeric or (has_units and _levels_agree(name, sample, frame))]
    covariates = guess_covariates(sample, outcome, candidates) if outcome else []
    count = None
    if frame is not None and in_frame and has_units:
        count = count_column(frame, area, [*area, *covariates], list(keys))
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
    covariates = guess_covariates(table, outcome, amounts) if outcome else []
    return {"outcome": outcome, "covariates": covariates + categories[:1], "categories": categories[:1], "count": count}


def _holds_group_codes(name: str, values: pd.Series) -> bool:
    """Return whether numbers are the codes of a few groups of areas, such as regions."""
    return bool(_GROUP.search(column_key(name)) and (values % 1 == 0).all() and 1 < values.nunique() <= len(values) / 5)


def _levels_agree(name: str, sample: pd.DataFrame, frame: pd.DataFrame | None) -> bool:
    """Return whether, as far as the first rows show, the sample has every category that the frame has."""
    return frame is None or (name in frame and set(_distinct_codes(frame[name])) <= set(_distinct_codes(sample[name])))


def _links(name: str, area: list[str], sample: pd.DataFrame, frame: pd.DataFrame) -> bool:
    """Return whether an id is unique and, as far as the first rows show, stands for the same unit in both tables."""
    if name not in frame or not sample[name].is_unique:
        return False
    places = [column for column in area if column in frame]
    both = sample[[name, *places]].astype(str).merge(frame[[name, *places]].astype(str), on=name, suffixes=("", "'"))
    return all((both[column].map(loose) == both[f"{column}'"].map(loose)).all() for column in places)


def _distinct_codes(values: pd.Series) -> list[str]:
    return sorted({loose(str(value)) for value in values.dropna().unique()})


def _likeness_to_area(name: str) -> int:
    if column_key(name) == "area":
        return 2
    return 1 if _AREA.search(column_key(name)) else 0


def _area_columns(sample: pd.DataFrame, shared: list[str], polygons: gpd.GeoDataFrame | None) -> list[str]:
    """Return the likely area column, after any larger places in which its codes restart."""
    # Loading finds the other table's area column by its values, so the names need not agree.
    area = _area(sample, shared, polygons) or _area(sample, [str(name) for name in sample.columns], None)
    return [*places_spanned(sample, area), area] if area else []


def _area(sample: pd.DataFrame, names: list[str], polygons: gpd.GeoDataFrame | None) -> str | None:
    """Return the column whose codes the polygons hold, or else the smallest kind of place that is named like one."""
    codes = {}
    for name in names:
        distinct = _distinct_codes(sample[name])
        measured = any(re.fullmatch(r"-?\d+\.\d+", code) for code in distinct)
        if len(distinct) > 1 and not measured:
            codes[name] = distinct
    keyed = None if polygons is None else _area_and_key(codes, polygons)
    if keyed:
        return keyed[0]

    def rank(name: str) -> tuple[int, bool]:
        return _likeness_to_area(name), place_level(name) != 0

    return max(filter(_likeness_to_area, codes), key=rank, default=None)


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
