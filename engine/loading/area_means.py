"""A table with one row for each area, in place of a frame."""

from __future__ import annotations

import numpy as np

from engine.arrays import Floats, Ints
from engine.errors import InputError, counted, listing
from engine.loading.design_matrix import Design, Part
from engine.loading.sentinels import refuse_sentinels
from engine.loading.units import Units
from engine.loading.values import Column
from engine.messages import marked_areas
from engine.readers.codes import Coded, folded, match
from engine.readers.read_options import ReadOptions, named
from engine.readers.table import Table


def read_means(
    table: Table, rows: Units, design: Design, sample: Units, coords: tuple[str, ...]
) -> tuple[Ints, Floats]:
    """Return the size of each area and its means of the design's columns, in the order of the area codes."""
    assert rows.area is not None
    check_one_row_each(
        rows,
        f"If its rows are units, give it as {named('population')}. If they are cells of a census table, set "
        f"{named('count')} as well.",
    )
    size_position = _size_position(table)
    given_sizes = _in_area_order(table, rows.area, "N", _numbers(table, size_position))
    sizes = whole_sizes(table.name, rows.area.levels, given_sizes, table.read_options)
    means = np.ones((len(sizes), len(design.columns)))
    for j, (term, parts) in enumerate(design.columns.items()):
        if parts:
            values = _term_means(table, term, parts, sample, size_position, coords)
            means[:, j] = _in_area_order(table, rows.area, term, values)
    return sizes, means


def check_one_row_each(rows: Units, advice: str = "") -> None:
    """Refuse a table of areas that has a row with no area, or repeats one."""
    assert rows.area is not None
    without_area = rows.area.index < 0
    if without_area.any():
        raise InputError(
            f"{rows.name}: data row {rows.first_data_row(without_area)} has no area. Fill it in or remove it."
        )
    repeated = marked_areas(rows.area.levels, rows.area.counts() > 1)
    if repeated:
        remedy = f"{advice} If several columns name an area, list them all in {named('area')}.".strip()
        raise InputError(f"{rows.name} must have one row for each area, but repeats {listing(repeated)}. {remedy}")


def _in_area_order(table: Table, area: Coded, name: str, values: Floats) -> Floats:
    ordered = values[np.argsort(area.index)]
    gaps = marked_areas(area.levels, np.isnan(ordered))
    if gaps:
        raise InputError(
            f"{table.name}: '{name}' is missing for {counted(len(gaps), 'area')}: {listing(gaps)}. Fill it in."
        )
    return ordered


def whole_sizes(name: str, areas: tuple[str, ...], sizes: Floats, read_options: ReadOptions) -> Ints:
    """Return the areas' numbers of units, rounded."""
    impossible = marked_areas(areas, (sizes < 1) | (sizes > 1e15))
    if impossible:
        raise InputError(
            f"{name}: N must be a count of at least 1, but is not in {listing(impossible)}. Correct or remove them."
        )
    rounded = marked_areas(areas, sizes != np.rint(sizes))
    if rounded:
        read_options.note(
            f"{name}: N was rounded to a whole number in {counted(len(rounded), 'area')}.",
            code="sizes_rounded",
            areas=rounded,
        )
    return np.rint(sizes).astype(np.int64)


def _numbers(table: Table, position: int) -> Floats:
    column = Column.at(table, position)
    numbers = column.numbers()
    refuse_sentinels(column, numbers)
    return numbers


def has_sizes(table: Table) -> bool:
    """Return whether a table has the column N. Letter case counts here, as n is the sample size."""
    return "N" in table.columns or "N" in (table.renamed or {})


def _size_position(table: Table) -> int:
    if not has_sizes(table):
        raise InputError(
            f"{table.name} has no column 'N', the number of units in each area. Its columns are "
            f"{listing(table.columns, 20)}. Add it, or set {named('rename')} to THEIRS=N."
        )
    return table.require("N", "the number of units in each area")


def _term_means(
    table: Table, term: str, parts: tuple[Part, ...], sample: Units, size_position: int, coords: tuple[str, ...]
) -> Floats:
    """Return one column of the design's means, in the order of the table's rows."""
    factor, level = parts[0]
    covariate = factor.columns[0]
    is_share = len(parts) == 1 and level is not None
    names = [f"{covariate}_{level}"] if is_share else []
    labels = sample.labels.get(covariate, {})
    if is_share:
        numbers = [value for value, label in labels.items() if label == level]
        names += [f"{covariate}_{numbers[0]}", f"{covariate}[{numbers[0]}]"] if len(numbers) == 1 else []
    names += [f"{term}_mean", f"mean_{term}"]
    # Where a covariate is named like a coordinate, a column that says it is the mean is the better match.
    names.insert(len(names) if term in coords else 0, term)
    position = _first_found(table, names, size_position)
    if position is not None:
        return _given_means(table, position, term, is_share=is_share)
    position = table.find(covariate) if is_share else None
    if position is not None:
        return _area_level_indicator(
            Column.at(table, position), sample.categories[covariate].levels, labels, str(level)
        )

    column = term
    if is_share:
        need = f"each area's share of units whose {covariate} is {level}, from 0 to 1"
    elif len(parts) == 1 and factor.kind == "column":
        if table.find(term) != size_position:
            table.require(term, "a covariate's mean")
        need = f"the mean of the covariate {term}, apart from the area's size"
        column = f"{term}_mean"
    else:
        need = f"the mean of {term}, which does not follow from the means of its parts"
    raise InputError(f"{table.name} lacks {need}. Add it as a column '{column}', remove the term, or give a frame.")


def _first_found(table: Table, names: list[str], size_position: int) -> int | None:
    """Return the first of the named columns that the table has, whatever its spacing, other than N."""
    without_spaces = {column.replace(" ", ""): column for column in table.columns}
    for name in names:
        position = table.find(without_spaces.get(name.replace(" ", ""), name))
        if position not in (None, size_position):
            return position
    return None


def _given_means(table: Table, position: int, term: str, *, is_share: bool) -> Floats:
    column = table.columns[position]
    if column != term:
        table.read_options.note(
            f"{table.name}: column '{column}' was taken for the mean of {term}.", code="mean_column_matched"
        )
    values = _numbers(table, position)
    if is_share and ((values < 0) | (values > 1)).any():
        raise InputError(f"{table.name}: '{column}' must hold shares from 0 to 1. Rescale it.")
    return values


def _area_level_indicator(column: Column, levels: tuple[str, ...], labels: dict[str, str], level: str) -> Floats:
    """Return the indicator of one level of a category that is the same for all of an area's units."""
    coded = column.by_labels()
    if not column.labels and not match(coded.levels, levels, (folded,)):
        coded = coded.renamed(labels)
    found = match(coded.levels, levels, (folded,))
    unseen = [theirs for theirs in coded.levels if theirs not in found]
    if unseen:
        raise InputError(
            f"{column} holds {listing(unseen)}, which no sampled unit has. Use the sample's categories, or give each "
            f"area's share in a column such as '{column.name}[{level}]'."
        )
    column.table.read_options.note(
        f"{column} was taken to hold for all the units of each area.", code="area_level_category"
    )
    indicator = [found[theirs] == level for theirs in coded.levels]
    return np.array([*indicator, np.nan])[coded.index]
