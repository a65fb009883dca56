"""The distinct answers in an outcome's column, and which of them says yes."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from engine.arrays import Floats
from engine.loading.missing_spellings import MISSING_NUMBER, is_non_answer
from engine.loading.values import Column, as_number
from engine.readers.codes import Coded, folded, loose

_YES = ("1", "true", "t", "yes", "y", "si", "sí", "sì", "sim", "oui", "ja")
_NO = ("0", "false", "f", "no", "n", "não", "nao", "non", "nein", "nee")
_TRUTH = dict.fromkeys(_YES, "1") | dict.fromkeys(_NO, "0")
_NEGATION = re.compile(r"(no|not|non|none|never|without)\b")
_LIKE_A_MISSING_CODE = re.compile(r"[789]|9+[6-9]|77|88|(\d)\1{2,}")


@dataclass(frozen=True)
class Answers:
    """A column as its distinct answers: its value labels where it has them, and else its text or its codes."""

    column: Column
    coded: Coded
    """Spellings of one answer, such as Yes and YES, share a level."""

    @classmethod
    def of_words(cls, column: Column) -> Answers:
        return cls(column, _merged(column.by_labels()))

    @classmethod
    def of_numbers(cls, column: Column, numbers: Floats) -> Answers:
        distinct = np.unique(numbers[~np.isnan(numbers)])
        index = np.where(np.isnan(numbers), -1, np.searchsorted(distinct, numbers))
        codes = Coded(tuple(map(column.spelt, distinct.tolist())), index)
        first = column.values.drop_null()[:1].to_pylist()
        is_boolean = pa.types.is_boolean(column.stored.type) or folded(str(*first)) in ("true", "false")
        return cls(column, _merged(codes.renamed({"0": "false", "1": "true"} if is_boolean else column.labels)))

    @property
    def are_truth_values(self) -> bool:
        return _are_truth_values(self.coded.levels)

    def possible(self) -> tuple[str, ...]:
        """Return the answers that were given, and then those that only the labels or the categories' list know."""
        declared = [label for value, label in self.column.labels.items() if value not in self.column.missing_codes]
        if pa.types.is_dictionary(self.column.stored.type):
            levels = (level for chunk in self.column.stored.chunks for level in chunk.dictionary.drop_null())
            declared += [self.column.spelt(level.as_py()) for level in levels]
        given = set(map(loose, [*self.coded.levels, *self.column.missing_codes]))
        unused = [name for name in dict.fromkeys(declared) if loose(name) not in given and not is_non_answer(name)]
        return (*self.coded.levels, *unused)

    def find(self, name: str) -> str | None:
        """Return the answer that a label or a code stands for. Where all answers are yes or no, so do 1 and true."""
        answers = {loose(answer): answer for answer in self.possible()}
        by_code = {loose(value): loose(label) for value, label in self.column.labels.items()}
        found = answers.get(loose(name)) or answers.get(by_code.get(loose(name), ""))
        if found or not self.are_truth_values or loose(name) not in _TRUTH:
            return found
        return next((answer for answer in self.coded.levels if _truth(answer) == _truth(name)), name)

    def usual_event(self) -> tuple[str, str] | None:
        """Return the answer to count where there are only two, with the reason for it unless that is plain."""
        levels = self.coded.levels if len(self.coded.levels) > 1 else self.possible()
        if _are_truth_values(levels):
            return next((level for level in levels if _truth(level) == "1"), "yes"), ""
        if len(levels) != 2:
            return None
        labels = self.column.labels
        if {labels.get("0"), labels.get("1")} == set(levels):
            return labels["1"], "as it has the code 1"
        affirmative = [level for level in levels if not _NEGATION.match(folded(level))]
        if len(affirmative) == 1:
            return affirmative[0], "as the other is a negation"
        return max(levels, key=folded), "as the later of the two in the alphabet"

    def non_answers(self) -> list[str]:
        """Return the answers that seem to mean "no answer": by their words, or as 9 or -1 does beside 1 and 2."""
        if self.column.is_declared_real:
            return []
        levels = self.coded.levels
        signs = set(MISSING_NUMBER) - {"none", "nil"}
        worded = [level for level in levels if is_non_answer(level) or folded(level) in signs]
        codes = sorted((level for level in levels if as_number(level) >= 0), key=float)
        odd = [level for level in levels if as_number(level) < 0]
        last = max((as_number(value) for value, label in self.column.labels.items() if label in levels), default=0.0)
        for code in codes:
            if _LIKE_A_MISSING_CODE.fullmatch(code) and float(code) > last + 1:
                odd.append(code)
            else:
                last = float(code)
        return worded + (odd if len(levels) - len(odd) >= 2 else [])

    def indicator(self, event: str, others: Collection[str]) -> Floats:
        """Return 1 for the event, 0 for the others, and NaN for any further answer and where there is none."""
        values = [1.0 if level == event else 0.0 if level in others else np.nan for level in self.coded.levels]
        return np.array([*values, np.nan])[self.coded.index]


def _truth(answer: str) -> str | None:
    return _TRUTH.get(loose(answer))


def _are_truth_values(answers: Collection[str]) -> bool:
    return bool(answers) and all(map(_truth, answers))


def _merged(coded: Coded) -> Coded:
    """Give each answer its commonest spelling."""
    key = _truth if _are_truth_values(coded.levels) else loose
    rarest_first = [coded.levels[i] for i in np.argsort(coded.counts(), kind="stable")]
    spelling = {key(level): level for level in rarest_first}
    return coded.relabelled(spelling[key(level)] for level in coded.levels)
