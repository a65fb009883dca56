"""The design matrix of a formula, and the checks that a sample can support it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from engine.arrays import Floats
from engine.errors import InputError, counted, listing
from engine.loading.formula import MOST_TERMS, Factor, Formula, quoted
from engine.loading.units import Units
from engine.readers import limits
from engine.readers.read_options import ReadOptions

_COLLINEAR = 1e-6
"""A term is collinear when the others explain all but this share of its standard deviation."""

Part = tuple[Factor, str | None]
"""A number, or the indicator of one level of a category."""


@dataclass(frozen=True)
class Design:
    """The columns of a formula's design matrix, given the categories that a sample has."""

    columns: dict[str, tuple[Part, ...]]
    """Each column of the matrix by name, as a product of parts. The intercept has none."""

    @classmethod
    def of(cls, formula: Formula, sample: Units) -> Design:
        """Return the design. A category's first level is its baseline, in every term whose margin is in the model."""
        margins = {frozenset(term) for term in [*formula.terms, ()]}
        columns: dict[str, tuple[Part, ...]] = {"Intercept": ()}
        for term in formula.terms:
            choices = [_parts(factor, sample, contrast=frozenset(term) - {factor} in margins) for factor in term]
            if len(columns) + math.prod(map(len, choices)) > MOST_TERMS:
                raise InputError(
                    f"{':'.join(factor.text for factor in term)} has so many categories that the model passes the "
                    f"limit of {MOST_TERMS} terms. Group the categories, or leave it out."
                )
            for parts in product(*choices):
                name = ":".join(_label(*part) for part in parts)
                columns[f"`{name}`" if name in columns else name] = parts
        return cls(columns)

    def matrix(self, units: Units) -> Floats:
        """Return the design matrix of a table's units."""
        limits.check_memory(units.name, 8 * units.size * len(self.columns))
        X = np.empty((units.size, len(self.columns)))
        for j, (name, parts) in enumerate(self.columns.items()):
            with np.errstate(all="ignore"):
                X[:, j] = math.prod(_values(part, units) for part in parts)
            undefined = ~(np.abs(X[:, j]) < 1e140)
            if undefined.any():
                column = parts[0][0].columns[0]
                raise InputError(
                    f"{units.name}: {name} is undefined or infinite in {counted(int(undefined.sum()), 'row')}, as the "
                    f"logarithm of zero is. Use {quoted(column)} itself, or shift it, as in log({quoted(column)} + 1)."
                )
        return X


def _parts(factor: Factor, sample: Units, *, contrast: bool) -> list[Part]:
    """Return a number, or the levels of a category. A contrast leaves out the first level."""
    name = factor.columns[0]
    if factor.kind != "category" and name in sample.numbers:
        return [(factor, None)]
    levels = sample.categories[name].levels
    if len(levels) < 2:
        raise InputError(f"{sample.name}: '{name}' is '{levels[0]}' in every row. Remove it from the formula.")
    if len(levels) > max(sample.size / 2, 10):
        raise InputError(
            f"{sample.name}: column '{name}' is not numeric, and has too many values for a category: {len(levels):,} "
            f"in {sample.size:,} rows, such as '{levels[0][:40]}'. Write plain numbers, or group the values."
        )
    if contrast:
        levels = levels[1:]
    return [(factor, level) for level in levels]


def _label(factor: Factor, level: str | None) -> str:
    name = factor.text if factor.kind == "number" else factor.columns[0]
    return name if level is None else f"{name}[{level}]"


def _values(part: Part, units: Units) -> Floats:
    factor, level = part
    if level is None:
        return np.asarray(factor.compute(units.numbers))
    coded = units.categories[factor.columns[0]]
    if level not in coded.levels:
        return np.zeros(units.size)
    return np.equal(coded.index, coded.levels.index(level)).astype(float)


