"""A table with one row for each area, in place of a frame."""

from __future__ import annotations

import numpy as np

from engine.arrays import Floats, Ints
from engine.errors import InputError, counted, listing
from engine.loading.design_matrix import Design, Part
from engine.loading.units import Units
from engine.loading.values import Column
from engine.readers.codes import folded, match
from engine.readers.read_options import named
from engine.readers.table import Table


def read_means(
    table: Table, rows: Units, design: Design, sample: Units, coords: tuple[str, ...]
) -> tuple[Ints, Floats]:
    """The size of each area and its means of the design's columns, in the order of the area codes."""
    assert rows.area is not None
    codes = rows.area.levels
    if (rows.area.index < 0).any():
        raise InputError(
            f"{table.name}: data row {int(rows.area.index.argmin()) + 1} has no area. Fill it in or remove it."
        )
    if repeated := [code for code, count in zip(codes, rows.area.counts(), strict=True) if count > 1]:
        raise InputError(
            f"{table.name} must have one row for each area, but repeats {listing(repeated)}. If its rows are units, "
            f"give it as {named('population')}."
        )
    order = np.argsort(rows.area.index)
    size = _size_column(table)

    def complete(values: Floats, name: str) -> Floats:
        if gaps := [codes[i] for i in np.flatnonzero(np.isnan(values[order]))]:
            raise InputError(
                f"{table.name}: '{name}' is missing for {counted(len(gaps), 'area')}: {listing(gaps)}. Fill it in."
            )
        return values[order]

    sizes = complete(_numbers(table, size), "N")
    if odd := [codes[i] for i in np.flatnonzero((sizes < 1) | (sizes > 1e15))]:
        raise InputError(
            f"{table.name}: N must be a count of at least 1, but is not in {listing(odd)}. Correct or remove them."
        )
    if rounded := int((sizes != np.rint(sizes)).sum()):
        table.read_options.note(f"{table.name}: N was rounded to a whole number in {counted(rounded, 'area')}.")
    means = np.ones((len(codes), len(design.columns)))
    for j, (name, parts) in enumerate(design.columns.items()):
        if parts:
            means[:, j] = complete(_mean(table, name, parts, sample, size, coords), name)
    return np.rint(sizes).astype(np.int64), means


def _column(table: Table, position: int) -> Column:
    return Column(table, table.columns[position], table.read([position])[0])


def _numbers(table: Table, position: int) -> Floats:
    column = _column(table, position)
    numbers = column.numbers()
    column.refuse_sentinel(numbers)
    return numbers


def _size_column(table: Table) -> int:
    """The column N. Letter case counts here, as n is the sample size."""
    if "N" not in table.columns and "N" not in (table.renamed or {}):
        raise InputError(
            f"{table.name} has no column 'N', the number of units in each area. Its columns are "
            f"{listing(table.columns, 20)}. Add it, or set {named('rename')} to THEIRS=N."
        )
    return table.require("N", "the number of units in each area")


def _mean(
    table: Table, name: str, parts: tuple[Part, ...], sample: Units, size: int, coords: tuple[str, ...]
) -> Floats:
    (factor, level), simple = parts[0], len(parts) == 1
    column = factor.columns[0]
    is_share = simple and level is not None
    spellings = [f"{column}_{level}"] if is_share else []
    spellings += [f"{name}_mean", f"mean_{name}"]
    # Where a covariate is named like a coordinate, a column that says it is the mean is the better match.
    spellings.insert(len(spellings) if name in coords else 0, name)
    squeezed = {other.replace(" ", ""): other for other in table.columns}
    for spelling in spellings:
        position = table.find(squeezed.get(spelling.replace(" ", ""), spelling))
        if position is not None and position != size:
            if table.columns[position] != name:
                table.read_options.note(
                    f"{table.name}: column '{table.columns[position]}' was taken for the mean of {name}."
                )
            values = _numbers(table, position)
            if is_share and ((values < 0) | (values > 1)).any():
                raise InputError(f"{table.name}: '{table.columns[position]}' must hold shares from 0 to 1. Rescale it.")
            return values
    if is_share and (position := table.find(column)) is not None:
        return _area_level(_column(table, position), sample.categories[column].levels, str(level))
    if is_share:
        need = f"each area's share of units whose {column} is {level}, from 0 to 1"
    elif simple and factor.kind == "column":
        if table.find(name) != size:
            table.require(name, "a covariate's mean")
        need, name = f"the mean of the covariate {name}, apart from the area's size", f"{name}_mean"
    else:
        need = f"the mean of {name}, which does not follow from the means of its parts"
    raise InputError(f"{table.name} lacks {need}. Add it as a column '{name}', remove the term, or give a frame.")


def _area_level(column: Column, levels: tuple[str, ...], level: str) -> Floats:
    """The indicator of a category that is the same for all of an area's units."""
    coded = column.labelled() or column.codes()
    found = match(coded.levels, levels, (folded,))
    if unseen := [other for other in coded.levels if other not in found]:
        raise InputError(
            f"{column} holds {listing(unseen)}, which no sampled unit has. Use the sample's categories, or give each "
            f"area's share in a column such as '{column.name}[{level}]'."
        )
    column.table.read_options.note(f"{column} was taken to hold for all the units of each area.")
    return np.array([*(found[other] == level for other in coded.levels), np.nan])[coded.index]
