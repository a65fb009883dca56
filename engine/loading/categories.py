"""Covariates that are categories: telling them from numbers, and spelling each category in one way."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import pyarrow as pa

from engine.errors import counted
from engine.loading.formula import quoted
from engine.loading.missing_spellings import is_non_answer
from engine.loading.units import Units
from engine.loading.value_labels import agreeing_codes
from engine.loading.values import Column, optional_position
from engine.readers.codes import Coded, folded, listed_groups, loose, match
from engine.readers.read_options import ReadOptions
from engine.readers.table import Table


def is_category(columns: Sequence[Column], means_table: Table | None) -> bool:
    """Return whether a covariate that the formula names plainly is a category. The sample's column comes first.

    It is one if it is text, or if either table stores it as categorical or labels all its values.
    """
    in_sample = columns[0]
    if not in_sample.is_numeric() or pa.types.is_dictionary(in_sample.stored.type):
        return True
    read_options = in_sample.table.read_options
    name = quoted(in_sample.name)
    marked = [column for column in columns if column.is_fully_labelled() or pa.types.is_dictionary(column.stored.type)]
    if marked and not (means_table and _gives_mean(means_table, in_sample)):
        reason = "has value labels" if marked[0].labels else "is stored as categorical"
        read_options.note(
            f"{marked[0]} {reason}, and was taken as a category. To use its numbers, write I({name}).",
            code="labels_as_category",
        )
        return True
    for column in columns:
        if any(value not in column.missing_codes and not is_non_answer(text) for value, text in column.labels.items()):
            reason = "the area means give its mean" if marked else "only some of its values have one"
            read_options.note(
                f"{column} has value labels, but was taken as a number, since {reason}. For a category, write "
                f"C({name}).",
                code="labels_as_numbers",
            )
            break
    return False


def _gives_mean(means_table: Table, column: Column) -> bool:
    """Return whether the area means hold a mean of a labelled column's numbers, and not one category an area."""
    if any(optional_position(means_table, name) is not None for name in (f"{column.name}_mean", f"mean_{column.name}")):
        return True
    position = optional_position(means_table, column.name)
    if position is None:
        return False
    theirs = Column.at(means_table, position)
    if theirs.labels or not theirs.is_numeric():
        return False
    return not set(map(loose, theirs.codes().levels)) <= set(column.labels)


def read_categories(name: str, columns: Sequence[Column], tables: Sequence[Units], *, merge_repeats: bool) -> None:
    """Give each table's units their category, in the same spelling throughout.

    With ``merge_repeats``, values that share a label are one category.
    """
    read_options = columns[0].table.read_options
    categories = agreeing_codes(columns, merge_repeats=merge_repeats)
    for column, coded in zip(columns, categories, strict=True):
        if len(coded.levels) < len(column.codes().levels):
            read_options.note(
                f"'{name}': values that share a label are one category. To keep them apart, write C({quoted(name)}).",
                code="labels_merged",
            )
    if len(categories) > 1:
        categories[0] = _in_frames_spelling(columns[0], *categories)
    spelling = _commonest_spellings(name, categories, tables, read_options)
    for units, coded in zip(tables, categories, strict=True):
        units.categories[name] = coded.renamed(spelling)
    if any(column.labels for column in columns):
        tables[0].labels[name] = {value: spelling.get(label, label) for value, label in columns[0].labels.items()}


def _in_frames_spelling(column: Column, in_sample: Coded, in_frame: Coded) -> Coded:
    found = match(in_sample.levels, in_frame.levels, (folded, _level_key))
    respelt = [level for level, theirs in found.items() if level != theirs]
    if respelt:
        column.table.read_options.note(
            f"{column}: {counted(len(respelt), 'category', 'categories')} matched to another spelling in the "
            f"frame, such as '{respelt[0]}' to '{found[respelt[0]]}'.",
            code="categories_respelt",
        )
    return in_sample.renamed(found)


def _level_key(level: str) -> str:
    return {"true": "1", "false": "0"}.get(folded(level)) or loose(level).replace(",", ".")


def _commonest_spellings(
    name: str, categories: Sequence[Coded], tables: Sequence[Units], read_options: ReadOptions
) -> dict[str, str]:
    """Return one spelling for levels that differ only in case or spacing: their commonest in the last table."""
    groups: dict[str, dict[str, float]] = defaultdict(dict)
    for coded, units in zip(categories, tables, strict=True):
        for level, count in zip(coded.levels, coded.counts(units.counts), strict=True):
            groups[folded(level)][level] = count
    spelling: dict[str, str] = {}
    for key, group in groups.items():
        # Short codes such as a and A, each in every table, are meant to differ.
        meant_to_differ = len(key) < 3 and all(set(group) <= set(coded.levels) for coded in categories)
        if len(group) > 1 and not meant_to_differ:
            spelling |= dict.fromkeys(group, max(group, key=group.__getitem__))
            read_options.note(
                f"'{name}': {len(group)} spellings are one category: {listed_groups([list(group)])}.",
                code="categories_merged",
            )
    return spelling
