"""``simulate``: fit every variant to every replicate, and score the fits."""

from __future__ import annotations

import threading
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import pandas as pd

from engine.data.study import Study
from engine.errors import InputError
from engine.messages import Message, warning
from engine.models.registry import MODELS
from engine.parallel.runner import Progress, running
from engine.simulation import scoring
from engine.simulation.designs import DESIGNS
from engine.simulation.experiment import prepare
from engine.simulation.replicates import FailedFit, ReplicateResult, SimulationPlan, run_replicate
from engine.simulation.result import Simulation
from engine.simulation.sample_design import check_count
from engine.simulation.variants import variants_of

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
    rotate: bool | None = None,
    clusters_per_area: int | None = None,
    per_cluster: int | None = None,
    cluster_size: int | None = None,
    pps: bool | None = None,
    frame_clusters: bool | None = None,
    informative: float | None = None,
    impute: bool | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> Simulation:
    """Draw many samples, fit models to each, and score them against the truth.

    Parameters
    ----------
    design : str or Study
        The name of a built-in design, or a study whose frame of single units is sampled.
    models : str or sequence of str, optional
        A model may carry options of its own, as in ``"mq:predictor=plugin"``. The default is the design's models; for
        a study it is ``direct``, ``eblup``, ``mq`` and, with coordinates, ``mqgwr``. With ``"eblup:ignore=clusters"``
        the model is not told of the clusters and strata; ``ignore=weights`` and ``ignore=both`` work likewise.
    replicates : int, optional
        The number of samples, at least 2. The default is the design's own, or 200 for a study.
    per_area : int, optional
        One sample size for all areas. The default is the design's or the study's own sizes.
    at_least : int, optional
        Sampled areas with fewer units are raised to this many.
    skip_every : int, optional
        With 5, the fifth, tenth, fifteenth... area is never sampled.
    rotate : bool, optional
        Whether the areas that ``skip_every`` leaves out move on by one in each replicate.
    clusters_per_area, per_cluster : int, optional
        Draw in two stages: this many clusters in each area, and this many units in each. With only one of them, the
        other follows from the area's sample size, rounded up.
    cluster_size : int, optional
        Cut the areas into compact blocks of about this many units. By default the frame's own clusters are drawn, or
        blocks of about 25 if it has none.
    pps : bool, optional
        Whether clusters are drawn with probability proportional to their size, and not with equal probability.
    frame_clusters : bool, optional
        Whether the models are told the cluster of every frame unit. By default they know those of the sample alone.
    informative : float, optional
        From -3 to 3. A unit's chance is proportional to exp(informative z), where z is the standardised rank of its
        outcome in its area.
    impute : bool, optional
        Forces or forbids imputing the frame's outcome from nearby sampled units. By default it is imputed when the
        frame lacks it.
    seed : int
        Decides the population, the samples and any bootstraps.
    progress, cancel, threads, scheduler : optional
        As for ``fit``. Results do not depend on them.
    **options
        Options of ``fit``. Each goes to every model that takes it.

    Returns
    -------
    Simulation
        Each model's bias, true and estimated RMSE, and coverage, by area and in summary, and the fits that failed.

    Raises
    ------
    InputError
        If an argument has the wrong type or value, if a model does not suit the population, or if every fit fails.

    Examples
    --------
    >>> result = engine.simulate("mqgwr-nonstationary", models=["eblup", "mqgwr"], replicates=20)
    >>> result.summary[["model", "rmse", "coverage"]]
    >>> result.figure().savefig("rmse.png")
    """
    if replicates is not None:
        check_count("replicates", replicates, 2)
    with running(threads=threads, scheduler=scheduler, progress=progress, cancel=cancel) as runner:
        sampler = prepare(
            design,
            per_area=per_area,
            at_least=at_least,
            skip_every=skip_every,
            rotate=rotate,
            clusters_per_area=clusters_per_area,
            per_cluster=per_cluster,
            cluster_size=cluster_size,
            pps=pps,
            frame_clusters=frame_clusters,
            informative=informative,
            impute=impute,
            seed=seed,
            runner=runner.step(0, 0.03, "Preparing the population"),
        )
        first = sampler.draw(0)
        if models is None:
            models = _default_models(design, first)
        if replicates is None:
            replicates = DESIGNS[design].replicates if isinstance(design, str) else STUDY_REPLICATES
        plan = SimulationPlan.of(sampler, variants_of(models, options), first)
        results = runner.step(0.03, 1, "Fitting replicates").map(run_replicate, plan, range(replicates))
        return _score(plan, results, int(replicates))


def _default_models(design: str | Study, study: Study) -> Sequence[str]:
    if isinstance(design, str):
        return DESIGNS[design].models
    return [model for model in STUDY_MODELS if MODELS[model].unmet_requirement(study) is None]


class _WarningTally:
    """One model's warnings by code: the first sentence, the number of replicates, and every area concerned."""

    def __init__(self) -> None:
        self.first_texts: dict[str, str] = {}
        self.counts: dict[str, int] = {}
        self.areas: dict[str, set[str]] = {}

    def add(self, messages: Sequence[Message]) -> None:
        """Add the warnings of one replicate."""
        for message in messages:
            self.first_texts.setdefault(message.code, message.text)
            self.areas.setdefault(message.code, set()).update(message.areas)
        for code in {message.code for message in messages}:
            self.counts[code] = self.counts.get(code, 0) + 1

    def messages(self, label: str, replicates: int, areas: Sequence[str]) -> Iterator[Message]:
        for code, text in self.first_texts.items():
            yield warning(
                "fits_warned",
                f"{label} warned in {self.counts[code]:,} of {replicates:,} replicates, first with: {text}",
                [area for area in areas if area in self.areas[code]],
            )


def _score(plan: SimulationPlan, results: Iterable[ReplicateResult], replicates: int) -> Simulation:
    population = plan.sampler.population
    area_codes = population.layout.areas
    labels = [variant.label for variant in plan.variants]
    scores = {label: scoring.Scores(plan.indicators, area_codes, population.sizes) for label in labels}
    tallies = {label: _WarningTally() for label in labels}
    failed = []
    for index, result in enumerate(results):
        for label, fit in zip(labels, result.fits, strict=True):
            if isinstance(fit, FailedFit):
                failed.append((label, index, fit.reason))
            else:
                scores[label].add(fit.figures, result.truth, result.sample_sizes)
                tallies[label].add(fit.warnings)
    if len(failed) == replicates * len(labels):
        label, _, reason = failed[0]
        raise InputError(f"Every fit failed. The first was of {label}: {reason}")

    failures = pd.DataFrame(failed, columns=["model", "replicate", "reason"])
    areas = pd.concat([score.table(label) for label, score in scores.items() if score.sums], ignore_index=True)
    messages = [*plan.sampler.messages, *_failure_warnings(failures, replicates), *scoring.omissions(areas)]
    for label, tally in tallies.items():
        messages.extend(tally.messages(label, replicates, area_codes))
    return Simulation(
        title=plan.sampler.title,
        replicates=replicates,
        summary=scoring.summarise(areas, failures),
        areas=areas,
        failures=failures,
        messages=tuple(messages),
    )


def _failure_warnings(failures: pd.DataFrame, replicates: int) -> Iterator[Message]:
    for label, rows in failures.groupby("model", sort=False):
        effect = "has no scores" if len(rows) == replicates else "is scored on the rest"
        yield warning(
            "fits_failed",
            f"{label} failed in {len(rows):,} of {replicates:,} replicates, and {effect}. The first reason: "
            f"{rows['reason'].iloc[0]}",
        )
