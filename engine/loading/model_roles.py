"""Guessing the outcome and its covariates, for the user to confirm."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from engine.arrays import Floats
from engine.readers.codes import column_key

_OUTCOME = re.compile(
    r"^y$|outcome|response|target|income|price|value|expend|consum|yield|wage|earning|salary|poverty|unemploy|"
    r"(^|_)(inc|hhinc|pay|poor)($|_)"
)
_BACKGROUND = re.compile(r"(^|_)(age|sex|gender|year|members|hhsize|size|rooms)($|_)")
_MOST_COVARIATES = 3
_MOST_LEVELS = 10


def is_category(values: pd.Series) -> bool:
    """Return whether a column holds a few words, each in two rows or more."""
    if pd.api.types.is_numeric_dtype(values):
        return False
    counts = values.dropna().astype(str).value_counts()
    return bool(1 < len(counts) <= _MOST_LEVELS and counts.min() > 1 and not counts.index.str.isdigit().all())


def guess_outcome(sample: pd.DataFrame, free: Sequence[str], auxiliary: Collection[str]) -> str | None:
    """Return the likeliest outcome among numbers and two-valued words. ``auxiliary`` columns are in both tables."""

    def likeness(name: str) -> tuple[bool, ...]:
        is_named = bool(_OUTCOME.search(column_key(name)))
        only_surveyed = name not in auxiliary
        stands_out = only_surveyed and (is_named or sample[name].nunique() > 5)
        return stands_out, is_named, only_surveyed, not _BACKGROUND.search(column_key(name))

    numbers = [name for name in free if pd.api.types.is_numeric_dtype(sample[name])]
    answers = [name for name in free if name not in numbers and sample[name].nunique() == 2 and any(likeness(name)[:3])]
    return max(numbers + answers, key=likeness, default=None)


def guess_covariates(sample: pd.DataFrame, outcome: str, names: Sequence[str]) -> list[str]:
    """Choose up to three covariates forwards, by the Bayesian information criterion.

    A covariate of k terms lowers the criterion when it leaves under n ** (-k / n) of the residual sum of squares.
    Copies of the outcome, and covariates that the chosen ones nearly determine, are left out.
    """
    table = sample[sample[outcome].notna()]
    n = len(table)
    if table[outcome].nunique() < 2:
        return []
    residual = _terms(table[outcome])[:, 0]
    usable = [name for name in names if table[name].notna().all() and table[name].nunique() > 1]
    candidates = {name: _terms(table[name]) for name in usable if not _is_copy(table[name], table[outcome])}
    chosen: list[str] = []
    while candidates and len(chosen) < min(_MOST_COVARIATES, n - 3):
        bases = {name: np.linalg.qr(terms)[0] for name, terms in candidates.items()}
        left = {name: residual - basis @ (basis.T @ residual) for name, basis in bases.items()}
        penalised = {name: (rest @ rest) * n ** (bases[name].shape[1] / n) for name, rest in left.items()}
        best = min(penalised, key=penalised.__getitem__)
        if chosen and penalised[best] >= residual @ residual:
            break
        chosen.append(best)
        residual = left[best]
        basis = bases[best]
        remainders = {name: terms - basis @ (basis.T @ terms) for name, terms in candidates.items() if name != best}
        candidates = {name: terms for name, terms in remainders.items() if np.linalg.norm(terms, -2) > 0.1 * n**0.5}
    return chosen


def _terms(values: pd.Series) -> Floats:
    """Return a number, or a category's indicators, as standardised columns."""
    is_number = pd.api.types.is_numeric_dtype(values)
    terms = (values.to_frame() if is_number else pd.get_dummies(values.astype(str), drop_first=True)).to_numpy(float)
    return (terms - terms.mean(axis=0)) / terms.std(axis=0)


def _is_copy(values: pd.Series, outcome: pd.Series) -> bool:
    return bool(abs(values.rank().corr(outcome.rank())) >= 0.9999)
