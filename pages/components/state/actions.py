"""The jobs that pages start, and where each one's result goes."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import engine
from engine.cartography.shapes import shapes
from engine.examples import EXAMPLES
from engine.selection.choices import AUTO, MODEL_CHOICES
from pages.components.state.workspace import JobResult, Workspace, result_for, workspace

if TYPE_CHECKING:
    from engine.data.study import Study
    from engine.results.fit import Fit


def load(label: str, read: Callable[[], Study], title: str, credit: str = "", survey: str = "") -> None:
    """Read other data. Until they have been read and checked, the open work stays as it is."""

    def deliver(work: Workspace, study: Study) -> None:
        work.use(study, title, credit, survey)

    workspace().start("load", label, lambda **_: ready_to_draw(read()), deliver)


def load_example(name: str) -> None:
    example = EXAMPLES[name]
    load("Loading the example", example.load, example.title, example.credit)


def ready_to_draw(study: Study) -> Study:
    """Simplifying detailed polygons takes a while, so it is part of the job and not of the first page."""
    if study.polygons is not None:
        shapes(study)
    return study


def diagnose(study: Study, **options: Any) -> None:
    """The advice serves the figures that the Fit page starts on."""

    def deliver(work: Workspace, checks: Any) -> None:
        work.checks = JobResult(study, checks)
        work.form_is_preset = False

    work = workspace()
    if "diagnose" not in work.jobs:
        work.last_diagnosed = study
    indicators = default_indicators(study, AUTO.name)
    work.start("diagnose", "Diagnosing", partial(engine.diagnose, study, indicators=indicators, **options), deliver)


def diagnose_once(study: Study) -> bool:
    """Start the checks of a study that has had none, and say so. Those that failed or were cancelled stay so."""
    work = workspace()
    if work.last_diagnosed is study or "diagnose" in work.jobs or result_for(work.checks, study) is not None:
        return False
    diagnose(study)
    return True


def default_indicators(study: Study, model: str) -> list[str]:
    gives_median = study.frame is not None and MODEL_CHOICES[model].why_no_distributions(study) is None
    return ["mean", "median"] if gives_median and study.family.name == "gaussian" else ["mean"]


def fit(study: Study, model: str, options: dict[str, Any]) -> None:
    def deliver(work: Workspace, result: Fit) -> str:
        if result.comparison is not None:
            work.comparison = JobResult(study, result.comparison)
        return f"{work.keep(result)} is fitted."

    label = "Choosing and fitting a model" if model == AUTO.name else f"Fitting {MODEL_CHOICES[model].acronym}"
    workspace().start("fit", label, partial(engine.fit, study, model, **options), deliver)


def fit_other_boundaries(rezone: Callable[[], Study], model: str, options: dict[str, Any]) -> None:
    """Fit the study that ``rezone`` makes. The open study stays open, and the fit is not stale beside it."""
    started_from = workspace().study

    def run(**job: Any) -> Fit:
        return engine.fit(ready_to_draw(rezone()), model, **options, **job)

    def deliver(work: Workspace, result: Fit) -> str:
        if work.study is started_from:
            work.rezoned.add(result.study)
        return f"{work.keep(result)} is fitted."

    workspace().start("fit", "Fitting to the other boundaries", run, deliver)


def compare(study: Study) -> None:
    def deliver(work: Workspace, table: Any) -> None:
        work.comparison = JobResult(study, table)

    workspace().start("compare", "Comparing the models", partial(engine.compare, study), deliver)


def simulate(design: str | Study, **options: Any) -> None:
    def deliver(work: Workspace, result: Any) -> str:
        work.simulation = JobResult(None if isinstance(design, str) else design, result)
        return "The simulation has finished."

    workspace().start("simulate", "Simulating", partial(engine.simulate, design, **options), deliver)


def direct_fit_for(result: Fit) -> Fit:
    """The survey's own figures for the same indicators. They take no time to compute."""
    shared = ("indicators", "threshold", "cv_limits", "family")
    options: dict[str, Any] = {name: result.options[name] for name in shared if name in result.options}
    key = ("direct", result.study, repr(options))
    return workspace().cached(key, lambda: engine.fit(result.study, "direct", **options))
