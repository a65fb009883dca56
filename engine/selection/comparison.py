"""``compare``: the models ranked by the error of their area means, as cross-validation estimates it."""

import threading
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from engine.checking import check_suits, resolve, unmet_requirement
from engine.data.study import Study
from engine.errors import InputError, counted, listing
from engine.holdout import Tuned
from engine.indicators.means import predictor_of
from engine.models.options import OPTIONS
from engine.models.table import MODELS
from engine.parallel.runner import Progress, Runner, running
from engine.selection.area_errors import AreaMeans, area_errors
from engine.selection.trial import Trial

FINE_GRID_UP_TO = 1000
"""Sampled units. Above it, MQGWR places units on a coarse grid of quantiles while it is compared."""
_COARSE_GRID = (0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)
_GLOBAL_FORMS = {"gweblup": "eblup", "mqgwr": "mq", "mqgwr-li": "mq"}
_GLOBAL_REACH = {"gaussian": 4.0, "bisquare": 10.0}
"""Bandwidths, in radii of the sample, from which all units have about the same weight."""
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
    return [name for name in _CANDIDATES if name in names]


def _is_taken(option: str, models: list[str]) -> bool:
    return any(option in MODELS[model].options for model in models)


def _taken(model: str, options: Mapping[str, Any]) -> dict[str, Any]:
    return resolve(model, {name: value for name, value in options.items() if _is_taken(name, [model])})


def _scored(trial: Trial, tuned: Tuned, runner: Runner) -> tuple[float, float]:
    by_unit, by_area = trial.errors(tuned, runner)
    if not np.isfinite([by_unit, by_area]).all():
        raise InputError("A refit on part of the sample gave no prediction.")
    adjusted = predictor_of(tuned.model, tuned.options) == "adjusted"
    sampled, unsampled = area_errors(trial.data, by_unit, by_area, trial.folds, adjusted)
    return float(sampled.mean()), float(unsampled.mean())


def _direct(trial: Trial) -> float:
    if trial.data.sample_sizes.max() == 1:
        raise InputError("No area has two sampled units, so the error of direct estimates cannot be told.")
    return float(np.sqrt(AreaMeans.of(trial.data, trial.y).noise).mean())


def _obstacle(trial: Trial, model: str) -> str | None:
    data = trial.data
    if reason := unmet_requirement(trial.study, model):
        return reason
    if np.count_nonzero(data.sample_sizes) < 2:
        return "Leaving out an area needs a sample in at least two."
    if len(data.y) - data.sample_sizes.max() <= data.sample.X.shape[1]:
        return "With an area left out, too few units remain for this formula."
    return None


@dataclass
class Contest:
    """Scores the models in turn, each global one before its local forms."""

    trial: Trial
    rows: dict[str, dict[str, Any]] = field(default_factory=dict)
    bandwidths: dict[str, float] = field(default_factory=dict)
    """The local models of one family search by the same rule, so one search serves them."""

    def _tuned(self, model: str, options: dict[str, Any], runner: Runner) -> Tuned:
        row = MODELS[model]
        if row.local and row.family in self.bandwidths:
            options = {**options, "bandwidth": self.bandwidths[row.family]}
        tuned = Tuned.of(self.trial.study, self.trial.data, model, options, runner)
        if row.local:
            self.bandwidths[row.family] = tuned.options["bandwidth"]
        return tuned

    def _global_form(self, tuned: Tuned, given: Mapping[str, Any]) -> str | None:
        """The scored model that a local one comes down to, when its search finds nothing local."""
        twin = _GLOBAL_FORMS.get(tuned.model, "")
        if "score" not in self.rows.get(twin, {}):
            return None
        if any(
            given[name] != OPTIONS[name].default for name in set(given) - {*MODELS[twin].options, "kernel", "guard"}
        ):
            return None
        return twin if tuned.options["bandwidth"] > _GLOBAL_REACH[given["kernel"]] * self.trial.data.radius else None

    def row(self, model: str, options: dict[str, Any], runner: Runner) -> dict[str, Any]:
        trial, notes = self.trial, _remarks(self.trial)
        unsampled = int(np.count_nonzero(trial.study.sample_sizes == 0))
        if model == "direct":
            error, gap = _direct(trial), f"It gives no figure for {counted(unsampled, 'unsampled area')}."
            return {"unit_rmse": error, **({"note": gap} if unsampled else {"score": error, "note": " ".join(notes)})}
        if reason := _obstacle(trial, model):
            return {"note": reason}
        large = len(trial.data.y) > FINE_GRID_UP_TO and options["shortcuts"] != "off"
        if model == "mqgwr" and large and options["grid"] is None:
            options = {**options, "grid": _COARSE_GRID}
            notes.append(f"Shortcut: compared on a grid of {len(_COARSE_GRID)} quantiles.")
        tuned = self._tuned(model, options, runner.step(0.0, 0.4))
        if twin := self._global_form(tuned, options):
            same = f"Its best bandwidth spans the whole region, so it comes down to {twin}, whose figures these are."
            return {**self.rows[twin], "note": " ".join([same, *_remarks(trial)])}
        unit_rmse, area_rmse = _scored(trial, tuned, runner.step(0.4, 1.0))
        score = unit_rmse + (area_rmse - unit_rmse) * unsampled / len(trial.study.areas)
        return {"unit_rmse": unit_rmse, "area_rmse": area_rmse, "score": score, "note": " ".join(notes)}


def _remarks(trial: Trial) -> list[str]:
    data, n, notes = trial.data, len(trial.study.sample.y), []
    if len(data.y) < n:
        notes.append(f"Shortcut: compared on a seeded {len(data.y):,} of the {n:,} sampled units, in "
                     f"{counted(int(np.count_nonzero(data.sample_sizes)), 'area')}.")  # fmt: skip
    if data.sample_sizes.max() == 1:
        notes.append("With one unit an area, the errors include a unit's own noise: read them as a ranking.")
    return notes


def compare_with(
    runner: Runner, study: Study, models: Iterable[str] | None, options: Mapping[str, Any]
) -> pd.DataFrame:
    """``compare`` within a larger job. Options that a model does not take are passed over."""
    names, common = _names(models), _taken("direct", options)
    contest = Contest(Trial.of(study, common["seed"], common["shortcuts"]))
    for index, model in enumerate(names):
        step = runner.step(index / len(names), (index + 1) / len(names), f"Cross-validating {MODELS[model].acronym}")
        taken = _taken(model, options)
        try:
            row = contest.row(model, taken, step)
        except InputError as error:
            row = {"note": str(error)}
        except np.linalg.LinAlgError:
            row = {"note": "A refit on part of the sample had too few units for this formula."}
        contest.rows[model] = {**row, "model": model}
    runner.report(1.0)
    table = pd.DataFrame(list(contest.rows.values()), columns=["model", "unit_rmse", "area_rmse", "score", "note"])
    table = table.astype(dict.fromkeys(["unit_rmse", "area_rmse", "score"], float))
    # Scores that differ only by rounding keep the order of the list of models, which has global before local.
    ranks = (table["score"] / (table["score"].max() or 1.0)).round(6)
    return table.iloc[np.argsort(ranks.to_numpy(), kind="stable")].reset_index(drop=True)
