"""One user's work. The keeper holds it between that user's sessions, and nobody else can reach it."""

from __future__ import annotations

import weakref
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import streamlit as st

from engine.errors import InputError
from engine.exporting.combined import outcome_key
from engine.models.registry import MODELS
from pages.components.state.jobs import QUEUE, Job, Work

if TYPE_CHECKING:
    import pandas as pd

    from engine.data.study import Study
    from engine.diagnostics import Checks
    from engine.results.fit import Fit


Value = TypeVar("Value")
MOST_FITS = 12
MOST_CACHED = 80
_SETTINGS_OF_ONE_STUDY = ("area", "above", "breaks", "title", "unit", "compared")
"""View settings whose names start with one of these make no sense for other data."""


@dataclass(frozen=True)
class JobResult(Generic[Value]):
    """A result, with the study that it came from."""

    study: Study | None
    value: Value


def result_for(result: JobResult[Value] | None, study: Study) -> Value | None:
    """The result, if there is one and it came from this study."""
    return result.value if result is not None and result.study is study else None


Deliver = Callable[["Workspace", Any], str | None]
"""Puts a job's result in the workspace, and returns any news for the user."""


class RunningJob(NamedTuple):
    job: Job
    deliver: Deliver


@dataclass(eq=False)
class Workspace:
    """The open study, the results so far, how they are shown, and the jobs that will add to them."""

    key: str = ""
    """The secret by which a tab finds this work again."""
    study: Study | None = None
    title: str = ""
    rezoned: weakref.WeakSet[Study] = field(default_factory=weakref.WeakSet)
    """Studies of the same survey and frame in other boundaries."""
    fits: dict[str, Fit] = field(default_factory=dict)
    fits_version: int = 0
    """Goes up whenever a fit's name may come to mean another fit. Widgets about one fit are keyed by it."""
    checks: JobResult[Checks] | None = None
    last_diagnosed: Study | None = None
    """The study whose checks were last started, whether or not they ended."""
    comparison: JobResult[pd.DataFrame] | None = None
    simulation: JobResult[Any] | None = None
    suggestion: tuple[Hashable, Any] | None = None
    """The last suggested covariates, after a key to the files and roles that they are for."""
    view: dict[str, Any] = field(default_factory=dict)
    """How results are shown, as JSON values. It is saved with the project."""
    files: dict[str, list[Any]] = field(default_factory=dict)
    roles: dict[str, Any] = field(default_factory=dict)
    """The column roles that the user has set. The others are guessed."""
    requested_options: set[str] = field(default_factory=set)
    """The reading options that an error has asked for."""
    form_is_preset: bool = False
    """Whether the Fit page's form has been set for the open study and its latest advice."""
    preset_options: tuple[str, ...] = ()
    """The options that were set with it."""
    jobs: dict[str, RunningJob] = field(default_factory=dict)
    errors: dict[str, str] = field(default_factory=dict)
    """Why the last job of each kind failed."""
    new_failures: set[str] = field(default_factory=set)
    """The kinds of job that have failed since a page was last drawn."""
    forms: dict[str, Any] = field(default_factory=dict)
    """The values of forms' controls, by their keys."""
    page: str = "Data"
    """The last page on which the user worked."""
    notice: str = ""
    """Why this tab's earlier work is not here."""
    save_failure: str = ""
    is_closed: bool = False
    _news: list[str] = field(default_factory=list)
    _cache: OrderedDict[Hashable, Any] = field(default_factory=OrderedDict)

    def __post_init__(self) -> None:
        weakref.finalize(self, _cancel_all, self.jobs)

    def is_empty(self) -> bool:
        return self.study is None and self.simulation is None and not (self.files or self.jobs or self.roles)

    def close(self) -> None:
        """Cancel the jobs and let go of everything. Streamlit may hold a closed tab's session for any time."""
        self.cancel_all()
        closed = Workspace(is_closed=True)
        for part in fields(self):
            setattr(self, part.name, getattr(closed, part.name))

    def use(self, study: Study, title: str, credit: str = "", survey: str = "") -> None:
        """Work on other data. Earlier results are kept, and are stale, but for other outcomes of the same survey.

        ``survey`` is a mark of the files and of how they are read, whatever the outcome.
        """
        others = self.current_fits() if survey and survey == self.view.get("survey") else {}
        self.view["other_outcomes"] = [name for name in others if outcome_key(others[name].study) != outcome_key(study)]
        self.view["survey"] = survey
        self.study = study
        self.title = title
        self.rezoned.clear()
        self.form_is_preset = False
        self.view = {name: value for name, value in self.view.items() if not name.startswith(_SETTINGS_OF_ONE_STUDY)}
        self.view["credit"] = credit
        self.errors.clear()
        self._cache.clear()

    def is_stale(self, study: Study | None) -> bool:
        if study is None or study is self.study or study in self.rezoned:
            return False
        return not any(self.fits[name].study is study for name in self._other_outcomes())

    def _other_outcomes(self) -> list[str]:
        """Return the names of the fits of the open survey's other outcomes. A project's view may hold anything."""
        names = self.view.get("other_outcomes")
        return [name for name in self.fits if isinstance(names, list) and name in names]

    def current_fits(self) -> dict[str, Fit]:
        """Return the fits of any outcome of the open survey, in its own areas."""
        return {
            name: fit for name, fit in self.fits.items() if not (self.is_stale(fit.study) or fit.study in self.rezoned)
        }

    def check_room(self) -> None:
        if len(self.fits) >= MOST_FITS:
            raise InputError(f"A session keeps up to {MOST_FITS} fits. Remove one on the Fit page, then fit again.")

    def keep(self, fit: Fit) -> str:
        """Add a fit under a new name, and show it."""
        stem = MODELS[fit.model].acronym
        if fit.study in self.rezoned:
            stem += ", other boundaries"
        name = stem
        number = 1
        while name in self.fits:
            number += 1
            name = f"{stem} ({number})"
        self.fits[name] = fit
        self.view["fit"] = name
        return name

    def remove(self, name: str) -> None:
        self.fits.pop(name, None)
        self.view["other_outcomes"] = self._other_outcomes()
        self.fits_version += 1
        self._cache.clear()

    def forget_file(self, role: str) -> None:
        """Let go of an upload, of what was read from it, and of any complaint about it."""
        if self.files.pop(role, None):
            self._cache.clear()
        self.errors.clear()

    def cached(self, key: Hashable, make: Callable[[], Value]) -> Value:
        """Return ``make()``, which is kept under the key until newer keys push it out."""
        try:
            value = self._cache.pop(key)
        except KeyError:
            value = make()
        self._cache[key] = value
        while len(self._cache) > MOST_CACHED:
            self._cache.popitem(last=False)
        return value

    def start(self, kind: str, label: str, work: Work, deliver: Deliver) -> None:
        """Run a job, unless one of its kind is running. ``deliver`` later files the result, and returns any news."""
        if kind in self.jobs:
            return
        self.errors.pop(kind, None)
        job = Job(label, work)
        try:
            if kind == "fit":
                self.check_room()
            QUEUE.submit(job)
        except InputError as error:
            self.errors[kind] = str(error)
            return
        self.jobs[kind] = RunningJob(job, deliver)
        job.done.wait(0.3)  # a quick job then shows its result with no flash of a progress bar

    def cancel(self, kind: str) -> None:
        if kind in self.jobs:
            self.jobs[kind].job.cancel.set()

    def cancel_all(self) -> None:
        _cancel_all(self.jobs)

    def fail(self, kind: str, message: str) -> None:
        self.errors[kind] = message
        self.new_failures.add(kind)

    def has_news(self) -> bool:
        return any(job.has_ended() for job, _ in list(self.jobs.values()))

    def collect(self) -> list[str]:
        """File the results of jobs that have ended, and say what has happened since the last call."""
        self.file_results()
        news, self._news = self._news, []
        return news

    def file_results(self) -> None:
        for kind, (job, deliver) in list(self.jobs.items()):
            if not job.has_ended():
                continue
            if self.jobs.pop(kind, None) is None:
                continue  # another run of the page has collected it
            if job.cancel.is_set():
                self._news.append(f"Cancelled: {job.label}.")
            elif job.error is not None:
                self.fail(kind, job.error)
                self.requested_options.add(job.setting)
            else:
                message = deliver(self, job.result)
                if message:
                    self._news.append(message)


def _cancel_all(jobs: dict[str, RunningJob]) -> None:
    for job, _ in list(jobs.values()):
        job.cancel.set()


def workspace() -> Workspace:
    """Return the workspace of the session whose page is running."""
    return st.session_state["workspace"]
