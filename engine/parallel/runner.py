"""Where work runs, how it reports progress, and how it is cancelled."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from typing import Any

from engine.cancelling import cancelled_by, stop_if_cancelled
from engine.errors import InputError
from engine.parallel.blas import single_threaded_blas
from engine.parallel.executor import Executor, Result, Threads
from engine.parallel.resources import cores

Progress = Callable[[float, str], None]
"""Called with the share of the work done, from 0 to 1, and the name of the current step."""


@dataclass(frozen=True)
class Runner:
    """Runs tasks for one share of a job. ``Runner()`` is serial and silent: use it inside a task."""

    executor: Executor = Threads(1)
    progress: Progress | None = None
    start: float = 0.0
    end: float = 1.0
    label: str = ""

    def step(self, start: float, end: float, label: str | None = None) -> Runner:
        """Return the runner for the part of this one's work between two shares."""
        span = self.end - self.start
        part = replace(self, start=self.start + start * span, end=self.start + end * span, label=label or self.label)
        part.report(0.0)
        return part

    def report(self, done: float) -> None:
        """Report the share of this runner's work that is done, or raise ``Cancelled`` if the caller asked to stop."""
        stop_if_cancelled()
        if self.progress is not None:
            self.progress(self.start + done * (self.end - self.start), self.label)

    def map(self, work: Callable[[Any, Any], Result], shared: Any, tasks: Sequence[Any]) -> Iterator[Result]:
        """Yield ``work(shared, task)`` for each task, in order. ``work`` is a module's function and must pickle.

        How work is cut into tasks must never depend on the executor: that keeps results identical everywhere.
        """
        with closing(self.executor.map(work, shared, tasks)) as results:
            for done, result in enumerate(results, 1):
                self.report(done / len(tasks))
                yield result

    def map_locally(self, work: Callable[..., Result], *arguments: Sequence[Any]) -> list[Result]:
        """As the built-in ``map``, on this machine's threads. It is for results too large to send between machines."""
        threads = self.executor if isinstance(self.executor, Threads) else Threads(1)
        return list(threads.map(lambda _, each: work(*each), None, list(zip(*arguments, strict=True))))


@contextmanager
def running(
    *,
    threads: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
) -> Iterator[Runner]:
    """Give the runner for one public call. BLAS is limited to one thread until the block ends."""
    if threads is not None and (not isinstance(threads, int) or not 1 <= threads <= 1024):
        raise InputError(f"threads must be a whole number from 1 to 1024, not {threads!r}. Omit it to use all cores.")
    if progress is not None and not callable(progress):
        raise InputError(f"progress must be a function of the share done and the step's name, not {progress!r}.")
    if cancel is not None and not hasattr(cancel, "is_set"):
        raise InputError(f"cancel must be a threading.Event, not {cancel!r}.")
    if scheduler is not None and not isinstance(scheduler, str):
        raise InputError(f"scheduler must be an address such as tcp://host:8786, not {scheduler!r}.")
    with single_threaded_blas(), cancelled_by(cancel):
        if scheduler is None:
            yield Runner(Threads(threads or cores()), progress)
        else:
            from engine.parallel.dask import connect

            with connect(scheduler) as executor:
                yield Runner(executor, progress)
