"""An executor that runs tasks on a dask.distributed cluster."""

from __future__ import annotations

import pickle
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import metadata
from typing import TYPE_CHECKING, Any

from engine.errors import InputError, listing
from engine.parallel.blas import single_threaded_blas
from engine.parallel.executor import Executor, Result

if TYPE_CHECKING:
    from distributed import Client, Future

CONNECT_SECONDS = 10.0
WORKER_SECONDS = 20.0
"""How long to wait for a worker when there is none, at the start or midway."""
_FIRST_TIMEOUT_SECONDS = 1.0
_RESENDS = 3


@contextmanager
def connect(address: str) -> Iterator[Executor]:
    """Give the executor for a running scheduler. Leaving the block drops its tasks and data."""
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            'A scheduler needs the dask extra. Run pip install ".[dask]" in the Areawise folder, or leave the '
            "scheduler out to run on this machine."
        ) from error
    if not isinstance(address, str) or not address.rpartition(":")[2].isdecimal():
        raise InputError(f"The scheduler address {address!r} has no port. Write it as tcp://HOST:PORT.")
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False, direct_to_workers=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Check the address and that the scheduler is running, "
            "or leave it out to run on this machine."
        ) from error
    try:
        cluster = _Cluster(client, address)
        cluster.await_workers()
        cluster.check_versions()
        yield cluster
    finally:
        client.close()


@dataclass(frozen=True, repr=False, eq=False)
class _Pickled:
    """A value that travels whole. Dask takes containers apart, and may deliver arrays unaligned for the kernels."""

    value: Any

    def __reduce__(self) -> tuple[Callable[[bytes], _Pickled], tuple[bytes]]:
        return _unpickle, (pickle.dumps(self.value, pickle.HIGHEST_PROTOCOL),)


def _unpickle(data: bytes) -> _Pickled:
    return _Pickled(pickle.loads(data))


def _run(job: _Pickled, task: _Pickled) -> _Pickled:
    """Run one task on a worker, which may have other users and so keeps its own BLAS setting between tasks."""
    work, shared = job.value
    with single_threaded_blas():
        return _Pickled(work(shared, task.value))


@dataclass(frozen=True)
class _Cluster:
    """The executor on one scheduler's workers."""

    client: Client
    address: str

    def map(self, work: Callable[[Any, Any], Result], shared: Any, tasks: Sequence[Any]) -> Generator[Result]:
        """Yield ``work(shared, task)`` for each task, in order.

        Dask reruns a stopped worker's tasks, but not when it held the only copy of ``shared``: that is resent.
        """
        done = 0
        for _ in range(_RESENDS + 1):
            try:
                for result in self._attempt(_Pickled((work, shared)), tasks[done:]):
                    done += 1
                    yield result
                return
            except CancelledError:
                continue
        raise self._workers_keep_stopping()

    def _attempt(self, job: _Pickled, tasks: Sequence[Any]) -> Generator[Any]:
        most_queued = 2 * self.await_workers()
        queued: deque[Future[_Pickled]] = deque()
        with self._reporting_lost_connection():
            sent = self.client.scatter(job, hash=False)
        try:
            for task in tasks:
                with self._reporting_lost_connection():
                    queued.append(self.client.submit(_run, sent, _Pickled(task), pure=False))
                if len(queued) > most_queued:
                    yield self._result(queued.popleft())
            while queued:
                yield self._result(queued.popleft())
        finally:
            for future in (*queued, sent):
                future.release()

    def _result(self, future: Future[_Pickled]) -> Any:
        from distributed import KilledWorker

        timeout = _FIRST_TIMEOUT_SECONDS
        while True:
            try:
                return future.result(timeout=timeout).value
            except KilledWorker as error:
                raise self._workers_keep_stopping() from error
            except TimeoutError:
                if future.status == "error":
                    raise
            self.await_workers()
            timeout *= 2  # a time-out restarts the transfer, so a large result needs a longer turn

    def await_workers(self) -> int:
        """Return the number of worker threads, once there is one."""
        deadline = time.monotonic() + WORKER_SECONDS
        while True:
            with self._reporting_lost_connection():
                threads = sum(self.client.nthreads().values())
            if threads:
                return int(threads)
            if time.monotonic() >= deadline:
                raise InputError(
                    f"The scheduler at {self.address} has no workers. Start one with: dask worker {self.address}"
                )
            time.sleep(0.1)

    def check_versions(self) -> None:
        """Refuse another version of the engine, which would give other figures, with no sign of it."""
        ours = metadata.version("areawise")
        with self._reporting_lost_connection():
            found = self.client.run(metadata.version, "areawise", on_error="return")
            try:
                found["the scheduler"] = self.client.run_on_scheduler(metadata.version, "areawise")
            except metadata.PackageNotFoundError:
                found["the scheduler"] = None
        # A worker that has just stopped answers with a connection error, and takes no tasks.
        others = [name for name, theirs in found.items() if theirs != ours and not isinstance(theirs, OSError)]
        if others:
            raise InputError(
                f"Areawise {ours} is not installed on {listing(others)}. Install that version on the scheduler and "
                "on every worker."
            )

    @contextmanager
    def _reporting_lost_connection(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if self.client.status == "running" and not isinstance(error, OSError):
                raise
            raise InputError(
                f"The connection to the scheduler at {self.address} was lost. Check that it is running, and try again."
            ) from error

    def _workers_keep_stopping(self) -> InputError:
        return InputError(
            f"Workers of the scheduler at {self.address} keep stopping on this job. Look at their logs, and give them "
            "more memory or fewer threads."
        )
