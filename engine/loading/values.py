"""Turning a column as it is stored into numbers or codes."""

from __future__ import annotations

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from engine.arrays import Floats
from engine.errors import InputError, counted
from engine.loading.missing_spellings import MISSING_TEXT, PADDING, is_non_answer
from engine.loading.number_text import NumberText, is_text
from engine.readers.codes import Coded
from engine.readers.missing_codes import ALL_REAL, parse_missing
from engine.readers.table import Table


def optional_position(table: Table, name: str | None) -> int | None:
    """Return the position of a column that the study can do without, or None unless the table has just one such."""
    try:
        return table.find(name) if name else None
    except InputError:
        return None


def column_names(table: Table, names: str | Sequence[str]) -> list[str]:
    """Return the columns that a setting names. Commas separate them, unless the table has that very name."""
    names = [names] if isinstance(names, str) else names
    if len(names) == 1 and "," in names[0] and replace(table, clipped=False).find(names[0]) is None:
        return [name.strip() for name in names[0].split(",")]
    return list(names)


def as_number(text: str) -> float:
    """Return the number that a code writes, or NaN."""
    return float(text) if re.fullmatch(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?", text) else math.nan


@dataclass
class Column:
    """One whole column of a table."""

    table: Table
    name: str
    stored: pa.ChunkedArray
    names_places: bool = False
    """Whether it holds the codes of areas, of which 99 is as good as any."""
    describes_design: bool = False
    """Whether it holds clusters, strata or replicate weights, which the plain list of missing codes leaves alone."""

    @classmethod
    def at(cls, table: Table, position: int) -> Column:
        return cls(table, table.columns[position], table.read([position])[0])

    def __post_init__(self) -> None:
        kind = self.stored.type
        self._is_single = (kind.value_type if pa.types.is_dictionary(kind) else kind) == pa.float32()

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
        if pa.types.is_float16(values.type):
            return values.cast(pa.float32())
        kind = values.type
        if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind) or is_text(values):
            return values
        try:
            return values.cast(pa.string())
        except pa.ArrowException:
            raise InputError(f"{self} holds neither numbers nor text. Choose another column.") from None

    @cached_property
    def labels(self) -> dict[str, str]:
        """The label of each value that has one, with the values spelt as ``codes`` spells them."""
        given = self.table.labels.get(self.name, {})
        return {self.spelt(value).strip(): label.strip() for value, label in given.items() if label.strip()}

    @cached_property
    def _declared(self) -> list[str]:
        """What the ``missing`` option lists for this column."""
        declared = []
        for column, codes in parse_missing(self.table.read_options.missing).items():
            if column is None:
                if not self.describes_design:
                    declared += [code for code in codes if not self.names_places or _cannot_be_a_place(code)]
                continue
            position = optional_position(replace(self.table, claimed=()), column)
            if position is not None and self.table.columns[position] == self.name:
                declared += codes
        return declared

    @property
    def is_declared_real(self) -> bool:
        """Whether the user says that its other numbers are real, however much they look like codes."""
        return ALL_REAL in map(str.lower, self._declared)

    @cached_property
    def missing_codes(self) -> list[str]:
        """The values that the user calls missing, by themselves or by their label."""
        codes = [code for code in self._declared if code.lower() != ALL_REAL]
        lowered = {code.lower() for code in codes}
        # A number stands for a value, even where it is another value's label.
        words = {code for code in lowered if math.isnan(as_number(code))}
        return codes + [value for value, label in self.labels.items() if label.lower() in words]

    def spelt(self, value: object) -> str:
        """Return a stored value as it was typed: 7 for 7.0, and 10.1 for its nearest number of single precision."""
        if isinstance(value, Decimal):
            text = format(value, "f")
            return text.rstrip("0").removesuffix(".") if "." in text else text
        if not isinstance(value, float):
            return str(value)
        if value.is_integer() and abs(value) < 1e21:
            return str(int(value))
        once_single = _nearest_single(value) == value and len(str(value)) > 15
        return str(np.float32(value)) if self._is_single or once_single else str(value)

    def stored_number(self, code: str) -> float:
        """Return the number that the column holds where a code was typed, or NaN if the code is no number."""
        number = as_number(code)
        return _nearest_single(number) if self._is_single else number

    def _as_number_text(self) -> NumberText:
        return NumberText(self.table, self.name, self.values, self.missing_codes)

    def is_numeric(self) -> bool:
        """Return whether most of the values that are present are numbers, or numbers with a unit."""
        return not is_text(self.values) or self._as_number_text().is_mostly_numbers()

    def numbers(self, advice: str = "") -> Floats:
        """Return floats, NaN where missing. Text that is no number is refused, with ``advice`` as a further remedy."""
        values = self._as_number_text().parsed(advice) if is_text(self.values) else self.values
        if pa.types.is_decimal(values.type):
            # Only by way of text does a decimal become its nearest float.
            values = values.cast(pa.string())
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
            numbers[numbers == self.stored_number(code)] = np.nan
            if "." in code:
                # The column may once have been of single precision.
                numbers[numbers == _nearest_single(as_number(code))] = np.nan
        return numbers

    def codes(self) -> Coded:
        """Return the values as text."""
        return self._codes

    @cached_property
    def _codes(self) -> Coded:
        # The work on text is done once for each distinct value.
        distinct = pc.unique(self.values).drop_null()
        index = pc.index_in(self.values, distinct).fill_null(-1).to_numpy()
        stored = Coded(tuple(map(self.spelt, distinct.to_pylist())), index)
        names = self._without_padding(stored)
        absent = {*MISSING_TEXT, *(code.lower() for code in self.missing_codes)}
        others = [name for name in names if name.lower() not in absent]
        # NA is Namibia, Naples or North America among other codes of two capitals.
        real = {"NA"} if others and all(re.fullmatch("[A-Z]{2}", name) for name in others) else set()
        unwrapped = [re.sub(r'^="(.*)"$|^(-?[0-9]+)\.0$', r"\1\2", name) for name in names]
        if len(set(unwrapped)) == len(set(names)):
            names = unwrapped
        missing = {name for name in names if name.lower() in absent} - real
        coded = stored.relabelled(None if name in missing else name for name in names)
        self._refuse_rounded_codes(coded.levels)
        return coded

    def declare_missing(self, codes: Sequence[str]) -> None:
        """Read some more of its codes as missing from here on."""
        self._codes = self._codes.renamed(dict.fromkeys(codes))

    def _refuse_rounded_codes(self, codes: Sequence[str]) -> None:
        """Refuse floats so large that neighbouring whole numbers are the same to them."""
        if not pa.types.is_floating(self.values.type):
            return
        exact_below = 2**24 if self._is_single else 2**53
        rounded = [code for code in codes if abs(as_number(code)) >= exact_below]
        if rounded:
            raise InputError(
                f"{self} stores codes such as {rounded[0]} as floating-point numbers, which cannot hold so many "
                "digits. Different codes may have become one. Export the column from its source again, as text."
            )

    def _without_padding(self, stored: Coded) -> list[str]:
        names = [re.sub(r"\s", " ", unicodedata.normalize("NFC", level)).strip(PADDING) for level in stored.levels]
        changed = [name not in ("", level) for name, level in zip(names, stored.levels, strict=True)]
        if any(changed):
            count = int(stored.counts()[changed].sum())
            self.table.read_options.note(
                f"{self}: tidied stray spaces or the Unicode form in {counted(count, 'value')}.", code="codes_tidied"
            )
        return names

    def is_fully_labelled(self) -> bool:
        """Return whether every value that is present has a label."""
        if not self.labels:
            return False
        most_values = len(self.labels) + len(self.missing_codes) + len(MISSING_TEXT)
        if pc.count_distinct(self.values).as_py() > most_values:
            return False
        try:
            levels = self.codes().levels
        except InputError:
            return False
        return bool(levels) and all(level in self.labels for level in levels)

    def by_labels(self, *, merge_repeats: bool = True) -> Coded:
        """Return each value by its label, where it has one. Unmerged repeats carry their number, as "Lincoln (31)"."""
        codes = self.codes()
        names = {value: self.labels.get(value, value) for value in codes.levels}
        if not merge_repeats:
            uses = Counter(names.values())
            names = {value: name if uses[name] == 1 else f"{name} ({value})" for value, name in names.items()}
        return codes.renamed(names)

    def labelled(self) -> Coded | None:
        """Return the values by their labels, where the file has a different label for every one."""
        if not self.is_fully_labelled():
            return None
        coded = self.by_labels()
        return coded if len(coded.levels) == len(self.codes().levels) else None


def _nearest_single(number: float) -> float:
    with np.errstate(over="ignore"):
        return float(np.float32(number))


def _cannot_be_a_place(code: str) -> bool:
    return as_number(code) < 0 or is_non_answer(code)
