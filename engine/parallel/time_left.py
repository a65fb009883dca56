"""How much longer a job will take, judged from its progress so far."""

from __future__ import annotations

import time
from bisect import bisect_right
from collections.abc import Callable

_SECONDS_BEFORE_A_GUESS = 5.0
_SECONDS_BETWEEN_MARKS = 0.5


class TimeLeft:
    """Extends the pace of the later half of the time spent so far.

    A job's steps run at different paces, and its first may wait for the compiler, so the early pace is a poor guide.
    """

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._marks: list[tuple[float, float]] = []
        self._done = 0.0

    def record(self, done: float) -> None:
        """Note the share of the work that is done. The first call starts the clock."""
        now = self._clock()
        self._done = done
        if not self._marks or now - self._marks[-1][0] >= _SECONDS_BETWEEN_MARKS:
            self._marks.append((now, done))
        else:
            self._marks[-1] = (self._marks[-1][0], done)

    def seconds(self) -> float | None:
        """Return the estimate, or None if the job has only just begun or has lately made no progress."""
        if not self._marks:
            return None
        now = self._clock()
        started = self._marks[0][0]
        if now - started < _SECONDS_BEFORE_A_GUESS:
            return None
        halfway = bisect_right(self._marks, (started + now) / 2, key=lambda mark: mark[0]) - 1
        then, done_then = self._marks[halfway]
        if not done_then < self._done < 1:
            return None
        return (1 - self._done) * (now - then) / (self._done - done_then)

    def after(self, step: str) -> str:
        """Return the name of a step, followed by the time left if it can be told."""
        seconds = self.seconds()
        return step if seconds is None else f"{step}, about {_rounded(seconds)} left"


def _rounded(seconds: float) -> str:
    if seconds < 55:
        return f"{max(5, 5 * round(seconds / 5))} s"
    if seconds < 90 * 60:
        return f"{round(seconds / 60)} min"
    return f"{round(seconds / 1800) / 2:g} h"
