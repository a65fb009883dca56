"""Turning a column as it is stored into numbers or codes."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from engine.arrays import Floats
from engine.errors import InputError, counted
from engine.loading.missing_spellings import MISSING_TEXT, PADDING
from engine.loading.number_text import NumberText, is_text
from engine.readers.codes import Coded
from engine.readers.read_options import ambiguous
from engine.readers.table import Table

_SENTINELS = (-99, -999, -9999, -99999, -999999, -999.9, -99.9, -32768, 999, 9999, 99999, 999999, 9999999, 99999999)


def optional_position(table: Table, name: str | None) -> int | None:
    """Return the position of a column that the study can do without, or None unless the table has just one such."""
    try:
        return table.find(name) if name else None
    except InputError:
        return None


@dataclass
class Column:
    """One whole column of a table."""

    table: Table
    name: str
    stored: pa.ChunkedArray

    @classmethod
    def at(cls, table: Table, position: int) -> Column:
        return cls(table, table.columns[position], table.read([position])[0])

    def __str__(self) -> str:
        return f"{self.table.name}: column '{self.name}'"

    @cached_property
    def values(self) -> pa.ChunkedArray:
        """The column as numbers or text, whatever type its file gave it."""
        values = self.stored
        if pa.types.is_dictionary(values.type):
            values = values.cast(values.type.value_type)
        if pa.types.is_boolean(values.type):
            return values.cast(pa.int8())
        if pa.types.is_integer(values.type) or pa.types.is_floating(values.type) or is_text(values):
            return values
        try:
            return values.cast(pa.float64() if pa.types.is_decimal(values.type) else pa.string())
        except pa.ArrowException:
            raise InputError(f"{self} holds neither numbers nor text. Choose another column.") from None

    @property
    def missing_codes(self) -> list[str]:
        return self.table.read_options.missing_codes()

    def _as_number_text(self) -> NumberText:
        return NumberText(str(self), self.table, self.values, self.missing_codes)

    def is_numeric(self) -> bool:
        """Return whether most of the values that are present are numbers, or numbers with a unit."""
        return not is_text(self.values) or self._as_number_text().is_mostly_numbers()

    def numbers(self, advice: str = "") -> Floats:
        """Return floats, NaN where missing. Text that is no number is refused, with ``advice`` as a further remedy."""
        values = self._as_number_text().parsed(advice) if is_text(self.values) else self.values
        numbers = np.empty(len(values))
        start = 0
        for chunk in values.chunks:
            numbers[start : start + len(chunk)] = chunk.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
            start += len(chunk)
        infinite = np.abs(numbers) > 1e100
        if infinite.any():
            self.table.read_options.note(
                f"{self}: {counted(int(infinite.sum()), 'infinite value')} read as missing.", code="infinite_values"
            )
            numbers[infinite] = np.nan
        for code in self.missing_codes:
            if re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", code):
                numbers[numbers == float(code)] = np.nan
        return numbers

    def refuse_sentinel(self, numbers: Floats) -> None:
        """Stop at an extreme such as -999 that stands far from all other values."""
        present = numbers[~np.isnan(numbers)]
        if self.table.read_options.missing or not len(present):
            return
        for extreme in {present.min(), present.max()}.intersection(_SENTINELS):
            rest = present[present != extreme]
            if len(rest) > 4 and (np.abs(rest).max() < abs(extreme) / 5 or extreme < 0 <= rest.min()):
                raise ambiguous(
                    f"{self} holds {extreme:.10g} in {counted(len(present) - len(rest), 'row')}, far from its other "
                    "values, as a code for a missing value would be.",
                    "missing",
                    f"to {extreme:.10g} if it is one, or to none if the number is real",
                )

    def codes(self) -> Coded:
        """Return the values as text. The work on text is done once for each distinct value."""
        distinct = pc.unique(self.values).drop_null()
        index = pc.index_in(self.values, distinct).fill_null(-1).to_numpy()
        stored = Coded(tuple(map(_spelt, distinct.to_pylist())), index)
        names = self._without_padding(stored)
        absent = {*MISSING_TEXT, *(code.lower() for code in self.missing_codes)}
        others = [name for name in names if name.lower() not in absent]
        # NA is Namibia, Naples or North America among other codes of two capitals.
        real = {"NA"} if others and all(re.fullmatch("[A-Z]{2}", name) for name in others) else set()
        unwrapped = [re.sub(r'^="(.*)"$|^(-?[0-9]+)\.0$', r"\1\2", name) for name in names]
        if len(set(unwrapped)) == len(set(names)):
            names = unwrapped
        return stored.relabelled(None if name.lower() in absent and name not in real else name for name in names)

    def _without_padding(self, stored: Coded) -> list[str]:
        names = [re.sub(r"\s", " ", unicodedata.normalize("NFC", level)).strip(PADDING) for level in stored.levels]
        changed = [name not in ("", level) for name, level in zip(names, stored.levels, strict=True)]
        if any(changed):
            count = int(stored.counts()[changed].sum())
            self.table.read_options.note(
                f"{self}: tidied stray spaces or the Unicode form in {counted(count, 'value')}.", code="codes_tidied"
            )
        return names

    def labelled(self) -> Coded | None:
        """Return the values by their labels, where the file has a different label for every one."""
        labels = {_spelt(value): label.strip() for value, label in self.table.labels.get(self.name, {}).items()}
        if not labels:
            return None
        codes = self.codes()
        names = [labels.get(level) for level in codes.levels]
        return codes.relabelled(names) if all(names) and len(set(names)) == len(names) else None


def _spelt(value: object) -> str:
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)
