import socket
import sys

import numpy as np
import pytest

from engine import InputError
from engine.parallel import dask as module
from engine.parallel.dask import connect
from tests.parallel import jobs
from tests.parallel.loopback import Loopback, until

pytestmark = pytest.mark.slow


def test_results_come_in_order_from_both_workers(cluster):
    with connect(cluster.address) as executor:
        values, pids = zip(*executor.map(jobs.scaled, {"factor": 3}, range(40)), strict=True)
    assert values == tuple(range(0, 120, 3))
    assert set(pids) == set(cluster.workers)


def test_values_arrive_as_they_were_sent(cluster):
    shared = [np.ones(100_003, np.int8), np.arange(100_000.0)]
    task = (len, "a tuple that Dask would take for a call")
    with connect(cluster.address) as executor:
        ((arrays, same_task, aligned),) = executor.map(jobs.echo, shared, [task])
    assert aligned and same_task == task
    np.testing.assert_equal(arrays, shared)


def test_an_error_in_a_task_reaches_the_caller(cluster):
    with connect(cluster.address) as executor, pytest.raises(InputError, match="Task 0 is refused"):
        list(executor.map(jobs.refuse, None, range(3)))


def test_few_tasks_are_in_flight_and_closing_drops_them(cluster):
    before = cluster.tasks_seen()
    with connect(cluster.address) as executor:
        results = executor.map(jobs.scaled, {"factor": 1}, range(1000))
        next(results)
        results.close()
        until(lambda: cluster.tasks_held() == 0, "the tasks to be dropped")
    assert cluster.tasks_seen() - before <= 6


def test_the_work_goes_on_when_the_only_copy_of_its_data_is_lost(started):
    started.keep_workers(1)
    with connect(started.address) as executor:
        results = executor.map(jobs.scaled, {"factor": 2}, range(30))
        first = next(results)
        started.stop_worker()
        started.start_worker()
        rest = list(results)
    assert [value for value, _ in [first, *rest]] == list(range(0, 60, 2))
    assert rest[-1][1] != first[1]


def test_workers_use_one_blas_thread_during_a_task_and_their_own_number_after_it(started):
    started.keep_workers(1)
    started.client.run(jobs.set_blas_threads, 2)
    with connect(started.address) as executor:
        assert list(executor.map(jobs.blas_threads, None, [0])) == [{1}]
        assert list(started.client.run(jobs.blas_threads).values()) == [{2}]
        with pytest.raises(InputError):
            list(executor.map(jobs.refuse, None, [0]))
        assert list(started.client.run(jobs.blas_threads).values()) == [{2}]


def test_losing_every_worker_is_an_error_midway_and_at_the_start(started, monkeypatch):
    monkeypatch.setattr(module, "WORKER_SECONDS", 0.2)
    started.keep_workers(1)
    with connect(started.address) as executor:
        results = executor.map(jobs.scaled, {"factor": 1}, range(1000))
        next(results)
        started.stop_worker()
        with pytest.raises(InputError, match="has no workers"):
            list(results)
    with pytest.raises(InputError, match=f"dask worker {started.address}"), connect(started.address):
        pass


def test_another_version_and_a_lost_scheduler_are_errors(tmp_path, monkeypatch):
    other = tmp_path / "other" / "areawise-99.0.dist-info"
    other.mkdir(parents=True)
    (other / "METADATA").write_text("Metadata-Version: 2.1\nName: areawise\nVersion: 99.0\n")
    with Loopback(tmp_path) as own:
        own.keep_workers(1)
        with monkeypatch.context() as patch:
            patch.syspath_prepend(other.parent)
            with pytest.raises(InputError, match="99.0 is not installed on .*the scheduler"), connect(own.address):
                pass
        monkeypatch.setattr(module, "CONNECT_SECONDS", 3.0)
        with connect(own.address) as executor:
            results = executor.map(jobs.scaled, {"factor": 1}, range(1000))
            next(results)
            own.stop_scheduler()
            with pytest.raises(InputError, match="connection to the scheduler .* was lost"):
                list(results)


def test_an_unreachable_scheduler_is_named(monkeypatch):
    monkeypatch.setattr(module, "CONNECT_SECONDS", 0.3)
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{holder.getsockname()[1]}"
    with pytest.raises(InputError, match=f"No Dask scheduler answers at {address}"), connect(address):
        pass


def test_an_empty_address_does_not_start_a_cluster():
    with pytest.raises(InputError, match="tcp://HOST:PORT"), connect(""):
        pass


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"needs the dask extra"), connect(""):
        pass
