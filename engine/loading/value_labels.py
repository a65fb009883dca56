"""Joining two tables' labelled columns by what the values mean.

Stata and SPSS store a number for each label, and two files may number the same labels differently. So numbers join
the tables only where nothing shows that they mean different things.
"""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

from engine.errors import InputError, counted, listing
from engine.loading.values import Column
from engine.readers.codes import Coded, folded, loose, match
from engine.readers.read_options import ambiguous


def agreeing_codes(columns: Sequence[Column], *, merge_repeats: bool) -> list[Coded]:
    """Return the sample's column, and the other table's if there is one, in codes that mean the same in both.

    With ``merge_repeats``, values that share a label are one. Without it they stay apart, as two districts of one
    name must.
    """
    labelled = [column for column in columns if column.labels]
    if not labelled:
        return [column.codes() for column in columns]
    if len(columns) == 1:
        by_label = merge_repeats or columns[0].labelled() is not None
    elif columns[0].table.read_options.join_by_number:
        by_label = False
    elif len(labelled) == 1:
        by_label = _labels_meet_values(labelled[0], next(column for column in columns if not column.labels))
    else:
        by_label = _labels_meet_labels(*columns, merge_repeats=merge_repeats)
    if by_label:
        return [column.by_labels(merge_repeats=merge_repeats) for column in columns]
    codes = [column.codes() for column in columns]
    if not merge_repeats:
        return codes
    labels = {loose(value): label for column in labelled for value, label in column.labels.items()}
    return [coded.relabelled(labels.get(loose(level), level) for level in coded.levels) for coded in codes]


def _present_labels(column: Column) -> dict[str, str]:
    return {value: column.labels[value] for value in column.codes().levels if value in column.labels}


def _labels_meet_values(labelled: Column, plain: Column) -> bool:
    """Return whether a column without labels holds the other's labels, and not its numbers."""
    theirs = plain.codes().levels
    labels = _present_labels(labelled)
    by_label = match(sorted(set(labels.values())), theirs)
    by_value = match(labelled.codes().levels, theirs)
    numbers_mislead = any(
        label in by_label and by_label[label] != by_value.get(value) for value, label in labels.items()
    )
    return numbers_mislead or len(by_label) >= len(by_value)


def _labels_meet_labels(sample: Column, other: Column, *, merge_repeats: bool) -> bool:
    """Return whether to join two labelled columns by label. That is a must where their numbering differs."""
    ours = _present_labels(sample)
    found = match(sorted(set(ours.values())), sorted(set(other.labels.values())))
    renumbered = []
    respelt = []
    for value, label in ours.items():
        theirs = other.labels.get(value)
        if theirs == found.get(label):
            continue
        if label not in found and theirs and is_respelling(label, theirs):
            respelt.append(value)
        else:
            renumbered.append(value)
    if renumbered:
        _check_joinable(sample, other, found, renumbered[0], merge_repeats=merge_repeats)
        return True
    if respelt:
        value = respelt[0]
        sample.table.read_options.note(
            f"{sample} was joined to {other.table.name} by number, with {counted(len(respelt), 'label')} spelt "
            f"differently, such as '{ours[value]}' and '{other.labels[value]}' for {value}.",
            code="labels_respelt",
        )
        return False
    return sample.labelled() is not None and other.labelled() is not None


def is_respelling(first: str, second: str) -> bool:
    """Return whether two labels differ only by a slip, by accents or by added words, as Oak and Oak town do."""
    words = [re.findall(r"\w+", _without_accents(label)) for label in (first, second)]
    if re.findall(r"\d+", first) != re.findall(r"\d+", second) or not all(words):
        return False
    shorter, longer = sorted(words, key=len)
    if longer[: len(shorter)] == shorter:
        return True
    return difflib.SequenceMatcher(None, "".join(shorter), "".join(longer)).ratio() >= 0.9


def _without_accents(label: str) -> str:
    return "".join(char for char in unicodedata.normalize("NFD", folded(label)) if not unicodedata.combining(char))


def _check_joinable(sample: Column, other: Column, found: dict[str, str], value: str, *, merge_repeats: bool) -> None:
    """Refuse differently numbered columns that their labels cannot join either. ``value`` is one that differs."""
    cause = (
        f"{sample} and {other.table.name} number their labels differently: {value} is '{sample.labels[value]}' in the "
        f"first and '{other.labels.get(value, 'unlabelled')}' in the second."
    )
    if not found:
        raise ambiguous(
            f"{cause} They share no label, so spell the labels alike in both.",
            "join_by_number",
            "if the numbers do mean the same, as with labels in two languages",
        )
    for column in (sample, other):
        unlabelled = [level for level in column.codes().levels if level not in column.labels]
        if unlabelled:
            raise InputError(f"{cause} In {column.table.name}, {listing(unlabelled)} has no label. Label every value.")
    if merge_repeats:
        return
    in_sample = Counter(_present_labels(sample).values())
    in_other = Counter(_present_labels(other).values())
    repeated = [label for label, count in in_sample.items() if count > 1 or in_other[found.get(label, "")] > 1]
    if repeated:
        raise InputError(f"{cause} Several values have the label {listing(repeated)}. Give each a label of its own.")
