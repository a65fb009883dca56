"""Finding and reading the column that names each row's area."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import pyarrow as pa

from engine.errors import InputError, counted
from engine.loading.number_text import COLUMNS_SEARCHED
from engine.loading.units import Units
from engine.loading.value_labels import agreeing_codes
from engine.loading.values import Column, optional_position
from engine.readers.codes import Coded, listed_groups, look_alikes, loose, match
from engine.readers.read_options import ReadOptions
from engine.readers.table import Table


def find_area_column(table: Table, name: str, in_sample: Column) -> int:
    """Return the frame's area column: by its name, or else the only one that holds the sample's codes."""
    if table.find(name) is not None:
        return table.require(name, "the area")
    codes = in_sample.codes().levels
    holders = _columns_holding(table, codes, in_sample.table)
    if len(holders) != 1 or len(codes) < 3:
        return table.require(name, "the area")
    table.read_options.note(
        f"{table.name} has no column '{name}'. '{table.columns[holders[0]]}' was taken for the area, as it alone holds "
        "the sample's codes.",
        code="area_column_matched",
    )
    return holders[0]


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
        held = match(codes, Column(without_notes, "", stored).codes().levels)
        if len(held) >= 0.9 * len(codes):
            holders.append(i)
    return holders


def read_areas(columns: Sequence[Column], tables: Sequence[Units]) -> None:
    """Give each table's units their area codes."""
    for units, column, area in zip(tables, columns, agreeing_codes(columns), strict=True):
        if not area.levels:
            raise InputError(f"{column} is empty. Choose the column that holds the area codes.")
        labels = column.table.labels.get(column.name, {})
        units.aliases = {label.strip(): str(value) for value, label in labels.items()}
        units.area = _merged(units.name, area, column.table.read_options)


def _merged(name: str, area: Coded, read_options: ReadOptions) -> Coded:
    """Give look-alike codes their commonest spelling, if the user asked for that."""
    groups = look_alikes(area.levels) if read_options.merge_codes else []
    if not groups:
        return area
    counts = dict(zip(area.levels, area.counts(), strict=True))
    spelling = {code: max(group, key=counts.__getitem__) for group in groups for code in group}
    read_options.note(
        f"{name}: merged look-alike codes in {counted(len(groups), 'area')}: {listed_groups(groups)}.",
        code="codes_merged",
        areas=dict.fromkeys(spelling.values()),
    )
    return area.renamed(spelling)
