"""Whether a column can serve as a covariate. Each is loaded as ``load_study`` would load it, and then examined."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from engine.arrays import Floats
from engine.data.study import Study
from engine.diagnostics.covariates import population_means
from engine.errors import InputError, counted
from engine.loading.formula import parse_formula
from engine.loading.load import load_study
from engine.readers.read_options import AmbiguousInput
from engine.selection.covariates.columns import Reason

_MOST_LEVELS = 30
_COPY_FROM = 0.995
"""A correlation with the outcome, of values or of ranks."""
_SKEWED_FROM = 1.0
_PLAIN_GAP = 0.5
"""Between the sample's mean and the population's, in standard deviations."""
_SURE_GAP = 4.0
"""The same gap, in standard errors."""
_LINKED_GAP = 0.5
"""The root mean square difference between a unit's two values, in standard deviations."""
_GEOGRAPHY = ("areas", "area_key", "areas_crs", "layer", "coords", "crs", "region")
_CODES_OF_SETTINGS = {"missing": "missing_codes", "frame_missing": "missing_values"}


@dataclass(frozen=True, eq=False)
class Candidate:
    """One form of a column, with its part of the sample's design matrix."""

    column: str
    term: str
    X: Floats
    is_log: bool = False


def left_side(formula: str) -> str:
    """Return the text before the formula's tilde."""
    return re.split(r"~(?=(?:[^`]*`[^`]*`)*[^`]*$)", formula)[0].strip()


def with_terms(formula: str, terms: Sequence[str]) -> str:
    """Return the formula with more terms at its end."""
    if parse_formula(formula).terms:
        return " + ".join([formula.strip(), *terms])
    return f"{left_side(formula)} ~ {' + '.join(terms) or '1'}"


def refusal(error: InputError) -> Reason:
    setting = error.setting if isinstance(error, AmbiguousInput) else ""
    return Reason(_CODES_OF_SETTINGS.get(setting, "not_loaded"), str(error))


def lightened(inputs: Mapping[str, Any], base: Study) -> Mapping[str, Any]:
    """Return the inputs without polygons and coordinates, which are slow to read, if they decide no row."""
    lighter = {name: value for name, value in inputs.items() if name not in _GEOGRAPHY}
    try:
        study = load_study(**lighter)
    except InputError:
        return inputs
    return lighter if np.array_equal(study.sample.y, base.sample.y) and not _lost_rows(base, study) else inputs


def screen(column: str, term: str, base: Study, inputs: Mapping[str, Any]) -> list[Candidate] | Reason:
    """Return the forms in which a column may join the base study, on all of that study's rows, or why it may not."""
    try:
        trial = load_study(**{**inputs, "formula": with_terms(base.formula, [term])})
    except InputError as error:
        return refusal(error)
    added = [j for j, name in enumerate(trial.terms) if name not in base.terms]
    X = trial.sample.X[:, added]
    reason = _lost_rows(base, trial) or _too_many_levels(X) or _copy_of_outcome(X, trial) or _disagreement(trial, added)
    if reason:
        return reason
    forms = [Candidate(column, term, X)]
    if _has_a_useful_log(trial, added):
        forms.append(Candidate(column, f"log({term})", np.log(X), is_log=True))
    return forms


def _lost_rows(base: Study, trial: Study) -> Reason | None:
    """A further column can only take rows away, so equal counts mean the same rows."""
    losses = {"sampled row": len(base.sample.y) - len(trial.sample.y)}
    if base.frame is not None and trial.frame is not None:
        losses["frame row"] = len(base.frame.area) - len(trial.frame.area)
    if base.is_area_level:
        losses["area"] = len(base.areas) - len(trial.areas)
    for noun, lost in losses.items():
        if lost:
            text = f"It is missing in {counted(lost, noun)}. Fill it in, or put it in the formula and lose those."
            return Reason("missing_values", text)
    return None


def _too_many_levels(X: Floats) -> Reason | None:
    levels = X.shape[1] + 1
    if levels <= _MOST_LEVELS:
        return None
    return Reason("too_many_levels", f"It has {levels} categories, and the most is {_MOST_LEVELS}. Group them.")


