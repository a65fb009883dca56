"""A table of direct estimates with their variances, in place of sampled units."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from engine.arrays import Flags, Ints
from engine.data.study import Study
from engine.errors import InputError, counted, listing
from engine.loading import design_matrix, linking
from engine.loading.area_means import check_one_row_each, whole_sizes
from engine.loading.design_matrix import Design
from engine.loading.request import Request
from engine.loading.units import Units
from engine.loading.values import optional_position
from engine.readers.codes import Coded
from engine.readers.read_options import ReadOptions, ambiguous, named
from engine.readers.table import Table


def covariate_position(means_table: Table, name: str) -> int | None:
    """Return the column of the area means that holds a covariate, if there is one."""
    for column in (f"{name}_mean", f"mean_{name}"):
        position = optional_position(means_table, column)
        if position is not None:
            means_table.read_options.note(
                f"{means_table.name}: column '{column}' was taken for {name}.", code="mean_column_matched"
            )
            return position
    return None if means_table.find(name) is None else means_table.require(name, "a covariate")


def reconciled_areas(
    estimates: Units, means: Units | None, request: Request, read_options: ReadOptions
) -> tuple[Units, Units]:
    """Return the rows that have a direct estimate, and one row for every area, both with all the covariates."""
    advice = f"If its rows are sampled units, leave out {named('variance' if request.variance else 'standard_error')}."
    check_one_row_each(estimates, advice)
    if means:
        check_one_row_each(means)
    linking.respell_areas(estimates, means, read_options)
    if means:
        estimates = linking.within_areas(estimates, means, read_options)
    areas = _complete_areas(_with_columns_of(means or estimates, estimates), read_options)
    assert estimates.y is not None
    estimates = estimates.kept(~np.isnan(estimates.y) & (_rows_in(areas, estimates) >= 0))
    if not estimates.size:
        raise InputError(f"{estimates.name}: '{request.formula.outcome}' is missing in every row. Choose another.")
    _check_estimates(estimates, "standard error" if request.standard_error else "variance")
    unsampled = areas.areas_of(_rows_in(estimates, areas) < 0)
    if unsampled:
        read_options.note(
            f"{estimates.name} has no direct estimate for {counted(len(unsampled), 'area')}, taken as unsampled: "
            f"{listing(unsampled)}.",
            code="areas_without_estimate",
            areas=unsampled,
        )
    return _with_columns_of(estimates, areas), areas


def _rows_in(table: Units, others: Units) -> Ints:
    """Return the row of ``table`` for the area of each of the others, or -1."""
    assert table.area is not None and others.area is not None
    return others.area.positions(others.area.levels, list(table.area.texts()))


def _with_columns_of(units: Units, other: Units) -> Units:
    """Return a table with the covariates and facts about areas that only the other has."""
    rows = _rows_in(other, units)

    def aligned(column: Any) -> Any:
        if column is None:
            return None
        if isinstance(column, Coded):
            return Coded(column.levels, np.where(rows < 0, -1, column.index[rows])).trimmed()
        values = column[rows]
        values[rows < 0] = np.nan
        return values

    return replace(
        units,
        numbers={name: aligned(values) for name, values in other.numbers.items()} | units.numbers,
        categories={name: aligned(coded) for name, coded in other.categories.items()} | units.categories,
        coords=aligned(other.coords) if units.coords is None else units.coords,
        counts=aligned(other.counts) if units.counts is None else units.counts,
        region=units.region or aligned(other.region),
    )


def _complete_areas(areas: Units, read_options: ReadOptions) -> Units:
    gaps = areas.gaps()
    if not gaps:
        return areas
    lacking = areas.lacking(gaps)
    codes = areas.areas_of(lacking)
    found = f"{listing(gaps)} is missing for {counted(len(codes), 'area')}: {listing(codes)}."
    if read_options.frame_missing != "drop" or lacking.all():
        cause = f"{areas.name}: {found} Every area needs its covariates."
        raise ambiguous(cause, "frame_missing", "to drop to leave those areas out, or fill in the values")
    read_options.note(f"{areas.name}: {found} They were left out.", code="areas_dropped", areas=codes)
    return areas.kept(~lacking)


def _check_estimates(estimates: Units, noun: str) -> None:
    assert estimates.variances is not None
    remedy = "Correct it, or blank the estimate to take the area as unsampled."
    _refuse(estimates, np.isnan(estimates.variances), f"an estimate has no {noun}", remedy)
    _refuse(estimates, estimates.variances < 0, f"the {noun} is negative", remedy)
    if not estimates.variances.any():
        raise InputError(f"{estimates.name}: the {noun} is 0 in every area. Choose another column.")
    n = estimates.respondents
    if n is not None:
        is_count = (n >= 1) & (n <= 1e15) & (n == np.rint(n))
        remedy = f"Correct it, or leave out {named('sample_size')}."
        _refuse(estimates, ~is_count, "the sample size is not a whole number of at least 1", remedy)


def _refuse(table: Units, rows: Flags, fault: str, remedy: str) -> None:
    codes = table.areas_of(rows)
    if codes:
        raise InputError(f"{table.name}: {fault} in {counted(len(codes), 'area')}: {listing(codes)}. {remedy}")


def with_direct_estimates(
    study: Study, estimates: Units, areas: Units, design: Design, read_options: ReadOptions
) -> Study:
    """Return the study with the variances, every area's row of the design matrix, and the sizes that are known."""
    assert areas.area is not None
    design_matrix.check_categories(estimates, areas, read_options)
    order = np.argsort(areas.area.index)
    respondents = None if estimates.respondents is None else estimates.respondents.astype(np.int64)
    sizes = None
    if areas.counts is not None:
        _refuse(areas, np.isnan(areas.counts), "the number of units is missing", "Fill it in.")
        sizes = whole_sizes(areas.name, study.areas, areas.counts[order], read_options)
        n = np.bincount(study.sample.area, respondents, len(sizes)).astype(np.int64)
        linking.check_sizes(estimates, areas, study.areas, n, sizes, is_frame=False)
    sample = replace(study.sample, variances=estimates.variances, respondents=respondents)
    return replace(study, sample=sample, means=design.matrix(areas)[order], sizes=sizes)
