"""The queue of jobs, and what becomes of a job that fails or is cancelled."""

import gc
import threading

import pytest

from engine.errors import InputError
from engine.parallel.runner import running
from pages.components.state.jobs import Job, Queue
from pages.components.state.workspace import Workspace
from tests.dashboard.browser_driver import PATIENCE, until


def until_cancelled(progress, cancel):
    progress(0.5, "Working")
    cancel.wait(PATIENCE)
    with running(cancel=cancel) as runner:
        runner.report(0.5)


def test_the_queue_runs_some_lets_some_wait_and_refuses_the_rest():
    queue = Queue(running=1, waiting=1)
    first, second, third = (Job(name, until_cancelled) for name in "abc")
    queue.submit(first)
    until(lambda: first.step == "Working", "the first job to start")
    queue.submit(second)
    with pytest.raises(InputError, match="queue is full"):
        queue.submit(third)
    assert second.step.startswith("Waiting")
    second.cancel.set()
    assert second.done.wait(PATIENCE)
    queue.submit(third)
    first.cancel.set()
    until(lambda: third.step == "Working", "the waiting job to take the free turn")
    queue.cancel_all()
    assert third.done.wait(PATIENCE)
    assert (first.error, second.error, second.share) == (None, None, 0)


def test_a_fault_in_a_job_shows_no_detail_and_frees_its_place(caplog):
    def faulty(**_):
        raise KeyError("private detail")

    queue = Queue(running=1, waiting=0)
    for _ in range(2):
        job = Job("", faulty)
        queue.submit(job)
        assert job.done.wait(PATIENCE)
        assert "Your work is kept" in job.error
        assert "private detail" not in job.error
    assert "private detail" in caplog.text


def test_the_jobs_of_a_closed_session_are_cancelled():
    work = Workspace()
    work.start("fit", "", until_cancelled, lambda *_: None)
    job, _ = work.jobs["fit"]
    del work
    gc.collect()
    assert job.cancel.is_set()


def test_a_cancelled_job_delivers_nothing_even_if_it_ends():
    work = Workspace()
    release = threading.Event()
    work.start("load", "Reading", lambda **_: release.wait(PATIENCE), lambda *_: pytest.fail("it was delivered"))
    work.cancel("load")
    release.set()
    assert work.jobs["load"].job.done.wait(PATIENCE)
    assert work.collect() == ["Cancelled: Reading."]
