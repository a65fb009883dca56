"""Where work runs, how it reports progress, and how it is cancelled."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Protocol, TypeVar

from engine.errors import Cancelled, InputError
from engine.parallel.resources import cores

Result = TypeVar("Result")
Progress = Callable[[float, str], None]
"""Called with the share of the work done, from 0 to 1, and the name of the current step."""


class Executor(Protocol):
    def map(self, work: Callable[[Any, Any], Result], shared: Any, tasks: Sequence[Any]) -> Generator[Result]:
        """Yield ``work(shared, task)`` for each task, in order. Closing the generator drops the rest."""


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, thread_name_prefix="areawise")


@dataclass(frozen=True)
class Threads:
    """The process's own pool. A caller queues only a few tasks ahead, so that callers take turns."""

    count: int

    def map(self, work: Callable[[Any, Any], Result], shared: Any, tasks: Sequence[Any]) -> Generator[Result]:
        if self.count == 1 or len(tasks) == 1:
            yield from (work(shared, task) for task in tasks)
            return
        queued: deque[Future[Result]] = deque()
        try:
            for task in tasks:
                queued.append(_pool(self.count).submit(work, shared, task))
                if len(queued) > 3 * self.count:
                    yield queued.popleft().result()
            while queued:
                yield queued.popleft().result()
        finally:
            for future in queued:
                future.cancel()


@dataclass(frozen=True)
class Runner:
    """Runs tasks for one share of a job. ``Runner()`` is serial and silent: use it inside a task."""

    executor: Executor = Threads(1)
    progress: Progress | None = None
    cancel: threading.Event | None = None
    start: float = 0.0
    end: float = 1.0
    label: str = ""

    def step(self, start: float, end: float, label: str | None = None) -> Runner:
        """The runner for the part of this one's work between two shares."""
        span = self.end - self.start
        part = replace(self, start=self.start + start * span, end=self.start + end * span, label=label or self.label)
        part.report(0.0)
        return part

    def report(self, done: float) -> None:
        if self.cancel is not None and self.cancel.is_set():
            raise Cancelled
        if self.progress is not None:
            self.progress(self.start + done * (self.end - self.start), self.label)

    def map(self, work: Callable[[Any, Any], Result], shared: Any, tasks: Sequence[Any]) -> Iterator[Result]:
        """``work(shared, task)`` for each task, in order. ``work`` is a module's function and must pickle.

        How work is cut into tasks must never depend on the executor: that keeps results identical everywhere.
        """
        with closing(self.executor.map(work, shared, tasks)) as results:
            for done, result in enumerate(results, 1):
                self.report(done / len(tasks))
                yield result


@cache
def single_threaded_blas() -> None:
    """Our own pool spreads the work. BLAS threads would fight it, and make sums depend on their number."""
    import scipy.linalg  # noqa: F401  (it loads a BLAS of its own)
    from threadpoolctl import threadpool_limits

    threadpool_limits(1, user_api="blas")


@contextmanager
def running(
    *,
    threads: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
) -> Iterator[Runner]:
    """The runner for one public call."""
    if threads is not None and (not isinstance(threads, int) or not 1 <= threads <= 1024):
        raise InputError(f"threads must be a whole number from 1 to 1024, not {threads!r}. Omit it to use all cores.")
    single_threaded_blas()
    if scheduler is None:
        yield Runner(Threads(threads or cores()), progress, cancel)
        return
    from engine.parallel.dask import connect

    with connect(scheduler) as executor:
        yield Runner(executor, progress, cancel)
