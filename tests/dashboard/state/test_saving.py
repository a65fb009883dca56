"""Saving the workspace as a project, and opening one."""

import pandas as pd
import pytest

import engine
from engine.project.project import Project, open_project, project_bytes
from engine.readers.sources import Upload
from pages.components.state import saving
from pages.components.state.workspace import JobResult
from tests.dashboard.script_runner import App

pytestmark = pytest.mark.slow


def test_a_project_reopens_to_the_same_state(fitted, study):
    table = engine.compare(study, models=["eblup", "mq"])
    fitted.work.comparison = JobResult(study, table)
    fitted.view(fit="EBLUP", indicator="median", palette="purple", count=7, unit="$", area=study.areas[4]).go("Maps")
    other = App().view(source="Saved project")
    other.work.files["project"] = [Upload("saved.areawise", project_bytes(saving.as_project(fitted.work)))]
    other.go("Data").press("Open the project").go("Maps")
    assert (other.text, other.maps) == (fitted.text, fitted.maps)
    pd.testing.assert_frame_equal(other.work.comparison.value, table, check_dtype=False)


def test_a_damaged_project_is_refused_and_the_open_work_is_kept(fitted, study):
    fitted.work.files["project"] = [Upload("cut.areawise", project_bytes(saving.as_project(fitted.work))[:5000])]
    (message,) = fitted.view(source="Saved project").go("Data").press("Open the project").errors
    assert "cut.areawise is damaged" in message
    assert fitted.work.study is study
    assert list(fitted.work.fits) == ["EBLUP", "MQGWR"]


@pytest.mark.parametrize("nonsense", [[[1]], "<b>", -7.5])
def test_nonsense_in_a_saved_view_gives_way_to_defaults(app, study, mqgwr, nonsense):
    names = "fit indicator measure scheme count palette unit area beside term q reach compared session report"
    saved = project_bytes(Project(study, {"MQGWR": mqgwr}, None, dict.fromkeys(names.split(), nonsense)))
    saving.restore(app.work, open_project(Upload("odd.areawise", saved)), "odd.areawise")
    for page in ("Maps", "Surfaces", "Compare"):
        assert app.go(page).maps
