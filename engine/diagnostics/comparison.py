"""``compare``: the models ranked by the error of their area means, as cross-validation estimates it."""

import threading
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from engine.arrays import Flags, Floats, Ints
from engine.checking import check_suits, obstacle, resolve
from engine.diagnostics.area_errors import AreaMeans, area_errors
from engine.diagnostics.chance import FOLDS, PART, Chance, with_full_rank
from engine.diagnostics.covariates import population_means
from engine.errors import InputError, counted, listing
from engine.holdout import Tuned
from engine.indicators.means import predictor_of
from engine.models.table import MODELS
from engine.problem import Problem
from engine.runner import Progress, Runner, running
from engine.smoothers.sweep import sweep
from engine.study import Study

FOLD_COUNT = 5
WHOLE_UP_TO = 2500
"""Sampled units. A larger sample is compared on a part of it."""
PART_UNITS = 2000
_PATCHES = 4
_FEWEST_AREAS = 50
_CANDIDATES = tuple(name for name in MODELS if name != "auto")


def compare(
    study: Study,
    *,
    models: Iterable[str] | str | None = None,
    seed: int | None = 0,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> pd.DataFrame:
    """One row a model, the best first: ``model, unit_rmse, area_rmse, score, note``.

    ``unit_rmse`` estimates the error of a sampled area's mean, from units left out, and ``area_rmse`` that of an
    unsampled area's, from whole areas left out. ``score`` is their mean over the study's areas. A model that cannot
    be scored comes last, and its note says why. Each model gets those ``options`` of ``fit`` that it takes.
    """
    if not isinstance(study, Study):
        raise InputError(f"compare needs a Study, not a {type(study).__name__}. Make one with load_study.")
    names = _names(models)
    resolve(names[0], {name: value for name, value in options.items() if not _is_taken(name, names)})
    for model in names:
        check_suits(study, "direct", _taken(model, options))
    with running(threads=threads, scheduler=scheduler, progress=progress, cancel=cancel) as runner:
        return compare_with(runner, study, names, {**options, "seed": seed})


def _names(models: Iterable[str] | str | None) -> list[str]:
    given = models.split(",") if isinstance(models, str) else _CANDIDATES if models is None else models
    names = [str(name).strip() for name in given] if isinstance(given, Iterable) else [str(given)]
    if not names or (unknown := [name for name in names if name not in _CANDIDATES]):
        fault = f"There is no model {listing(map(repr, unknown))} to compare" if names else "No model is named"
        raise InputError(f"{fault}. Choose from {listing(_CANDIDATES, 20)}.")
    return list(dict.fromkeys(names))


def _is_taken(option: str, models: list[str]) -> bool:
    return any(option in MODELS[model].options for model in models)


def _taken(model: str, options: Mapping[str, Any]) -> dict[str, Any]:
    return resolve(model, {name: value for name, value in options.items() if _is_taken(name, [model])})


def _part(problem: Problem, chance: Chance) -> Flags:
    """Whole areas in a few patches, so that neighbours and the sample's density are kept. Large areas are thinned."""
    random, sampled = chance.stream(PART), np.count_nonzero(problem.counts)
    areas = np.argsort(chance.areas)[:sampled]
    centres = problem.sums(problem.sample.coords)[areas] / problem.counts[areas, None]
    shuffled = random.permutation(sampled)
    areas, centres = areas[shuffled], centres[shuffled]
    turn = np.full(sampled, sampled)
    for start in centres[:_PATCHES]:
        distances = np.round(np.hypot(*(centres - start).T) / (problem.radius or 1.0), 9)
        turn = np.minimum(turn, np.argsort(np.argsort(distances, kind="stable")))
    areas = areas[np.argsort(turn, kind="stable")]
    count = max(np.searchsorted(np.cumsum(problem.counts[areas]), PART_UNITS, side="right"), _FEWEST_AREAS)
    inside, places = np.isin(problem.sample.area, areas[:count]), chance.shuffled(PART)
    return with_full_rank(problem, chance, inside & (places <= np.sort(places[inside])[:PART_UNITS][-1]))


def _folds(problem: Problem, chance: Chance) -> Ints:
    """Each area's units are dealt round the folds in a random order, so that every refit keeps most of them."""
    order = np.lexsort((chance.shuffled(FOLDS), chance.areas[problem.sample.area]))
    return np.argsort(order) % FOLD_COUNT


def _held_out(shared: tuple[Tuned, Chance], held: Flags) -> Floats:
    """A unit without which some coefficient has no data stays in the fit, and is predicted from itself too."""
    tuned, chance = shared
    left = ~with_full_rank(tuned.problem, chance, ~held)
    predictions = tuned.problem.y.copy()
    if left.any():
        predictions[left] = tuned.held_out(left)
    return predictions[held]


@dataclass(frozen=True)
class Trial:
    """The sample on which the models are compared."""

    study: Study
    problem: Problem
    chance: Chance
    folds: Ints

    @classmethod
    def of(cls, study: Study, seed: int, shortcuts: str) -> "Trial":
        problem = Problem.of(replace(study, frame=None, means=population_means(study)))
        if len(problem.y) > {"auto": WHOLE_UP_TO, "on": PART_UNITS, "off": np.inf}[shortcuts]:
            problem = problem.keeping(_part(problem, Chance.of(study, problem, seed)))
        chance = Chance.of(study, problem, seed)
        return cls(study, problem, chance, _folds(problem, chance))

    @property
    def y(self) -> Floats:
        return self.study.sample.y[self.problem.order]

    def _errors(self, predictions: Floats) -> Floats:
        """On the outcome's own scale. A logarithm is undone with the smearing factor of these same predictions."""
        if not self.study.log_outcome:
            return self.y - predictions
        return self.y - np.exp(predictions) * np.mean(np.exp(self.problem.y - predictions))

    def errors(self, tuned: Tuned, runner: Runner) -> tuple[Floats, Floats]:
        """Each unit's error with its fold left out, and with its whole area left out."""
        problem, estimation = self.problem, tuned.estimation
        by_area = sweep(estimation.smoother, problem, problem.sample, runner.step(0.0, 0.1), mode="left_out").values
        if estimation.left_out_shift is not None:
            by_area += estimation.left_out_shift
        found, options = estimation.parameters, dict(tuned.options)
        if "variances" in options:
            options["variances"] = (found["sigma2_u"], found["sigma2_e"])
        if "rho" in options:
            options["rho"] = found["rho"]
        light = replace(tuned, study=replace(self.study, frame=None, polygons=None), options=options)
        masks, by_unit = [self.folds == fold for fold in np.unique(self.folds)], np.empty(len(problem.y))
        for mask, values in zip(masks, runner.step(0.1, 1.0).map(_held_out, (light, self.chance), masks), strict=True):
            by_unit[mask] = values
        return self._errors(by_unit), self._errors(by_area)


def _scored(trial: Trial, tuned: Tuned, runner: Runner) -> tuple[float, float]:
    by_unit, by_area = trial.errors(tuned, runner)
    if not np.isfinite([by_unit, by_area]).all():
        raise InputError("A refit on part of the sample gave no prediction.")
    adjusted = predictor_of(tuned.model, tuned.options) == "adjusted"
    sampled, unsampled = area_errors(trial.problem, by_unit, by_area, trial.folds, adjusted)
    return float(sampled.mean()), float(unsampled.mean())


def _direct(trial: Trial) -> float:
    if trial.problem.counts.max() == 1:
        raise InputError("No area has two sampled units, so the error of direct estimates cannot be told.")
    return float(np.sqrt(AreaMeans.of(trial.problem, trial.y).noise).mean())


def _obstacle(trial: Trial, model: str) -> str | None:
    problem = trial.problem
    if reason := obstacle(trial.study, model):
        return reason
    if np.count_nonzero(problem.counts) < 2:
        return "Leaving out an area needs a sample in at least two."
    if len(problem.y) - problem.counts.max() <= problem.sample.X.shape[1]:
        return "With an area left out, too few units remain for this formula."
    return None


def _row(trial: Trial, model: str, options: dict[str, Any], chosen: dict[str, float], runner: Runner) -> dict[str, Any]:
    """``chosen`` gathers bandwidths: the local models of one family search by the same rule, so one search serves."""
    study, family = trial.study, MODELS[model].family
    unsampled = int(np.count_nonzero(study.sample_sizes == 0))
    if model == "direct":
        error, note = _direct(trial), f"It gives no figure for {counted(unsampled, 'unsampled area')}."
        return {"unit_rmse": error, "note": note} if unsampled else {"unit_rmse": error, "score": error}
    if reason := _obstacle(trial, model):
        return {"note": reason}
    if MODELS[model].local:
        options["bandwidth"] = chosen.get(family, options["bandwidth"])
    tuned = Tuned.of(study, trial.problem, model, options, runner.step(0.0, 0.4))
    if MODELS[model].local:
        chosen[family] = tuned.options["bandwidth"]
    unit_rmse, area_rmse = _scored(trial, tuned, runner.step(0.4, 1.0))
    share = unsampled / len(study.areas)
    return {"unit_rmse": unit_rmse, "area_rmse": area_rmse, "score": (1 - share) * unit_rmse + share * area_rmse}


def _remarks(trial: Trial) -> str:
    problem, n, notes = trial.problem, len(trial.study.sample.y), []
    if len(problem.y) < n:
        notes.append(f"Shortcut: compared on a seeded {len(problem.y):,} of the {n:,} sampled units, in "
                     f"{counted(int(np.count_nonzero(problem.counts)), 'area')}.")  # fmt: skip
    if problem.counts.max() == 1:
        notes.append("With one unit an area, the errors include a unit's own noise: read them as a ranking.")
    return " ".join(notes)


def compare_with(
    runner: Runner, study: Study, models: Iterable[str] | None, options: Mapping[str, Any]
) -> pd.DataFrame:
    """``compare`` within a larger job. Options that a model does not take are passed over."""
    names, common = _names(models), _taken("direct", options)
    trial = Trial.of(study, common["seed"], common["shortcuts"])
    chosen: dict[str, float] = {}
    rows = []
    for index, model in enumerate(names):
        step = runner.step(index / len(names), (index + 1) / len(names), f"Cross-validating {MODELS[model].acronym}")
        taken = _taken(model, options)
        try:
            row = _row(trial, model, taken, chosen, step)
        except InputError as error:
            row = {"note": str(error)}
        except np.linalg.LinAlgError:
            row = {"note": "A refit on part of the sample had too few units for this formula."}
        rows.append({"model": model, "note": _remarks(trial), **row})
    runner.report(1.0)
    table = pd.DataFrame(rows, columns=["model", "unit_rmse", "area_rmse", "score", "note"])
    table = table.astype(dict.fromkeys(["unit_rmse", "area_rmse", "score"], float))
    # Scores that differ only by rounding keep the order in which their models were listed.
    ranks = (table["score"] / (table["score"].max() or 1.0)).round(6)
    return table.iloc[np.argsort(ranks.to_numpy(), kind="stable")].reset_index(drop=True)
