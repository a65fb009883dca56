"""Reading numbers that are stored as text, in the ways that people and spreadsheets write them."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from engine.errors import InputError, counted
from engine.loading.missing_spellings import MISSING_NUMBER, PADDING
from engine.readers.missing_codes import write_missing
from engine.readers.read_options import ambiguous, named
from engine.readers.table import Table

COLUMNS_SEARCHED = 200
"""How many first columns of a table are looked through for evidence."""

_REPAIRS = (
    ("[\u2212\u2013]", "-"),
    ("\u2019", "'"),
    # What spreadsheets put round a number to keep it as text, and currency signs.
    ('^\'|^="|"$| ?[$€£¥₹] ?', ""),
    # An accountant's negative numbers: (12) and 12-.
    (r"^\((\d[^()]*)\)$|^(\d[^-]*)-$", r"-\1\2"),
    ("^true$", "1"),
    ("^false$", "0"),
)


def _number_pattern(decimal: str, thousands: str) -> str:
    western = rf"[1-9]\d{{0,2}}(?:[{thousands} ']\d{{3}})+"
    indian = rf"[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}"
    return rf"^[-+]?(?:(?:{western}|{indian}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[-+]?\d+)?$"


_NUMBER_WITH = {"point": _number_pattern(".", ","), "comma": _number_pattern(",", ".")}
"""The pattern of a number under each decimal mark."""


def is_text(values: pa.Array | pa.ChunkedArray) -> bool:
    return pa.types.is_string(values.type) or pa.types.is_large_string(values.type)


def first_row(marked: pa.ChunkedArray) -> int:
    return int(pc.index(marked, True).as_py())


def _any_match(text: pa.ChunkedArray, pattern: str) -> bool:
    return bool(pc.any(pc.match_substring_regex(text, pattern)).as_py())


def _blanked(text: pa.ChunkedArray, spellings: Collection[str]) -> pa.ChunkedArray:
    return pc.if_else(pc.is_in(text, pa.array(list(spellings), text.type)), None, text)


def trimmed(text: pa.ChunkedArray, missing_codes: Collection[str]) -> pa.ChunkedArray:
    """Return text in lower case without padding, and null where it means missing."""
    text = pc.utf8_lower(pc.utf8_trim(pc.utf8_normalize(text, "NFKC"), PADDING))
    return _blanked(text, [*MISSING_NUMBER, *(code.lower() for code in missing_codes)])


def _tidied(text: pa.ChunkedArray, missing_codes: Collection[str]) -> pa.ChunkedArray:
    """Return numbers as typed, without what surrounds them, and null where missing."""
    return _repaired(trimmed(text, missing_codes))


def _repaired(text: pa.ChunkedArray) -> pa.ChunkedArray:
    for pattern, replacement in _REPAIRS:
        text = pc.replace_substring_regex(text, pattern, replacement)
    return text


def _are_bottom_codes(numbers: pa.ChunkedArray, final_minus: pa.ChunkedArray) -> bool:
    """Return whether cells such as 2,500- may mean "or less". Debts differ, and are not all below the credits."""
    sizes = pc.abs(numbers.filter(final_minus))
    if len(sizes.unique()) < 2:
        return len(sizes) > 0
    smallest_other = pc.min(numbers.filter(pc.invert(final_minus))).as_py()
    return smallest_other is not None and pc.max(sizes).as_py() <= smallest_other


def _possible_marks(text: pa.ChunkedArray) -> list[str]:
    """Return the decimal marks under which every value is a number."""
    fits = {mark: pc.match_substring_regex(text, pattern) for mark, pattern in _NUMBER_WITH.items()}
    return [mark for mark, fit in fits.items() if pc.all(fit, min_count=0).as_py()]


def _marks_shown(table: Table) -> set[str]:
    """Return the decimal marks that a table's first rows show beyond doubt."""
    if table.marks is None:
        heads = (table.head(i) for i in range(min(len(table.columns), COLUMNS_SEARCHED)))
        possible = (_possible_marks(_tidied(head, [])) for head in heads if is_text(head))
        table.marks = {marks[0] for marks in possible if len(marks) == 1}
    return table.marks


