"""Long work, off the page's thread. Nothing here calls Streamlit."""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from engine.errors import Cancelled, InputError
from engine.parallel.time_left import TimeLeft

Work = Callable[..., Any]
"""Called with the keywords ``progress`` and ``cancel``, as the engine's long calls are."""


def explain(error: Exception) -> str:
    """One message for the user. Only a fault of ours goes to the log, with its traceback."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return "There was not enough memory for this. Close other programs, or use fewer covariates or indicators."
    logging.getLogger("areawise").error("Unexpected error", exc_info=error)
    return (
        f"Areawise met an error that it did not expect ({type(error).__name__}). Your work is kept. "
        "The details are in the terminal that started it."
    )


@dataclass(eq=False)
class Job:
    """One long call, its progress, and its result or error."""

    label: str
    work: Work
    share: float = 0.0
    step: str = "Waiting for a free place"
    result: Any = None
    error: str | None = None
    setting: str = ""
    """The option that would mend the error, if there is one."""
    time_left: TimeLeft = field(default_factory=TimeLeft)
    cancel: threading.Event = field(default_factory=threading.Event)
    done: threading.Event = field(default_factory=threading.Event)

    def report(self, share: float, step: str) -> None:
        self.share = min(max(share, 0.0), 1.0)
        self.step = step
        self.time_left.record(self.share)

    def has_ended(self) -> bool:
        """A cancelled job counts as ended at once, though its thread may still be stopping."""
        return self.done.is_set() or self.cancel.is_set()


class Queue:
    """Runs a few jobs at once, lets a few more wait, and refuses the rest."""

    def __init__(self, running: int, waiting: int) -> None:
        self._running_slots = threading.Semaphore(running)
        self._queue_slots = threading.Semaphore(running + waiting)
        self._jobs: set[Job] = set()

    def submit(self, job: Job) -> None:
        if not self._queue_slots.acquire(blocking=False):
            raise InputError("The server is busy with other jobs, and its queue is full. Try again in a minute.")
        self._jobs.add(job)
        threading.Thread(target=self._run, args=(job,), name="areawise-job", daemon=True).start()

    def cancel_all(self) -> None:
        for job in self._jobs.copy():
            job.cancel.set()

    def _run(self, job: Job) -> None:
        try:
            while not self._running_slots.acquire(timeout=0.1):
                if job.cancel.is_set():
                    return
            try:
                job.report(0.0, "Starting")
                job.result = job.work(progress=job.report, cancel=job.cancel)
            finally:
                self._running_slots.release()
        except Cancelled:
            pass
        except Exception as error:
            if isinstance(error, RuntimeError):
                job.cancel.wait(5)  # an exiting Python refuses tasks a moment before the keeper cancels the jobs
            if not job.cancel.is_set():
                job.error = explain(error)
                job.setting = getattr(error, "setting", "")
        finally:
            self._jobs.discard(job)
            self._queue_slots.release()
            job.done.set()


QUEUE = Queue(running=4, waiting=16)
