"""BLAS has one thread during a job, and the caller's number outside it."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import threadpoolctl

from engine import Cancelled, InputError
from engine.parallel.runner import running
from tests.parallel.jobs import blas_threads, refuse, set_blas_threads


@pytest.fixture(autouse=True)
def callers_setting():
    before = max(blas_threads())
    set_blas_threads(2)
    yield
    set_blas_threads(before)


@pytest.mark.parametrize("threads", [1, 2])
def test_the_limit_lasts_for_the_job(threads):
    with running(threads=threads) as runner:
        assert list(runner.map(blas_threads, None, range(2))) == [{1}, {1}]
    assert blas_threads() == {2}


def test_a_setting_made_between_jobs_is_the_one_restored():
    with running():
        pass
    with threadpoolctl.threadpool_limits(3, user_api="blas"):
        with running():
            assert blas_threads() == {1}
        assert blas_threads() == {3}


def test_the_setting_returns_after_an_error():
    with pytest.raises(InputError, match="refused"), running(threads=2) as runner:
        list(runner.map(refuse, None, range(3)))
    assert blas_threads() == {2}


def test_the_setting_returns_after_a_cancel():
    cancel = threading.Event()
    cancel.set()
    with pytest.raises(Cancelled), running(cancel=cancel) as runner:
        runner.report(0.5)
    assert blas_threads() == {2}


def test_overlapping_jobs_keep_the_limit_until_the_last_ends():
    second_started = threading.Event()
    first_ended = threading.Event()

    def second_job():
        with running():
            second_started.set()
            assert first_ended.wait(60)
            return blas_threads()

    with ThreadPoolExecutor(1) as pool:
        with running():
            second = pool.submit(second_job)
            assert second_started.wait(60)
        first_ended.set()
        assert second.result() == {1}
    assert blas_threads() == {2}


def test_jobs_in_turn_on_different_threads_are_each_limited():
    def job():
        with running():
            return blas_threads()

    with ThreadPoolExecutor(1) as pool:
        assert [job(), pool.submit(job).result(), job()] == [{1}, {1}, {1}]
    assert blas_threads() == {2}


def test_later_jobs_do_not_search_for_the_libraries_again(monkeypatch):
    with running():
        pass
    monkeypatch.setattr(threadpoolctl, "ThreadpoolController", lambda: pytest.fail("The libraries were searched for."))
    with running():
        pass
