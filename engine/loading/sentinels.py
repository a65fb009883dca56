"""Refusing numbers that stand for something else: codes for a missing value, and top or bottom codes."""

from __future__ import annotations

import re
from itertools import takewhile

import numpy as np

from engine.arrays import Floats
from engine.errors import counted, listing
from engine.loading.missing_spellings import is_non_answer
from engine.loading.values import Column, as_number
from engine.readers.codes import folded
from engine.readers.missing_codes import ALL_REAL, write_missing
from engine.readers.read_options import ambiguous

_CODE_DIGITS = re.compile(r"9+[6-9]|99+[0-5]|77|88|(\d)\1{2,}|99+\.9+")
_LONG_RUN = re.compile(r"(\d)\1{5,}|9{5,}[5-8]")
_INTEGER_LIMITS = (-(2**15), 2**15 - 1, -(2**15) + 1, 2**16 - 1, -(2**31), 2**31 - 1, -(2**31) + 1, 2**32 - 1)
_MOST_CODES = 12
"""How many codes are looked for at each end of a column's range."""
_FEWEST_OTHERS = 5
"""With fewer other values than this, none can be called far from them."""
_BOUND = re.compile(
    r"\d ?\+|^[<>≤≥]|(top|bottom)[- ]?cod|\b(or|and) (more|less|fewer|over|under|above|below|older|younger|higher|up)\b"
)


def refuse_sentinels(column: Column, numbers: Floats) -> None:
    """Refuse a column whose labels or extremes show numbers that are no amounts, unless the user says they are."""
    if column.is_declared_real:
        return
    present = numbers[~np.isnan(numbers)]
    if not len(present):
        return
    labels = _present_labels(column, present)
    _refuse_numbers_as_labels(column, labels, present)
    suspects = _suspect_labels(labels, present)
    cause = "labelled as a non-answer or a bound would be"
    if not suspects:
        suspects = _isolated_codes(present)
        cause = "far from its other values, as a code for a missing value would be"
    if not suspects:
        return
    codes = [column.spelt(value) for value in suspects]
    found = []
    for value, code in zip(suspects, codes, strict=True):
        label = f" ('{labels[value]}')" if value in labels else ""
        found.append(f"{code}{label} in {counted(int((present == value).sum()), 'row')}")
    raise ambiguous(
        f"{column} holds {listing(found)}, {cause}.",
        "missing",
        f"to {missing_with(column, codes)} to read that as missing, or to {missing_with(column, [ALL_REAL])} to take "
        "the numbers as they are",
    )


def missing_with(column: Column, codes: list[str]) -> str:
    """Return the user's ``missing`` option with more codes for one column."""
    given = column.table.read_options.missing
    added = write_missing(column.name, codes)
    return f"{given},{added}" if given else added


def _present_labels(column: Column, present: Floats) -> dict[float, str]:
    labels = {column.stored_number(value): label for value, label in column.labels.items()}
    if not labels:
        return {}
    values = np.array(list(labels))
    return {value: labels[value] for value in np.sort(values[np.isin(values, present)]).tolist()}


def _refuse_numbers_as_labels(column: Column, labels: dict[float, str], present: Floats) -> None:
    """Refuse amounts that were numbered 1, 2, 3 and kept as labels, as Stata's ``encode`` does to text."""
    amounts = np.array([as_number(label) for label in labels.values()])
    if not labels or np.isnan(amounts).any() or np.allclose(amounts, list(labels)):
        return
    if np.isin(present, list(labels)).all():
        value, label = next(item for item in labels.items() if not np.isclose(item[0], as_number(item[1])))
        raise ambiguous(
            f"{column} has other numbers as its labels, such as '{label}' for {value:g}. Store the amounts themselves.",
            "missing",
            f"to {missing_with(column, [ALL_REAL])} to take the numbers behind the labels as they are",
        )


