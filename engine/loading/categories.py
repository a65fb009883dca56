"""Covariates that are categories: telling them from numbers, and spelling each category in one way."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import pyarrow as pa

from engine.errors import counted
from engine.loading.formula import quoted
from engine.loading.units import Units
from engine.loading.value_labels import agreeing_codes
from engine.loading.values import Column
from engine.readers.codes import Coded, folded, listed_groups, loose, match
from engine.readers.read_options import ReadOptions


def is_category(columns: Sequence[Column], *, with_means: bool) -> bool:
    """Return whether a covariate that the formula names plainly is a category. The sample's column comes first."""
    in_sample = columns[0]
    if not in_sample.is_numeric() or pa.types.is_dictionary(in_sample.stored.type):
        return True
    if with_means or not in_sample.labelled():
        return False
    if not all(column.labelled() or not column.is_numeric() for column in columns):
        return False
    in_sample.table.read_options.note(
        f"{in_sample} has value labels, and was taken as a category. To use its numbers, write "
        f"I({quoted(in_sample.name)}).",
        code="labels_as_category",
    )
    return True


def read_categories(name: str, columns: Sequence[Column], tables: Sequence[Units]) -> None:
    """Give each table's units their category, in the same spelling throughout."""
    categories = agreeing_codes(columns)
    if len(categories) > 1:
        categories[0] = _in_frames_spelling(columns[0], *categories)
    spelling = _commonest_spellings(name, categories, columns[0].table.read_options)
    for units, coded in zip(tables, categories, strict=True):
        units.categories[name] = coded.renamed(spelling)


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


def _commonest_spellings(name: str, categories: Sequence[Coded], read_options: ReadOptions) -> dict[str, str]:
    """Return one spelling for levels that differ only in case or spacing: their commonest in the last table."""
    groups: dict[str, dict[str, float]] = defaultdict(dict)
    for coded in categories:
        for level, count in zip(coded.levels, coded.counts(), strict=True):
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
