"""Fit every variant to every replicate, and score the fits."""

from __future__ import annotations

import re
import threading
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from engine.arrays import Floats, Ints
from engine.checking import check_suits, resolve, unmet_requirement
from engine.data.study import Frame, Study
from engine.errors import InputError, listing
from engine.parallel.runner import Progress, Runner, running
from engine.simulation import scoring
from engine.simulation.designs import DESIGNS
from engine.simulation.experiment import Experiment, check_count, prepare
from engine.simulation.result import Simulation
from engine.simulation.truth import true_values
from engine.simulation.variants import Variant, variants_of

STUDY_REPLICATES = 200
STUDY_MODELS = ("direct", "eblup", "mq", "mqgwr")


def simulate(
    design: str | Study,
    *,
    models: str | Sequence[str] | None = None,
    replicates: int | None = None,
    per_area: int | None = None,
    at_least: int | None = None,
    skip_every: int | None = None,
    impute: bool | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> Simulation:
    """Draw many samples, fit models to each, and score them against the truth.

    ``design`` names a built-in design, or is a study whose frame is sampled. A frame without the outcome has it
    imputed from nearby sampled units; ``impute`` forces or forbids that. A model may carry options of its own, as in
    ``"mq:predictor=plugin"``, and further keywords go to every model that takes them.

    Samples have the design's or the study's own sizes. ``per_area`` sets one size for all areas, ``at_least`` raises
    small samples, and ``skip_every=5`` leaves the fifth, tenth, fifteenth... area unsampled.
    """
    if replicates is not None:
        check_count("replicates", replicates, 2)
    with running(threads=threads, scheduler=scheduler, progress=progress, cancel=cancel) as runner:
        experiment = prepare(
            design,
            per_area=per_area,
            at_least=at_least,
            skip_every=skip_every,
            impute=impute,
            seed=seed,
            runner=runner.step(0, 0.03, "Preparing the population"),
        )
        first = experiment.draw(0)
        variants = variants_of(_usual_models(design, first) if models is None else models, options)
        job = _plan(experiment, variants, first)
        replicates = replicates or (DESIGNS[design].replicates if isinstance(design, str) else STUDY_REPLICATES)
        outcomes = runner.step(0.03, 1, "Fitting replicates").map(_replicate, job, range(replicates))
        return _score(job, outcomes, int(replicates))


def _usual_models(design: str | Study, study: Study) -> Sequence[str]:
    if isinstance(design, str):
        return DESIGNS[design].models
    return [model for model in STUDY_MODELS if unmet_requirement(study, model) is None]


@dataclass(frozen=True, eq=False)
class _Job:
    experiment: Experiment
    variants: list[Variant]
    indicators: list[str]
    threshold: float | None
    truth: Floats | None
    """Of a fixed population."""


@dataclass(frozen=True, eq=False)
class _Outcome:
    truth: Floats
    sample_sizes: Ints
    fits: list[tuple[Floats, tuple[str, ...]] | str]
    """For each variant, its figures and warnings, or the reason why it failed."""


def _plan(experiment: Experiment, variants: list[Variant], first: Study) -> _Job:
    """Refuse now what would fail in every replicate."""
    for variant in variants:
        settled = resolve(variant.model, variant.options)
        check_suits(first, variant.model, settled)
    indicators, threshold = list(settled["indicators"]), settled["threshold"]
    fixed = isinstance(experiment.population.units, Frame)
    return _Job(
        experiment, variants, indicators, threshold, true_values(first, indicators, threshold) if fixed else None
    )


def _replicate(job: _Job, index: int) -> _Outcome:
    from engine.fitting import fit_with

    drawn = job.experiment.draw(index)
    assert drawn.frame is not None
    truth = true_values(drawn, job.indicators, job.threshold) if job.truth is None else job.truth
    study = replace(drawn, frame=replace(drawn.frame, truth=None))
    outcome = _Outcome(truth, study.sample_sizes, [])
    if defect := _defect(study):
        return replace(outcome, fits=[defect] * len(job.variants))
    for variant in job.variants:
        try:
            fit = fit_with(Runner(), study, variant.model, {"seed": job.experiment.fit_seed(index), **variant.options})
        except Exception as error:  # one sample's failure is a result, and must not end a long run
            outcome.fits.append(str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}")
            continue
        columns = [[fit.estimates[name + suffix] for name in job.indicators] for suffix in scoring.COLUMNS]
        outcome.fits.append((np.array(columns, dtype=float), fit.warnings))
    return outcome


def _defect(study: Study) -> str | None:
    """Why loading would have refused this sample. It can miss a rare category, for one."""
    X = study.sample.X[:, 1:]
    if constant := [term for term, spread in zip(study.terms[1:], np.ptp(X, axis=0), strict=True) if spread == 0]:
        return f"The sample has no variation in {listing(constant)}. Sample more units, or simplify the formula."
    if X.size and np.linalg.matrix_rank((X - X.mean(axis=0)) / X.std(axis=0)) < X.shape[1]:
        return "The covariates are collinear in the sample. Sample more units, or simplify the formula."
    return None


def _score(job: _Job, outcomes: Iterable[_Outcome], replicates: int) -> Simulation:
    population = job.experiment.population
    labels = [variant.label for variant in job.variants]
    scores = {label: scoring.Scores(job.indicators, population.layout.areas, population.sizes) for label in labels}
    warned: dict[tuple[str, str], tuple[str, int]] = {}
    failed = []
    for index, outcome in enumerate(outcomes):
        for label, fit in zip(labels, outcome.fits, strict=True):
            if isinstance(fit, str):
                failed.append((label, index, fit))
                continue
            scores[label].add(fit[0], outcome.truth, outcome.sample_sizes)
            for kind, text in {_kind(text): text for text in fit[1]}.items():
                example, count = warned.get((label, kind), (text, 0))
                warned[label, kind] = example, count + 1
    if len(failed) == replicates * len(labels):
        raise InputError(f"Every fit failed. The first was of {failed[0][0]}: {failed[0][2]}")
    failures = pd.DataFrame(failed, columns=["model", "replicate", "reason"])
    areas = pd.concat([score.table(label) for label, score in scores.items() if score.sums], ignore_index=True)
    cautions = [
        f"{label} warned in {count:,} of {replicates:,} replicates, first with: {example}"
        for (label, _), (example, count) in sorted(warned.items(), key=lambda item: labels.index(item[0][0]))
    ]
    return Simulation(
        title=job.experiment.title,
        replicates=replicates,
        summary=scoring.summarise(areas, failures),
        areas=areas,
        failures=failures,
        warnings=(*job.experiment.notes, *_failure_notes(failures, replicates), *scoring.gaps(areas), *cautions),
    )


def _kind(warning: str) -> str:
    """A warning's first words, without the counts and area codes that change between replicates."""
    words = re.findall(r"[a-z]{3,}", warning.partition(": ")[0].lower())
    return " ".join(word[:4] for word in words[:6])


def _failure_notes(failures: pd.DataFrame, replicates: int) -> Iterator[str]:
    for label, rows in failures.groupby("model", sort=False):
        effect = "has no scores" if len(rows) == replicates else "is scored on the rest"
        yield (
            f"{label} failed in {len(rows):,} of {replicates:,} replicates, and {effect}. The first reason: "
            f"{rows['reason'].iloc[0]}"
        )
