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
from engine.readers.codes import Coded
from engine.readers.read_options import ambiguous, named
from engine.readers.table import Table

_NO_TEXT = ("", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "null", "(null)", "\\n", ".", "..", "-", "--",
            "\u2013", "\u2014", "?", "missing", "#value!", "#div/0!", "#ref!", "#num!", "#null!", "#name?")  # fmt: skip
_NO_NUMBER = (*_NO_TEXT, "none", "nil", "nat", "n.a", "n.d.", "nd", "k.a.", "#nv", "...", "\u2026", ":", "*", "unknown",
              "not available", "-nan", *(f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"))  # fmt: skip
_PADDING = " \t\r\n\x00\x1a\xa0\u2009\u202f\u200b\u200e\u200f\u3000\ufeff"
_CURRENCY = "[$€£¥₹]"
_SENTINELS = (-99, -999, -9999, -99999, -999999, -999.9, -99.9, -32768, 999, 9999, 99999, 999999, 9999999, 99999999)


def _pattern(decimal: str, thousands: str) -> str:
    western, indian = (
        rf"[1-9]\d{{0,2}}(?:[{thousands} ']\d{{3}})+",
        rf"[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}",
    )
    grouped = f"{western}|{indian}"
    return rf"^[-+]?(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[-+]?\d+)?$"


_READS = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}


def is_text(values: pa.Array | pa.ChunkedArray) -> bool:
    return pa.types.is_string(values.type) or pa.types.is_large_string(values.type)


def _where(mask: pa.ChunkedArray) -> int:
    return int(pc.index(mask, True).as_py())


def _blanked(text: pa.ChunkedArray, spellings: tuple[str, ...]) -> pa.ChunkedArray:
    return pc.if_else(pc.is_in(text, pa.array(spellings, text.type)), None, text)


def _tidied(text: pa.ChunkedArray, missing: list[str]) -> pa.ChunkedArray:
    """Numbers as typed, without what surrounds them, and null where missing."""
    text = pc.utf8_lower(pc.utf8_trim(pc.utf8_normalize(text, "NFKC"), _PADDING))
    text = _blanked(text, (*_NO_NUMBER, *(code.lower() for code in missing)))
    for old, new in (
        ("[\u2212\u2013]", "-"),
        ("\u2019", "'"),
        (f'^\'|^="|"$| ?{_CURRENCY} ?', ""),
        (r"^\((\d[^()]*)\)$|^(\d[^-]*)-$", r"-\1\2"),
        ("^true$", "1"),
        ("^false$", "0"),
    ):
        text = pc.replace_substring_regex(text, old, new)
    return text


def _marks(text: pa.ChunkedArray) -> list[str]:
    """The decimal marks under which every value is a number."""
    return [
        mark for mark, reads in _READS.items() if pc.all(pc.match_substring_regex(text, reads), min_count=0).as_py()
    ]


def marks_shown(table: Table) -> set[str]:
    """The decimal marks that a table's first rows show beyond doubt."""
    if table.marks is None:
        heads = (table.head(i) for i in range(min(len(table.columns), 200)))
        shown = (_marks(_tidied(head, [])) for head in heads if is_text(head))
        table.marks = {marks[0] for marks in shown if len(marks) == 1}
    return table.marks


@dataclass
class Column:
    table: Table
    name: str
    stored: pa.ChunkedArray

    @cached_property
    def values(self) -> pa.ChunkedArray:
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

    def __str__(self) -> str:
        return f"{self.table.name}: column '{self.name}'"

    def is_numeric(self) -> bool:
        """Whether most of the values that are present are numbers, or numbers with a unit."""
        if not is_text(self.values):
            return True
        text = _tidied(self.values[:100_000], self.table.read_options.missing_codes())
        share = pc.mean(pc.match_substring_regex(text, r"^[-+]?[\d.,' ]+(e[-+]?\d+)? ?%?$")).as_py()
        return share is None or share >= 0.5

    def numbers(self, advice: str = "") -> Floats:
        """Floats, NaN where missing. Text that is no number is refused, with ``advice`` as a further remedy."""
        values = self._parsed(advice) if is_text(self.values) else self.values
        numbers = np.empty(len(values))
        start = 0
        for chunk in values.chunks:
            numbers[start : start + len(chunk)] = chunk.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
            start += len(chunk)
        if (wild := np.abs(numbers) > 1e100).any():
            self.table.read_options.note(f"{self}: {counted(int(wild.sum()), 'infinite value')} read as missing.")
            numbers[wild] = np.nan
        for code in self.table.read_options.missing_codes():
            if re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", code):
                numbers[numbers == float(code)] = np.nan
        return numbers

    def _parsed(self, advice: str) -> pa.ChunkedArray:
        read_options = self.table.read_options
        try:
            plain = _blanked(self.values, ("", "NA")).cast(pa.float64())
            if not pc.all(pc.match_substring_regex(self.values[:50], _READS["comma"] + r"|^\D*$")).as_py():
                return plain
            if not pc.any(pc.match_substring(self.values, ".")).as_py():
                return plain
        except pa.ArrowInvalid:
            pass
        text = _tidied(self.values, read_options.missing_codes())
        text = pc.replace_substring_regex(text, "^[-+]?inf(inity)?$", "1e999")
        per_cent = pc.all(pc.ends_with(text, "%")).as_py()
        if per_cent:
            text = pc.utf8_rtrim(text, " %")
        mark = self._decimal_mark(text, advice)
        bare = pc.replace_substring_regex(text, r"[, ']|^\+" if mark == "point" else r"[. ']|^\+", "")
        bare = pc.replace_substring(bare, ",", ".")
        if per_cent:
            bare = pc.replace_substring_regex(bare, r"^([^e]*)$", r"\1e-2")
        if repaired := pc.sum(pc.not_equal(bare, pc.utf8_lower(self.values))).as_py():
            row = _where(pc.not_equal(bare, pc.utf8_lower(self.values)))
            example = f"'{self.values[row].as_py()}' as {float(bare[row].as_py()):.12g}"
            read_options.note(f"{self}: {counted(repaired, 'number')} read from another spelling, such as {example}.")
        return bare.cast(pa.float64())

    def _decimal_mark(self, text: pa.ChunkedArray, advice: str) -> str:
        marks, chosen = _marks(text), self.table.read_options.decimal
        if not marks:
            raise self._not_numbers(text, advice)
        open_to_both = pc.match_substring_regex(text, "[.,]")
        if len(marks) == 1 or not pc.any(open_to_both).as_py():
            return marks[0]
        row = _where(open_to_both)
        example = text[row].as_py()
        written, shown = "point" if "." in example else "comma", marks_shown(self.table)
        # Decimals come with a fixed count of digits or without final zeros: 950 beside 1.200 is neither.
        grouped = all(pc.any(pc.match_substring_regex(text, like)).as_py() for like in (r"^-?\d+$", r"[.,]\d\d0$"))
        if shown == {written} and not grouped:
            return written
        if chosen != "auto":
            return chosen
        if len(shown) == 1 and written not in shown:
            return next(iter(shown))
        if written == "point" and self.table.delimiter == "," and not shown and not grouped:
            return "point"
        raise ambiguous(
            f"{self} holds '{example}' in data row {row + 1:,}, where the {written} may mark decimals or thousands.",
            "decimal",
            "to point or comma",
        )

    def _not_numbers(self, text: pa.ChunkedArray, advice: str) -> InputError:
        misfits = [pc.invert(pc.match_substring_regex(text, reads)) for reads in _READS.values()]
        neither = pc.and_(*misfits)
        if not pc.any(neither).as_py():
            first, second = (f"'{self.values[row].as_py()}' in data row {row + 1:,}" for row in map(_where, misfits))
            return InputError(f"{self} mixes decimal marks: {first} and {second}. Write all its numbers in one way.")
        row = _where(neither)
        return InputError(
            f"{self} must be numeric, but holds text in {counted(pc.sum(neither).as_py(), 'row')}, first "
            f"'{self.values[row].as_py()[:40]}' in data row {row + 1:,}. Write plain numbers, or list what "
            f"means missing in {named('missing')}. {advice}".strip()
        )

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
        """The values as text. The work on text is done once for each distinct value."""
        distinct = pc.unique(self.values).drop_null()
        index = pc.index_in(self.values, distinct).fill_null(-1).to_numpy()
        stored = Coded(tuple(map(_spelt, distinct.to_pylist())), index)
        names = [re.sub(r"\s", " ", unicodedata.normalize("NFC", level)).strip(_PADDING) for level in stored.levels]
        if padded := sum(int(n) for n, a, b in zip(stored.counts(), names, stored.levels, strict=True) if a != b and a):
            self.table.read_options.note(
                f"{self}: tidied stray spaces or the Unicode form in {counted(padded, 'value')}."
            )
        absent = {*_NO_TEXT, *(code.lower() for code in self.table.read_options.missing_codes())}
        others = [name for name in names if name.lower() not in absent]
        # NA is Namibia, Naples or North America among other codes of two capitals.
        real = {"NA"} if others and all(re.fullmatch("[A-Z]{2}", name) for name in others) else set()
        whole = [re.sub(r'^="(.*)"$|^(-?[0-9]+)\.0$', r"\1\2", name) for name in names]
        if len(set(whole)) == len(set(names)):
            names = whole
        return stored.relabelled(None if name.lower() in absent and name not in real else name for name in names)

    def labelled(self) -> Coded | None:
        """The values by their labels, where the file has a label for every one."""
        labels = {_spelt(value): label.strip() for value, label in self.table.labels.get(self.name, {}).items()}
        if not labels:
            return None
        codes = self.codes()
        names = [labels.get(level) for level in codes.levels]
        return codes.relabelled(names) if all(names) and len(set(names)) == len(names) else None


def _spelt(value: object) -> str:
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)
