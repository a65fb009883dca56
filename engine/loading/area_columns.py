"""Finding and reading the column, or the columns, that name each row's area."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from engine.errors import InputError, counted, listing
from engine.loading.number_text import COLUMNS_SEARCHED
from engine.loading.units import Units
from engine.loading.value_labels import agreeing_codes
from engine.loading.values import Column, column_names, optional_position
from engine.readers.codes import Coded, joined_codes, listed_groups, look_alikes, loose, match
from engine.readers.missing_codes import parse_missing, write_missing
from engine.readers.read_options import ReadOptions, named
from engine.readers.table import Table


def find_area_columns(table: Table, names: Sequence[str], in_sample: Sequence[Column]) -> list[int]:
    """Return the frame's area columns: by their names, or else the only one that holds the sample's codes."""
    names = column_names(table, names)
    name = names[0]
    if len(names) > 1 or len(in_sample) > 1 or table.find(name) is not None:
        return [table.require(part, "the area") for part in names]
    codes = in_sample[0].codes().levels
    holders = _columns_holding(table, codes, in_sample[0].table)
    if len(holders) != 1 or len(codes) < 3:
        return [table.require(name, "the area")]
    table.read_options.note(
        f"{table.name} has no column '{name}'. '{table.columns[holders[0]]}' was taken for the area, as it alone holds "
        "the sample's codes.",
        code="area_column_matched",
    )
    return holders


def _columns_holding(table: Table, codes: Sequence[str], sample_table: Table) -> list[int]:
    """Return the columns that the sample lacks, and that hold nine in ten of the codes and not far more besides."""
    loose_codes = {loose(code) for code in codes}
    candidates = []
    for i, name in enumerate(table.columns[:COLUMNS_SEARCHED]):
        head = table.head(i)
        if pa.types.is_nested(head.type) or optional_position(sample_table, name) is not None:
            continue
        if any(loose(str(value)) in loose_codes for value in head.unique().to_pylist()):
            candidates.append(i)
    if not candidates:
        return []
    without_notes = replace(table, read_options=ReadOptions())
    holders = []
    for i, stored in zip(candidates, table.read(candidates), strict=True):
        if len(stored.unique()) > 20 * len(codes):
            continue
        try:
            held = match(codes, Column(without_notes, "", stored).codes().levels)
        except InputError:
            continue
        if len(held) >= 0.9 * len(codes):
            holders.append(i)
    return holders


def read_areas(columns: Sequence[Sequence[Column]], tables: Sequence[Units]) -> None:
    """Give each table's units their area codes, from that table's area columns."""
    if len({len(own) for own in columns}) == 1:
        by_part = [_agreeing_part(alike) for alike in zip(*columns, strict=True)]
        parts = [list(own) for own in zip(*by_part, strict=True)]
    else:
        parts = [[_agreeing_part([column])[0] for column in own] for own in columns]
    for units, own_columns, own_parts in zip(tables, columns, parts, strict=True):
        area, units.aliases = joined_area(own_columns, own_parts)
        units.area = _merged(units, area, own_columns[0].table.read_options)


def _agreeing_part(columns: Sequence[Column]) -> list[Coded]:
    """Return one area column of each table, in codes that agree."""
    _settle_listed_codes(columns)
    for column in columns:
        if not column.codes().levels:
            raise InputError(f"{column} is empty. Choose the column that holds the area codes.")
    return agreeing_codes(columns, merge_repeats=False)


def _settle_listed_codes(columns: Sequence[Column]) -> None:
    """Keep an area whose code is in the plain list of missing codes, unless only the sample has it."""
    sample = columns[0]
    read_options = sample.table.read_options
    listed = {loose(code) for code in parse_missing(read_options.missing)[None]}
    if not listed:
        return
    kept = [code for code in columns[-1].codes().levels if loose(code) in listed]
    if kept:
        read_options.note(
            f"{columns[-1]}: {listing(kept)} was kept as an area. If it means missing there too, add "
            f"{write_missing(columns[-1].name, kept)} to {named('missing')}.",
            code="missing_code_kept_as_area",
            areas=kept,
        )
    known = {loose(code) for code in (*columns[-1].codes().levels, *columns[-1].labels.values())}
    unknown = [code for code in sample.codes().levels if loose(code) in listed - known]
    sample.declare_missing([code for code in unknown if loose(sample.labels.get(code, code)) not in known])


def joined_area(columns: Sequence[Column], parts: Sequence[Coded]) -> tuple[Coded, dict[str, str]]:
    """Return one code a row from the parts, and each code as the numbers behind its labels would write it."""
    combination = parts[0].index.astype(np.int64)
    levels: list[list[str | None]] = [list(parts[0].levels)]
    for part in parts[1:]:
        known = (combination >= 0) & (part.index >= 0)
        distinct, index = np.unique(combination[known] * len(part.levels) + part.index[known], return_inverse=True)
        earlier, own = np.divmod(distinct, len(part.levels))
        levels = [[names[i] for i in earlier] for names in levels]
        levels.append([part.levels[i] for i in own])
        combination = np.full(len(known), -1)
        combination[known] = index
    codes = joined_codes(levels)
    area = Coded((), combination).relabelled(codes)
    if not any(column.labels for column in columns):
        return area, {}
    numbers = []
    for column, names in zip(columns, levels, strict=True):
        value_of_label: dict[str | None, str] = {label: value for value, label in column.labels.items()}
        numbers.append([value_of_label.get(name, name) for name in names])
    return area, {str(code): str(alias) for code, alias in zip(codes, joined_codes(numbers), strict=True)}


def _merged(units: Units, area: Coded, read_options: ReadOptions) -> Coded:
    """Give look-alike codes their commonest spelling, if the user asked for that."""
    groups = look_alikes(area.levels) if read_options.merge_codes else []
    if not groups:
        return area
    counts = dict(zip(area.levels, area.counts(units.counts), strict=True))
    spelling = {code: max(group, key=counts.__getitem__) for group in groups for code in group}
    read_options.note(
        f"{units.name}: merged look-alike codes in {counted(len(groups), 'area')}: {listed_groups(groups)}.",
        code="codes_merged",
        areas=dict.fromkeys(spelling.values()),
    )
    return area.renamed(spelling)