def _copy_of_outcome(X: Floats, study: Study) -> Reason | None:
    y = study.sample.y
    ranks = pd.DataFrame(np.column_stack([X, y])).rank().to_numpy()
    is_copy = max(_multiple_correlation(X, y), _multiple_correlation(ranks[:, :-1], ranks[:, -1])) >= _COPY_FROM
    if study.event is not None and X.shape[1] == 1:
        yes = X[y == 1]
        no = X[y == 0]
        is_copy |= bool(yes.min() > no.max() or yes.max() < no.min())
    text = f"It all but determines {study.outcome}, and so looks like a copy of it or its source."
    return Reason("copy_of_outcome", text) if is_copy else None


def _multiple_correlation(X: Floats, y: Floats) -> float:
    centred = y - y.mean()
    return float(np.linalg.norm(centred @ np.linalg.qr(X - X.mean(axis=0))[0]) / np.linalg.norm(centred))


def _disagreement(study: Study, added: list[int]) -> Reason | None:
    """Linked units are compared one by one. Otherwise the sample's mean is compared with that of its areas."""
    means = population_means(study)
    if means is None or study.is_area_level:
        return None
    is_linked = study.sample.frame_row is not None and not study.source.get("frame_excludes_sample")
    for j in added:
        found = _linked_difference(study, j) if is_linked else _difference_in_means(study, j, means[:, j])
        if found:
            return Reason("tables_disagree", f"{study.terms[j]} {found}. Check its units and definition in both.")
    return None


def _linked_difference(study: Study, j: int) -> str | None:
    assert study.frame is not None
    ours = study.sample.X[:, j]
    theirs = study.frame.X[study.sample.frame_row, j]
    if np.sqrt(np.mean((ours - theirs) ** 2)) <= _LINKED_GAP * min(ours.std(), theirs.std()):
        return None
    return (
        f"differs between the tables for {counted(int(np.count_nonzero(ours != theirs)), 'linked unit')}, and averages "
        f"{ours.mean():.4g} in the sample and {theirs.mean():.4g} in the frame"
    )


def _difference_in_means(study: Study, j: int, area_means: Floats) -> str | None:
    """The gap must be both large and far beyond its standard error, which allows for weights and clusters."""
    sample = study.sample
    x = sample.X[:, j]
    shares = np.ones(len(x))
    for factor in (sample.weights, sample.persons):
        shares = shares if factor is None else shares * factor
    shares /= shares.sum()
    ours = shares @ x
    theirs = shares @ area_means[sample.area]
    gap = ours - theirs
    terms = shares * (x - area_means[sample.area] - gap)
    totals = terms if sample.cluster is None else np.bincount(sample.cluster, terms)
    deviations = [x.std()]
    if study.frame is not None:
        deviations.append(np.sqrt(np.cov(study.frame.X[:, j], aweights=study.frame.counts, ddof=0)))
    error = max(np.linalg.norm(totals), max(deviations) * np.linalg.norm(shares))
    # Area means show no spread of units, so there a skewed amount in other units is known by its ratio.
    is_multiple = study.frame is None and x.min() >= 0 and ours > 3 * theirs
    if abs(gap) > _SURE_GAP * error and (abs(gap) > _PLAIN_GAP * min(deviations) or is_multiple):
        return f"averages {ours:.4g} in the sample, but {theirs:.4g} in the population of the same areas"
    return None


def _has_a_useful_log(study: Study, added: list[int]) -> bool:
    """The mean of a logarithm does not follow from an area's mean, so area means of units allow none."""
    if len(added) > 1 or (study.means is not None and not study.is_area_level):
        return False
    x = study.sample.X[:, added[0]]
    population = study.means if study.frame is None else study.frame.X
    is_positive = x.min() > 0 and (population is None or population[:, added[0]].min() > 0)
    return bool(is_positive and len(np.unique(x)) > 2 and np.mean(((x - x.mean()) / x.std()) ** 3) > _SKEWED_FROM)
