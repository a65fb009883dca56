"""Work is found again by its key, saved as it goes, and closed when it is abandoned."""

import os
import stat
import threading
import time
import weakref
from dataclasses import replace

import pandas as pd
import pytest

import engine
from engine.errors import InputError
from engine.project.project import open_project
from pages.components.state import saved_work, saving
from pages.components.state.keeping_rules import KeepingRules
from tests.dashboard.browser_driver import PATIENCE

HOUR = 3600


@pytest.fixture(scope="module")
def direct(small):
    return engine.fit(small, "direct")


@pytest.fixture
def work(keeper, small, direct):
    work = keeper.new(private=True)
    work.use(small, "Grid")
    work.keep(direct)
    return work


def start_endless_job(work):
    work.start("fit", "Fitting", lambda progress, cancel: cancel.wait(PATIENCE), lambda *_: None)
    return work.jobs["fit"].job


def test_saved_work_is_what_a_project_holds_and_outlasts_a_crash(keeper, restart, work, direct):
    keeper.tend(2)
    work.view["palette"] = "purple"
    work.page = "Maps"
    job = start_endless_job(work)
    keeper.tend(2)
    job.cancel.set()

    again = restart().find(work.key, private=True)
    pd.testing.assert_frame_equal(again.fits["Direct"].estimates, direct.estimates)
    assert saving.as_project(again).view == saving.as_project(work).view | {"source": "Saved project"}
    assert (again.title, again.page) == ("Grid", "Maps")
    assert "“Fitting” had not finished" in again.errors["fit"]


def test_the_data_are_written_again_only_when_they_or_the_results_change(keeper, restart, work, direct, monkeypatch):
    written = []
    write = saved_work.project_bytes
    monkeypatch.setattr(saved_work, "project_bytes", lambda project: written.append(1) or write(project))
    keeper.tend(2)
    work.view["count"] = 7
    keeper.tend(2)
    keeper = restart()
    work = keeper.find(work.key, private=True)
    keeper.tend(2)
    assert len(written) == 1
    work.fits["Direct"] = replace(work.fits["Direct"])
    keeper.tend(2)
    assert len(written) == 2


@pytest.mark.skipif(os.name == "nt", reason="Windows has no modes")
def test_only_its_owner_can_read_saved_work(keeper, work, folder):
    earlier = os.umask(0)
    try:
        keeper.tend(2)
    finally:
        os.umask(earlier)
    modes = {path.name: stat.S_IMODE(path.stat().st_mode) for path in [folder, *folder.rglob("*")]}
    assert modes == {"work": 0o700, work.key: 0o700, "work.areawise": 0o600, "latest.json": 0o600}


@pytest.mark.parametrize(("private", "saves"), [(False, True), (True, False)])
def test_shared_or_with_saving_off_work_stays_in_memory(restart, folder, small, private, saves):
    keeper = restart(saves)
    work = keeper.new(private=private)
    work.use(small, "Grid")
    keeper.tend(2)
    keeper.stop()
    assert not folder.exists()
    assert keeper.recent(private=private) == []
    assert keeper.find(work.key, private=private) is work


def test_a_shared_server_neither_lists_opens_nor_deletes_what_its_owner_saved(keeper, restart, work):
    keeper.tend(2)
    keeper = restart()
    keeper.forget(work.key, private=False)
    assert keeper.recent(private=False) == []
    assert keeper.find(work.key, private=False) is None
    assert [summary.key for summary in keeper.recent(private=True)] == [work.key]


def test_only_the_key_itself_finds_work(keeper, work):
    keeper.tend(2)
    for wrong in ("", None, 7, work.key[:-1], f"./{work.key}", f"{work.key}\n", saved_work.new_key()):
        assert keeper.find(wrong, private=True) is None


def test_abandoned_work_expires_on_time_with_its_jobs_and_memory(keeper, small):
    work = keeper.new(private=False)
    key = work.key
    work.use(replace(small), "Grid")
    study = weakref.ref(work.study)
    job = start_endless_job(work)
    keeper.tend(HOUR - 1)
    keeper.seen(work)
    keeper.tend(HOUR - 1)
    assert not job.cancel.is_set()
    keeper.tend(1)
    assert job.cancel.is_set()
    assert study() is None, "a session that Streamlit has not dropped would hold the data"
    assert keeper.find(key, private=False) is None


def test_a_fit_that_ends_with_no_tab_open_is_saved_and_outlasts_expiry(keeper, work, direct):
    key = work.key
    release = threading.Event()
    work.start("fit", "", lambda **_: release.wait(PATIENCE), lambda work, _: work.keep(direct))
    release.set()
    assert work.jobs["fit"].job.done.wait(PATIENCE)
    keeper.tend(HOUR)
    assert work.is_closed
    assert list(keeper.find(key, private=True).fits) == ["Direct", "Direct (2)"]


def test_forgetting_clears_the_disk_the_memory_and_the_jobs(keeper, work, folder):
    key = work.key
    job = start_endless_job(work)
    keeper.tend(2)
    keeper.forget(key, private=True)
    keeper.tend(2)
    assert list(folder.iterdir()) == []
    assert job.cancel.is_set()
    assert keeper.find(key, private=True) is None


def test_work_unused_for_a_month_is_deleted_and_nothing_else_is(keeper, restart, work, folder, small):
    fresh = keeper.new(private=True)
    fresh.use(small, "Fresh")
    keeper.tend(2)
    (folder / "notes").mkdir()
    long_ago = time.time() - 31 * 24 * HOUR
    for path in [folder / "notes", *(folder / work.key).iterdir()]:
        os.utime(path, (long_ago, long_ago))
    assert [summary.title for summary in keeper.recent(private=True)] == ["Fresh", "Grid"]
    restart().tend(2)
    assert {path.name for path in folder.iterdir()} == {"notes", fresh.key}


def test_work_that_cannot_be_saved_says_so_and_is_held_until_it_can(keeper, work, folder):
    folder.write_text("a file in the folder's place")
    keeper.tend(HOUR)
    assert str(folder) in work.save_failure
    folder.unlink()
    keeper.seen(work)
    keeper.tend(60)
    assert work.save_failure == ""
    assert open_project(folder / work.key / "work.areawise").fits


def test_two_servers_on_one_piece_of_work_do_not_overwrite_each_other(keeper, restart, work, direct):
    keeper.tend(2)
    second = restart()
    second.find(work.key, private=True).keep(direct)
    second.tend(2)
    work.remove("Direct")
    keeper.tend(2)
    assert {summary.contents for summary in keeper.recent(private=True)} == {"y ~ x", "y ~ x · Direct, Direct (2)"}


def test_settings_older_than_the_project_give_way_to_its_own(keeper, restart, work, folder, direct):
    keeper.tend(2)
    latest = folder / work.key / "latest.json"
    older = latest.read_bytes()
    work.keep(direct)
    keeper.tend(2)
    for left_by_a_crash in (older, older[:20]):
        latest.write_bytes(left_by_a_crash)
        assert restart().find(work.key, private=True).view["fit"] == "Direct (2)"


@pytest.mark.parametrize(
    ("name", "value"), [("EXPIRE_HOURS", "soon"), ("EXPIRE_HOURS", "0"), ("EXPIRE_HOURS", "inf"), ("AUTOSAVE", "nay")]
)
def test_a_bad_variable_is_named(monkeypatch, name, value):
    monkeypatch.setenv(f"AREAWISE_{name}", value)
    with pytest.raises(InputError, match=f"AREAWISE_{name}"):
        KeepingRules.from_environment()
