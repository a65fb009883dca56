"""One user's work. It lives in that user's session and nowhere else."""

from __future__ import annotations

import weakref
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import streamlit as st

from engine.errors import InputError
from engine.models.table import MODELS
from pages.components.state.jobs import QUEUE, Job, Work

if TYPE_CHECKING:
    import pandas as pd

    from engine.data.study import Study
    from engine.diagnostics import Checks
    from engine.results.fit import Fit

Value = TypeVar("Value")
MOST_FITS = 12
MOST_REMEMBERED = 80
_ABOUT_THE_DATA = ("area", "above", "breaks", "title", "unit", "compared")


@dataclass(frozen=True)
class Outcome(Generic[Value]):
    """A result, with the study that it came from."""

    study: Study | None
    value: Value


def about(outcome: Outcome[Value] | None, study: Study) -> Value | None:
    """The result, if there is one and it came from this study."""
    return outcome.value if outcome is not None and outcome.study is study else None


@dataclass(eq=False)
class Workspace:
    study: Study | None = None
    title: str = ""
    rezoned: weakref.WeakSet[Study] = field(default_factory=weakref.WeakSet)
    """Studies of the same survey and frame in other boundaries."""
    fits: dict[str, Fit] = field(default_factory=dict)
    edition: int = 0
    """Goes up whenever a fit's name may come to mean another fit. Widgets about one fit are keyed by it."""
    checks: Outcome[Checks] | None = None
    comparison: Outcome[pd.DataFrame] | None = None
    simulation: Outcome[Any] | None = None
    view: dict[str, Any] = field(default_factory=dict)
    """How results are shown, as JSON values. It is saved with the project."""
    files: dict[str, list[Any]] = field(default_factory=dict)
    roles: dict[str, Any] = field(default_factory=dict)
    """The column roles that the user has set. The others are guessed."""
    asked: set[str] = field(default_factory=set)
    """The reading options that an error has asked for."""
    jobs: dict[str, tuple[Job, Callable[[Workspace, Any], str | None]]] = field(default_factory=dict)
    errors: dict[str, str] = field(default_factory=dict)
    """Why the last job of each kind failed."""
    _memory: OrderedDict[Hashable, Any] = field(default_factory=OrderedDict)

    def __post_init__(self) -> None:
        weakref.finalize(self, _cancel_all, self.jobs)

    def use(self, study: Study, title: str, credit: str = "") -> None:
        """Work on other data. Earlier results are kept, and are stale."""
        self.study, self.title = study, title
        self.rezoned.clear()
        self.view = {name: value for name, value in self.view.items() if not name.startswith(_ABOUT_THE_DATA)}
        self.view["credit"] = credit
        self.errors.clear()
        self._memory.clear()

    def is_stale(self, study: Study | None) -> bool:
        return study is not None and study is not self.study and study not in self.rezoned

    def check_room(self) -> None:
        if len(self.fits) >= MOST_FITS:
            raise InputError(f"A session keeps up to {MOST_FITS} fits. Remove one on the Fit page, then fit again.")

    def keep(self, fit: Fit) -> str:
        """Add a fit under a new name, and show it."""
        stem = MODELS[fit.model].acronym + (", other boundaries" if fit.study in self.rezoned else "")
        name, number = stem, 1
        while name in self.fits:
            number += 1
            name = f"{stem} ({number})"
        self.fits[name] = fit
        self.view["fit"] = name
        return name

    def remove(self, name: str) -> None:
        self.fits.pop(name, None)
        self.edition += 1
        self._memory.clear()

    def forget_file(self, role: str) -> None:
        """Let go of an upload, of what was read from it, and of any complaint about it."""
        if self.files.pop(role, None):
            self._memory.clear()
        self.errors.clear()

    def memo(self, key: Hashable, make: Callable[[], Value]) -> Value:
        """``make()``, remembered under a key until newer keys push it out."""
        try:
            value = self._memory.pop(key)
        except KeyError:
            value = make()
        self._memory[key] = value
        while len(self._memory) > MOST_REMEMBERED:
            self._memory.popitem(last=False)
        return value

    def start(self, kind: str, label: str, work: Work, deliver: Callable[[Workspace, Any], str | None]) -> None:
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
        self.jobs[kind] = job, deliver
        job.done.wait(0.3)  # a quick job then shows its result with no flash of a progress bar

    def cancel(self, kind: str) -> None:
        if kind in self.jobs:
            self.jobs[kind][0].cancel.set()

    def has_news(self) -> bool:
        return any(job.done.is_set() or job.cancel.is_set() for job, _ in list(self.jobs.values()))

    def collect(self) -> list[str]:
        """File the results of jobs that have ended, and say what happened."""
        news = []
        for kind, (job, deliver) in list(self.jobs.items()):
            if not (job.done.is_set() or job.cancel.is_set()) or self.jobs.pop(kind, None) is None:
                continue
            if job.cancel.is_set():
                news.append(f"Cancelled: {job.label}.")
            elif job.error is not None:
                self.errors[kind] = job.error
                self.asked.add(job.setting)
            elif message := deliver(self, job.result):
                news.append(message)
        return news


def _cancel_all(jobs: dict[str, tuple[Job, Any]]) -> None:
    for job, _ in jobs.values():
        job.cancel.set()


def workspace() -> Workspace:
    if "workspace" not in st.session_state:
        st.session_state["workspace"] = Workspace()
    return st.session_state["workspace"]
