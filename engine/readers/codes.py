"""Matching names and area codes that two files spell differently."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from os.path import commonprefix
from typing import Any

import numpy as np
from numpy.typing import NDArray

from engine.arrays import Flags, Floats, Ints
from engine.errors import listing
from engine.readers.encodings import respellings

_LONGEST_PREFIX = 40


@dataclass(frozen=True)
class Coded:
    """A text column as its distinct values and each row's position among them, -1 where missing."""

    levels: tuple[str, ...]
    index: Ints

    def __getitem__(self, rows: Flags | Ints) -> Coded:
        return Coded(self.levels, self.index[rows]).trimmed()

    def texts(self) -> NDArray[np.object_]:
        """Return each row's value, or None."""
        return np.array([*self.levels, None], dtype=object)[self.index]

    def counts(self, weights: Floats | None = None) -> NDArray[Any]:
        """Count the rows of each level, or add up their weights."""
        return np.bincount(self.index + 1, weights, len(self.levels) + 1)[1:]

    def trimmed(self) -> Coded:
        """Return the column without the levels that no row has."""
        return self.relabelled(
            level if count else None for level, count in zip(self.levels, self.counts(), strict=True)
        )

    def relabelled(self, names: Iterable[str | None]) -> Coded:
        """Give each level a new name. Equal names merge, None means missing, and the levels sort naturally."""
        names = list(names)
        levels = tuple(sorted({name for name in names if name is not None}, key=natural))
        return Coded(levels, self.positions(names, levels))

    def renamed(self, names: Mapping[str, str | None]) -> Coded:
        """Give some levels a new name, as ``relabelled`` does for all."""
        return self.relabelled(names.get(level, level) for level in self.levels)

    def positions(self, names: Sequence[str | None], levels: Sequence[str]) -> Ints:
        """Return each row's position in ``levels``, given a name for each of this column's levels."""
        place: dict[str | None, int] = {level: i for i, level in enumerate(levels)}
        return np.array([*(place.get(name, -1) for name in names), -1], dtype=np.int32)[self.index]


def natural(code: str) -> tuple[list[str | tuple[int, str]], str]:
    """Return a sort key that puts 2 before 10."""
    key: list[str | tuple[int, str]] = []
    # Splitting at runs of digits puts them at the odd places. A longer number is a larger one.
    for place, part in enumerate(re.split(r"([0-9]+)", code.casefold())):
        digits = part.lstrip("0")
        key.append((len(digits), digits) if place % 2 else part)
    return key, code


def folded(text: str) -> str:
    """Return text without differences of case, spacing and Unicode form."""
    plain = unicodedata.normalize("NFKC", text).casefold().replace("\u2019", "'")
    return " ".join(re.sub("[\u2010-\u2015\u2212]", "-", plain).split())


def loose(code: str) -> str:
    """Return a code folded, and a number without its leading zeros, decimal zeros and thousands separators.

    Each part of a code such as 01-003 is such a number.
    """
    return "-".join(map(_plain_number, folded(code).split("-")))


def _plain_number(text: str) -> str:
    if re.fullmatch(r"[1-9][0-9]{0,2}([,. ][0-9]{3})+", text):
        return re.sub("[,. ]", "", text)
    number = re.fullmatch(r"'?\+?0*([0-9]+)(?:[.,]0+)?", text)
    return number[1] if number else text


def column_key(name: str) -> str:
    """Return a column's name folded, with one underscore for any separator."""
    return re.sub(r"[ _.\-]+", "_", folded(name))


def _grouped(texts: Iterable[str], key: Callable[[str], str]) -> dict[str, list[str]]:
    groups = defaultdict(list)
    for text in texts:
        groups[key(text)].append(text)
    return groups


def look_alikes(codes: Iterable[str]) -> list[list[str]]:
    """Return the groups of codes that differ only in case, spacing or the way that a number is written."""
    return [group for group in _grouped(codes, loose).values() if len(group) > 1]


def listed_groups(groups: Iterable[Iterable[str]]) -> str:
    """Return the first few groups of codes for a message, as ``"'1' and '01', 'a' and 'A'"``."""
    return listing((" and ".join(f"'{code}'" for code in group) for group in groups), 4)


def match(
    codes: Sequence[str], known: Sequence[str], keys: Sequence[Callable[[str], str]] = (folded, loose)
) -> dict[str, str]:
    """Return, for each code that has one, the known code that it stands for.

    Exact matches come first. A looser one counts only where it is one to one, so two codes never merge.
    """
    exact = set(known)
    found = {code: code for code in codes if code in exact}
    for key in keys:
        if len(found) == len(codes):
            return found
        theirs = _grouped(known, key)
        for name, group in _grouped(codes, key).items():
            if len(group) == 1 and len(theirs.get(name, ())) == 1:
                found.setdefault(group[0], theirs[name][0])
    unmatched = [code for code in codes if code not in found]
    unused = exact - set(found.values())
    if not all(map(str.isascii, unmatched[:1000])) and not all(map(str.isascii, unused)):
        found |= _misdecoded(unmatched, unused)
        reverse = _misdecoded(sorted(exact - set(found.values())), set(unmatched) - set(found))
        found |= {code: theirs for theirs, code in reverse.items()}
    return found


def _misdecoded(codes: Sequence[str], known: set[str]) -> dict[str, str]:
    """Match, one to one, the codes that are known codes read in a wrong code page."""
    hits = {code: known.intersection(respellings(code)) for code in codes[:5000]}
    single = {code: names.pop() for code, names in hits.items() if len(names) == 1}
    return {group[0]: name for name, group in _grouped(single, single.__getitem__).items() if len(group) == 1}


def extra_prefix(longer: Sequence[str], shorter: Sequence[str]) -> str | None:
    """Return the start that all the longer codes share and the shorter ones lack, as 0500000US before 99001.

    Without it, most of the smaller set must match. A start that ends inside a number or a word could be chance, so
    it counts only where all of that set then match exactly, in three characters or more.
    """
    shared = commonprefix(list(longer))
    fewest = min(len(longer), len(shorter))
    for length in range(1, min(len(shared), _LONGEST_PREFIX) + 1):
        rests = [code[length:] for code in longer]
        if not all(rests):
            break
        last = shared[length - 1]
        at_a_break = not last.isalnum() or all(rest[0].isdigit() != last.isdigit() for rest in rests)
        if at_a_break and 2 * len(match(shorter, rests)) > fewest > 1:
            return shared[:length]
        if min(map(len, rests)) >= 3 and len(set(rests) & set(shorter)) == fewest > 1:
            return shared[:length]
    return None


def joined_codes(parts: Sequence[Sequence[str | None]]) -> list[str | None]:
    """Return one code a row from the codes of several columns, as ``"1-3"`` from ``"1"`` and ``"3"``.

    A part that holds a hyphen or a bracket is put in brackets, as in ``"(1-1)-2"``, so that different rows never get
    the same code. A row that lacks any part has no code. The codes of a single column stay as they are.
    """
    if len(parts) == 1:
        return list(parts[0])
    return [None if None in row else "-".join(map(_enclosed, row)) for row in zip(*parts, strict=True)]


def _enclosed(part: str) -> str:
    if not re.search(r"[-()]", part):
        return part
    return "(" + part.replace(")", "))") + ")"
