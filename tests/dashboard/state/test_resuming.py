"""What a user sees after a reload or a restart. Each ``App`` with a key is a new session of the tab that holds it."""

import sys

import pytest
import streamlit

import engine
from engine.project.project import Project, project_bytes
from engine.readers.sources import Upload
from pages.components.shell import PAGES
from pages.components.state import access
from tests.dashboard.script_runner import App

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def private(monkeypatch):
    monkeypatch.setattr(access, "is_private", lambda: True)


@pytest.fixture
def tab(keeper, small):
    tab = App(key="").go("Data")
    tab.work.use(small, "Grid")
    return tab.go("Fit").set("Model", "direct").press("Fit the model")


def test_a_reload_of_any_page_finds_the_work_and_the_forms(tab):
    for page in PAGES:
        work = tab.go(page).work
        tab = App(key=work.key).go(page)
        assert tab.work is work
        assert not tab.errors
    tab.go("Fit").set("Model", "eblup").set("Caution above", 12.5).go("Export")
    tab = App(key=work.key).go("Export").go("Fit")
    assert (tab.widget("Model").value, tab.widget("Caution above").value) == ("eblup", 12.5)


def test_a_reload_keeps_uploads_and_the_way_to_read_them(keeper, grid):
    tab = App(key="").go("Data").give(sample=grid / "sample.csv").set("Codes for a missing", "-9")
    again = App(key=tab.work.key).go("Data")
    assert "sample.csv" in again.text
    assert again.widget("Codes for a missing").value == "-9"


def test_after_a_restart_the_start_page_offers_the_work_and_can_forget_it(tab, keeper, restart, folder):
    tab.go("Maps")
    keeper.stop()
    restart()
    new = App(key="").go("Areawise")
    assert "y ~ x · Direct" in new.text
    assert str(folder) in new.text
    assert new.press("Continue").work.key == tab.work.key
    assert "Mean y" in new.text
    assert "Grid" not in new.go("Areawise").press("Delete this work").text
    assert "is gone" not in new.text
    assert list(folder.iterdir()) == []


def test_turning_to_other_work_carries_no_control_over(tab, keeper, small):
    other = keeper.new(private=True)
    other.use(small, "Other")
    other.keep(engine.fit(small, "direct", cv_limits=(0.3, 0.4)))
    other.page = "Maps"
    keeper.tend(2)
    tab.go("Maps").set("Caution above", 5.0).go("Areawise")
    tab.test.button(f"continue_{other.key}").click()
    assert tab.run().work is other
    assert tuple(other.fits["Direct"].options["cv_limits"]) == (0.3, 0.4)


def test_a_tab_whose_work_has_expired_is_told_why(restart, small):
    keeper = restart(saves=False)
    tab = App(key="").go("Data")
    tab.key = tab.work.key
    tab.work.use(small, "Grid")
    keeper.tend(3600)
    assert "no tab has shown the work for 1 h" in tab.go("Fit").text
    assert tab.work.key != tab.key


def test_damaged_work_is_reported_and_left_alone(tab, keeper, restart, folder):
    keeper.stop()
    (folder / tab.work.key / "work.areawise").write_bytes(b"cut")
    restart()
    again = App(key=tab.work.key).go("Fit")
    assert "could not be opened" in again.text
    assert again.work.key != tab.work.key


def test_opening_a_project_leaves_the_earlier_work_among_the_recent(tab, keeper, small):
    tab.work.files["project"] = [Upload("other.areawise", project_bytes(Project(small)))]
    tab.view(source="Saved project").go("Data").press("Open the project")
    keeper.tend(2)
    offered = {summary.title: summary.contents for summary in keeper.recent(private=True)}
    assert offered == {"Grid": "y ~ x · Direct", "other.areawise": "y ~ x"}


def test_a_map_is_drawn_even_if_streamlit_moves_its_internals(tab, monkeypatch):
    assert "data:application/json;base64" not in tab.go("Maps").maps[0]
    monkeypatch.setattr(streamlit, "runtime", None)
    monkeypatch.delattr(sys.modules["streamlit.runtime.scriptrunner"], "get_script_run_ctx")
    assert "data:application/json;base64" in tab.go("Maps").maps[0]
