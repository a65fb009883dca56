"""``fit``: from a study to its table of estimates."""

import threading
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from engine.analysis import Analysis, analyse, problem_for
from engine.arrays import Floats
from engine.checking import check_suits, resolve
from engine.data.study import Frame, Sample, Study
from engine.errors import InputError
from engine.indicators.areas import area_indicators
from engine.memory import check_memory
from engine.models.table import MODELS
from engine.parallel.runner import Progress, Runner, running
from engine.results.fit import Fit
from engine.smoothers.sweep import sweep
from engine.tabulating import PERCENTILES, tabulate
from engine.uncertainty import analytic
from engine.uncertainty.bootstrap import bootstrap_mse
from engine.uncertainty.linearised import indicator_mse


def fit(
    study: Study,
    model: str,
    *,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> Fit:
    """Fit a model, and estimate every area's indicators with their errors.

    ``progress`` is called with the share done and the current step. Setting ``cancel`` raises ``Cancelled``. Work
    runs on ``threads`` local threads (default: all cores) or on a dask ``scheduler``, with the same results.
    """
    if not isinstance(study, Study):
        raise InputError(f"fit needs a Study, not a {type(study).__name__}. Make one with load_study.")
    with running(threads=threads, scheduler=scheduler, progress=progress, cancel=cancel) as runner:
        return fit_with(runner, study, model, options)


def fit_with(runner: Runner, study: Study, model: str, given: Mapping[str, Any]) -> Fit:
    options = resolve(model, given)
    check_suits(study, model, options)
    check_memory(study, model, options)
    if model == "auto":
        return _best(runner, study, options)
    fitted = 0.05 if options["mse"] == "bootstrap" else 0.9
    analysis = analyse(study, problem_for(study, model), model, options, runner.step(0.0, fitted))
    shaped = [name for name in options["indicators"] if name not in ("mean", "total")]
    step = runner.step(fitted, fitted + 0.03, "Estimating each area")
    values = area_indicators(analysis, list(dict.fromkeys([*shaped, *PERCENTILES])) if shaped else [], step)
    mse, errors = _errors(analysis, shaped, values, runner.step(fitted + 0.03, 1.0, "Estimating errors"))
    result = tabulate(analysis, values, mse, errors)
    runner.report(1.0)
    return result


def _errors(
    analysis: Analysis, shaped: list[str], values: dict[str, Floats], runner: Runner
) -> tuple[dict[str, Floats], analytic.Errors]:
    """The MSE of the mean and of each indicator of the distribution."""
    data, options = analysis.data, analysis.options
    if options.get("residuals") == "population":
        median_fit = sweep(analysis.estimation.smoother, data, data.sample, runner.step(0, 0), mode="synthetic")
        errors = analytic.published(analysis, median_fit.values)
    else:
        errors = {"published": analytic.published, "conditional": analytic.conditional}.get(
            options["mse"], analytic.corrected
        )(analysis)
    bootstrap, derived = options["mse"] == "bootstrap", shaped + ["mean"] * analysis.log
    mse = {"mean": errors.mse}
    if derived:
        mse |= indicator_mse(analysis, derived, errors.mse, runner.step(0.0, 0.01 if bootstrap else 1.0))
    if bootstrap:
        drawn = bootstrap_mse(analysis, shaped, values, runner.step(0.01, 1.0, "Refitting on bootstrap replicates"))
        mse = {name: np.where(np.isnan(drawn[name]) | np.isnan(mse[name]), mse[name], drawn[name]) for name in mse}
    return mse, errors


def _best(runner: Runner, study: Study, options: dict[str, Any]) -> Fit:
    from engine.selection.comparison import compare_with

    comparison = compare_with(runner.step(0.0, 0.8, "Comparing the models"), study, None, options)
    scored = comparison[comparison["score"].notna()]
    if scored.empty:
        raise InputError(f"No model could be cross-validated ({comparison['note'].iloc[0]}). Name a model yourself.")
    model = str(scored["model"].iloc[0])
    taken = {name: value for name, value in options.items() if name in MODELS[model].options}
    best = fit_with(runner.step(0.8, 1.0), study, model, taken)
    shortcuts = sorted({part.strip() for note in comparison["note"] for part in note.split("Shortcut: ")[1:]})
    return replace(
        best, comparison=comparison, shortcuts=(*(f"Comparison: {text}" for text in shortcuts), *best.shortcuts)
    )


def warm_up() -> None:
    """Compile the kernels of every model's default options, or load them from the cache, by fitting a tiny study."""
    random = np.random.default_rng(0)
    X, coords = np.column_stack([np.ones(80), random.random(80)]), random.random((80, 2))
    area = np.arange(80) % 4
    sample = Sample(y=X[:40, 1] + random.normal(size=40), X=X[:40], area=area[:40], coords=coords[:40])
    study = Study(sample=sample, areas=tuple("abcd"), outcome="y", terms=("Intercept", "x"), formula="y ~ x",
                  frame=Frame(X=X, area=area, coords=coords), sizes=np.bincount(area))  # fmt: skip
    fit(study, "mqgwr", indicators=["median"], threads=1)
    fit(study, "gweblup", threads=1)
    fit(study, "mqgwr-li", threads=1)