@dataclass(frozen=True)
class NumberText:
    """A text column that is to hold numbers."""

    table: Table
    name: str
    cells: pa.ChunkedArray
    missing_codes: Collection[str]

    @property
    def title(self) -> str:
        return f"{self.table.name}: column '{self.name}'"

    def is_mostly_numbers(self) -> bool:
        text = _tidied(self.cells[:100_000], self.missing_codes)
        share = pc.mean(pc.match_substring_regex(text, r"^[-+]?[\d.,' ]+(e[-+]?\d+)? ?%?$")).as_py()
        return share is None or share >= 0.5

    def parsed(self, advice: str) -> pa.ChunkedArray:
        """Return the numbers. Text that is no number is refused, with ``advice`` as a further remedy."""
        plain = self._plain_numbers()
        if plain is not None:
            return plain
        typed = trimmed(self.cells, self.missing_codes)
        self._refuse_bounds(pc.match_substring_regex(typed, r"\d ?\+$|^[<>≤≥]=? ?\D?\d"), advice)
        text = _repaired(typed)
        text = pc.replace_substring_regex(text, "^[-+]?inf(inity)?$", "1e999")
        per_cent = pc.all(pc.ends_with(text, "%")).as_py()
        if per_cent:
            text = pc.utf8_rtrim(text, " %")
        thousands = "," if self._decimal_mark(text, advice) == "point" else "."
        bare = pc.replace_substring_regex(text, rf"[{thousands} ']|^\+", "")
        bare = pc.replace_substring(bare, ",", ".")
        if per_cent:
            bare = pc.replace_substring_regex(bare, r"^([^e]*)$", r"\1e-2")
        numbers = bare.cast(pa.float64())
        final_minus = pc.match_substring_regex(typed, "\\d[^-]*[-\u2212\u2013]$")
        if _are_bottom_codes(numbers, final_minus):
            self._refuse_bounds(final_minus, f"If it is a negative number, put the minus first. {advice}")
        self._note_repairs(bare)
        return numbers

    def _refuse_bounds(self, bounds: pa.ChunkedArray, advice: str) -> None:
        if pc.any(bounds).as_py():
            code = write_missing(self.name, [self.cells[first_row(bounds)].as_py().strip()])
            raise InputError(
                f"{self.title} must be numeric, but is top- or bottom-coded in {counted(pc.sum(bounds).as_py(), 'row')}"
                f", first {self._first_cell(bounds)}. That is a bound, not an amount. Write the amounts to use, or "
                f"set {named('missing')} to {code} to read it as missing. {advice}".strip()
            )

    def _plain_numbers(self) -> pa.ChunkedArray | None:
        """Return the numbers by the quick way, if they are all plain and no point could separate thousands."""
        try:
            numbers = _blanked(self.cells, ("", "NA")).cast(pa.float64())
        except pa.ArrowInvalid:
            return None
        fit_decimal_commas = pc.match_substring_regex(self.cells[:50], _NUMBER_WITH["comma"] + r"|^\D*$")
        if pc.all(fit_decimal_commas).as_py() and pc.any(pc.match_substring(self.cells, ".")).as_py():
            return None
        return numbers

    def _note_repairs(self, bare: pa.ChunkedArray) -> None:
        repaired = pc.not_equal(bare, pc.utf8_lower(self.cells))
        count = pc.sum(repaired).as_py()
        if count:
            row = first_row(repaired)
            example = f"'{self.cells[row].as_py()}' as {float(bare[row].as_py()):.12g}"
            self.table.read_options.note(
                f"{self.title}: {counted(count, 'number')} read from another spelling, such as {example}.",
                code="numbers_respelt",
            )

    def _decimal_mark(self, text: pa.ChunkedArray, advice: str) -> str:
        """Return the decimal mark: from the column itself, the rest of its table, or the user's setting."""
        marks = _possible_marks(text)
        if not marks:
            raise self._not_numbers(text, advice)
        has_mark = pc.match_substring_regex(text, "[.,]")
        if len(marks) == 1 or not pc.any(has_mark).as_py():
            return marks[0]
        row = first_row(has_mark)
        example = text[row].as_py()
        written = "point" if "." in example else "comma"
        shown = _marks_shown(self.table)
        # Decimals come with a fixed count of digits or without final zeros: 950 beside 1.200 is neither.
        grouped = _any_match(text, r"^-?\d+$") and _any_match(text, r"[.,]\d\d0$")
        if shown == {written} and not grouped:
            return written
        if self.table.read_options.decimal != "auto":
            return self.table.read_options.decimal
        if len(shown) == 1 and written not in shown:
            return next(iter(shown))
        if written == "point" and self.table.delimiter == "," and not shown and not grouped:
            return "point"
        raise ambiguous(
            f"{self.title} holds '{example}' in data row {row + 1:,}, where the {written} may mark decimals or "
            "thousands.",
            "decimal",
            "to point or comma",
        )

    def _not_numbers(self, text: pa.ChunkedArray, advice: str) -> InputError:
        misfits = [pc.invert(pc.match_substring_regex(text, pattern)) for pattern in _NUMBER_WITH.values()]
        neither = pc.and_(*misfits)
        if not pc.any(neither).as_py():
            examples = " and ".join(self._first_cell(marked) for marked in misfits)
            return InputError(f"{self.title} mixes decimal marks: {examples}. Write all its numbers in one way.")
        return InputError(
            f"{self.title} must be numeric, but holds text in {counted(pc.sum(neither).as_py(), 'row')}, first "
            f"{self._first_cell(neither)}. Write plain numbers, or list what means missing in {named('missing')}. "
            f"{advice}".strip()
        )

    def _first_cell(self, marked: pa.ChunkedArray) -> str:
        row = first_row(marked)
        return f"'{self.cells[row].as_py()[:40]}' in data row {row + 1:,}"