def check_categories(sample: Units, frame: Units, read_options: ReadOptions) -> None:
    """Refuse a category that only the frame has, and note one that only the sample has."""
    for name, theirs in frame.categories.items():
        ours = sample.categories[name].levels
        counts = dict(zip(theirs.levels, np.ceil(theirs.counts(frame.counts)).astype(int).tolist(), strict=True))
        unseen = [f"{level} ({counted(counts[level], 'unit')})" for level in counts if level not in ours]
        if unseen:
            advice = f" If its numbers are amounts, write I({quoted(name)})." if name in sample.labels else ""
            raise InputError(
                f"{frame.name}: '{name}' has {counted(len(unseen), 'category', 'categories')} that no sampled unit "
                f"has, so nothing can be predicted there: {listing(unseen)}. "
                f"The sample has {listing(ours)}. Merge categories in both files, or remove '{name}' from the formula."
                f"{advice}"
            )
        absent = [level for level in ours if level not in counts]
        if absent:
            read_options.note(
                f"'{name}': only the sample has {listing(map(repr, absent))}. Check the spelling in both files.",
                code="category_only_in_sample",
            )


def _constant(values: Floats) -> bool:
    return bool(np.ptp(values) <= 1e-13 * np.abs(values).max())


def check_rank(name: str, X: Floats, terms: list[str]) -> None:
    """Refuse a design matrix with too few rows, a constant column or collinear columns."""
    n, p = X.shape
    if n < p + 2:
        raise InputError(
            f"{name} has too few units: {n:,} complete, where a model of {counted(p, 'term')} needs at least {p + 2}. "
            "Use fewer covariates or a larger sample."
        )
    constant = [terms[j] for j in range(1, p) if _constant(X[:, j])]
    if constant:
        raise InputError(
            f"{name}: {listing(constant)} is constant, and so explains nothing. Remove it from the formula."
        )
    if p < 3:
        return
    Z = X[:, 1:] - X[:, 1:].mean(axis=0)
    Z /= np.abs(Z).max(axis=0)
    R = np.asarray(np.linalg.qr(Z / np.linalg.norm(Z, axis=0), mode="r"))
    # With centred columns of length 1, R[j, j] is the share of column j that the earlier ones leave unexplained.
    collinear = np.abs(np.diag(R)) < _COLLINEAR
    if collinear.any():
        j = int(collinear.argmax())
        shares = np.abs(np.linalg.solve(R[:j, :j], R[:j, j]))
        partners = [terms[i + 1] for i in np.flatnonzero(shares > 1e-4 * shares.max())]
        raise InputError(
            f"{name}: the terms are collinear, as {terms[j + 1]} follows exactly from {listing(partners)}. "
            "Remove one of them from the formula."
        )


def compare_scales(sample: Units, frame: Units, read_options: ReadOptions) -> None:
    """Caution where a covariate seems to be in other units in the frame."""
    for name, theirs in frame.numbers.items():
        ours = sample.numbers[name]
        if max(_share_outside(ours, theirs), _share_outside(theirs, ours, frame.counts)) > 0.5:
            read_options.note(
                f"'{name}' runs from {ours.min():.6g} to {ours.max():.6g} in the sample, but from {theirs.min():.6g} "
                f"to {theirs.max():.6g} in the frame. If both files use the same units, the sample covers little of "
                "the population.",
                code="scales_differ",
            )


def compare_means(X: Floats, means: Floats, terms: tuple[str, ...], read_options: ReadOptions) -> None:
    """Caution where the area means seem to be totals, or in other units."""
    for name, ours, theirs in zip(terms, X.T, means.T, strict=True):
        if _share_outside(theirs, ours) > 0.5:
            read_options.note(
                f"{name} runs from {ours.min():.6g} to {ours.max():.6g} in the sample, but its area means from "
                f"{theirs.min():.6g} to {theirs.max():.6g}. Check that they are means, in the same units.",
                code="scales_differ",
            )


def _share_outside(values: Floats, others: Floats, counts: Floats | None = None) -> float:
    """Return the share of the values that lie outside the range of the others."""
    return float(np.average((values < others.min()) | (values > others.max()), weights=counts))
