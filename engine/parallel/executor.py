"""What a place to run tasks must offer, and the process's own pool of threads."""

from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass
from functools import cache
from typing import Any, Protocol, TypeVar

Result = TypeVar("Result")


class Executor(Protocol):
    """A place to run tasks."""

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
        """Yield ``work(shared, task)`` for each task, in order."""
        if self.count == 1 or len(tasks) == 1:
            yield from (work(shared, task) for task in tasks)
            return
        queued: deque[Future[Result]] = deque()
        try:
            for task in tasks:
                queued.append(_pool(self.count).submit(copy_context().run, work, shared, task))
                if len(queued) > 3 * self.count:
                    yield queued.popleft().result()
            while queued:
                yield queued.popleft().result()
        finally:
            for future in queued:
                future.cancel()
