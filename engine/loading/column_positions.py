"""Finding the column that has each role in a table."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence

from engine.loading.area_columns import find_area_columns
from engine.loading.area_level import covariate_position
from engine.loading.area_means import has_sizes
from engine.loading.design_codes import positions_in_frame
from engine.loading.nested_areas import larger_places
from engine.loading.replicates import replicate_positions
from engine.loading.request import Request
from engine.loading.values import Column, column_names, optional_position
from engine.readers.read_options import ReadOptions
from engine.readers.table import POINT, Table

Positions = dict[str, int | None]
"""The position in a table of the column that has each role, or None where it has none.

Where several columns share a role they are numbered, as ``"area 0"`` and ``"area 1"``.
"""


def _numbered(role: str, positions: Iterable[int]) -> Positions:
    return {f"{role} {number}": position for number, position in enumerate(positions)}


def _required(table: Table, names: tuple[str, ...], purpose: str) -> list[int]:
    return [table.require(name, purpose) for name in column_names(table, names)]


def used_columns(request: Request, read_options: ReadOptions) -> list[str]:
    """Return the names of the columns that have a role."""
    names = [*request.shared_columns(read_options), request.formula.outcome, read_options.region]
    names += [*request.cluster, *request.strata]
    return [name for name in names if name]


def area_level_positions(means_table: Table, request: Request) -> Positions:
    """Return the covariates and the areas' sizes that a table beside the direct estimates holds."""
    positions = {f"covariate {name}": covariate_position(means_table, name) for name in request.formula.covariates}
    read_options = means_table.read_options
    if read_options.count_column:
        positions["count"] = optional_position(means_table, read_options.count_column)
    elif not read_options.count and has_sizes(means_table):
        positions["count"] = means_table.require("N", "the number of units in each area")
    return {role: position for role, position in positions.items() if position is not None}


def sample_positions(table: Table, request: Request, elsewhere: Collection[str]) -> Positions:
    """Return the sample's columns, but for the roles that are read ``elsewhere``."""
    positions = _unit_positions(table, request, elsewhere) | _place_positions(table, request)
    positions["outcome"] = table.require(request.formula.outcome, "the outcome")
    positions |= _numbered("area", _required(table, request.area, "the area"))
    if request.weights:
        positions["weights"] = table.require(request.weights, "the weights")
    positions |= _numbered("cluster", _required(table, request.cluster, "the cluster"))
    positions |= _numbered("stratum", _required(table, request.strata, "the stratum"))
    if request.replicate_weights:
        has_scale = request.replicate_scale is not None
        replicates = replicate_positions(table, request.replicate_weights, set(positions.values()), has_scale=has_scale)
        positions |= _numbered("replicate", replicates)
    if request.is_area_level:
        positions["error"] = table.require(request.variance or request.standard_error or "", "the sampling error")
        if request.sample_size:
            positions["respondents"] = table.require(request.sample_size, "the sample size")
        if table.read_options.count_column and "count" not in elsewhere:
            positions["count"] = table.require(table.read_options.count_column, "the number of units in each area")
    return positions


def other_positions(table: Table, sample: Table, sample_area: Sequence[Column], request: Request) -> Positions:
    """Return the columns of the frame or the area means."""
    positions: Positions = {}
    if request.has_frame:
        positions |= _unit_positions(table, request)
        positions["outcome"] = optional_position(table, request.formula.outcome)
    elif exposure := table.read_options.exposure:
        names = (name for name in (f"{exposure}_mean", f"mean_{exposure}") if table.find(name) is not None)
        positions["exposure"] = table.require(next(names, exposure), "the mean exposure of each area's units")
    if request.has_frame and request.cluster:
        positions |= _numbered("cluster", positions_in_frame(table, column_names(sample, request.cluster)))
        positions |= _numbered("stratum", positions_in_frame(table, column_names(sample, request.strata)))
    if request.has_frame and table.read_options.count_column:
        positions["count"] = table.require(table.read_options.count_column, "the number of units in each row")
    positions |= _place_positions(table, request)
    if request.area:
        positions |= _numbered("area", find_area_columns(table, request.area, sample_area))
    return positions


def _unit_positions(table: Table, request: Request, elsewhere: Collection[str] = ()) -> Positions:
    """Return the columns that are read from both a sample and a frame."""
    read_options = table.read_options
    positions: Positions = {}
    for name in request.formula.covariates:
        if f"covariate {name}" not in elsewhere:
            positions[f"covariate {name}"] = table.require(name, "a covariate")
    if request.has_frame:
        positions |= _numbered("id", _required(table, request.unit_id, "the unit id"))
    if read_options.size:
        positions["persons"] = table.require(read_options.size, "the number of persons in each unit")
    if read_options.exposure:
        positions["exposure"] = table.require(read_options.exposure, "the exposure")
    if request.area and not read_options.areas_cross_borders:
        area = column_names(table, request.area)
        positions |= _numbered("larger", larger_places(table, area, used_columns(request, read_options)))
    return positions


def _place_positions(table: Table, request: Request) -> Positions:
    """Return the region and the coordinates, where the table has them."""
    positions: Positions = {"region": optional_position(table, table.read_options.region)}
    for axis, name in zip(("east", "north"), _coordinate_names(table, request), strict=False):
        positions[axis] = table.require(name, "a coordinate")
    return positions


def _coordinate_names(table: Table, request: Request) -> tuple[str, ...]:
    present = {name for name in request.coords if table.find(name) is not None}
    # A covariate that is named like one coordinate does not make half a location.
    only_coordinates = present - {*request.formula.covariates, request.formula.outcome}
    if len(present) == 2 or only_coordinates:
        return request.coords
    return POINT if set(POINT) <= set(table.columns) else ()