def _suspect_labels(labels: dict[float, str], present: Floats) -> list[float]:
    """Return the values that are labelled as non-answers or, among unlabelled amounts, as bounds or codes."""
    if not labels:
        return []
    amounts = present[~np.isin(present, list(labels))]

    def is_suspect(value: float, label: str) -> bool:
        if is_non_answer(label):
            return True
        if not len(amounts):
            return False
        low = amounts.min()
        high = amounts.max()
        if low <= value <= high:
            return False
        return bool(_BOUND.search(folded(label))) or _is_code(value) or value < 0 <= low < high

    return [value for value, label in labels.items() if is_suspect(value, label)]


def _digits(value: float) -> str:
    """Return a number without its sign, and without the noise of single precision after the point."""
    size = abs(float(value))
    return str(int(size)) if size.is_integer() else f"{size:.7g}"


def _is_code(value: float) -> bool:
    """Return whether a number is written as codes are: 98, -999, 9996, 7777, -99.9, -1000000 or -32768."""
    digits = _digits(value)
    power_of_ten = value < 0 and re.fullmatch("10{4,}", digits)
    return bool(_CODE_DIGITS.fullmatch(digits) or power_of_ten) or value in _INTEGER_LIMITS


def _isolated_codes(present: Floats) -> list[float]:
    """Return the extremes that look like codes, and stand apart from the other values.

    Candidates are set aside from both ends of the range first, so that one code does not hide another.
    """
    some = np.abs(present[:: len(present) // 1000 + 1])
    typical = np.quantile(some[some > 0], 0.25) if some.any() else 1.0

    def is_candidate(value: float) -> bool:
        enormous = (value <= -1e5 or value >= 1e15) and abs(value) > 1000 * typical
        return _is_code(value) or _is_small_negative(value) or bool(enormous)

    if not is_candidate(present.min()) and not is_candidate(present.max()):
        return []
    distinct = np.unique(present)
    lowest = takewhile(is_candidate, distinct[:_MOST_CODES].tolist())
    highest = takewhile(is_candidate, distinct[::-1][:_MOST_CODES].tolist())
    candidates = sorted({*lowest, *highest})
    others = present[~np.isin(present, candidates)]
    if len(others) < _FEWEST_OTHERS:
        return []
    return sorted(_standing_apart(candidates, others, present))


def _is_small_negative(value: float) -> bool:
    return -9 <= value <= -1 and float(value).is_integer()


def _standing_apart(candidates: list[float], others: Floats, present: Floats) -> list[float]:
    """Return the candidates that cannot well be the tail of the other values."""
    largest = np.abs(others).max()
    never_negative = others.min() >= 0
    codes = []
    small = [value for value in candidates if _is_small_negative(value)]
    if small and never_negative:
        if _unlike_amounts(present[np.isin(present, small)], others):
            codes += small
        else:
            never_negative = False
    for value in sorted(set(candidates) - set(small), key=abs):
        digits = _digits(value)
        far = abs(value) > (5 if _is_code(value) else 1000) * largest
        # A loss of -111 may be real, but hardly one of -99 or -8888.
        wrong_sign = value < 0 and never_negative and _is_code(value) and (digits[0] in "789" or len(digits) > 3)
        repeated_nines = digits == "99999" and (present == value).sum() > 1
        if far or wrong_sign or repeated_nines or _LONG_RUN.fullmatch(digits):
            codes.append(value)
        else:
            largest = max(largest, abs(value))
    return codes


def _unlike_amounts(negatives: Floats, others: Floats) -> bool:
    """Return whether negative numbers of one digit are out of place among other values, none of them negative."""
    positive = others[others > 0]
    if not len(positive):
        return False
    if len(np.unique(negatives)) < len(negatives):
        return bool(positive.min() >= 10 or np.median(positive) >= 100)
    # What occurs once must be one of the usual codes, and far from the amounts.
    return bool(negatives.min() <= -7 and positive.min() >= 100)
