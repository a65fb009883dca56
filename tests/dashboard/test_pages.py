"""What holds on every page: it says what it lacks, and marks results from earlier data."""

from dataclasses import replace

import pytest

import engine
from pages.components.state.workspace import JobResult

RESULT_PAGES = ("Maps", "Surfaces", "Compare", "Present", "Export")


def test_a_page_opened_too_early_says_what_to_do_first(app, small):
    for page in ("Diagnose", "Fit", *RESULT_PAGES):
        assert "Load data first" in app.go(page).text
    app.work.use(small, "Grid")
    for page in RESULT_PAGES:
        assert "Fit a model first" in app.go(page).text


@pytest.mark.slow
def test_a_model_that_needs_polygons_says_so_and_the_rest_works_without_them(app, small):
    app.work.use(replace(small, polygons=None), "No polygons")
    assert app.go("Fit").set("Model", "seblup").widget("Fit the model").disabled
    assert "polygons" in app.text
    app.set("Model", "mqgwr").press("Fit the model")
    assert "no boundaries" in app.go("Maps").text
    assert app.go("Surfaces").maps
    for page in ("Data", "Compare", "Present", "Export"):
        assert not app.go(page).errors


@pytest.mark.slow
def test_other_data_mark_older_results_as_stale(fitted, study, small):
    fitted.work.checks = JobResult(study, engine.diagnose(study, bandwidth=5e4))
    assert "Stale" not in fitted.go("Maps").text
    fitted.work.use(small, "Grid")
    for page in ("Fit", "Maps", "Surfaces", "Present", "Export"):
        assert "Stale" in fitted.go(page).text
    assert "Stale" not in fitted.go("Diagnose").text and fitted.work.checks.study is small
    assert "Stale" not in fitted.go("Fit").press("Fit the model").text
    assert "MQGWR (stale)" in fitted.widget("Fit").options
