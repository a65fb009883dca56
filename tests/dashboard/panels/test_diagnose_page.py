"""The Diagnose page gives the engine's verdict."""

from dataclasses import replace

import pytest

import engine
from engine.models.options import OPTIONS
from engine.simulation.experiment import prepare
from pages.components.panels.diagnostics import panels_for
from pages.components.state.workspace import JobResult
from tests.diagnostics.patterned_studies import unplaced
from tests.diagnostics.test_advice import yes_or_no
from tests.models.area_level.area_studies import Lattice
from tests.models.clustered_studies import two_stage

pytestmark = pytest.mark.slow


def test_diagnose_runs_on_arrival_and_fits_what_choose_for_me_does(loaded, small):
    checks = loaded.go("Diagnose").work.checks.value
    assert loaded.text.index(" ".join(checks.verdict[:2])) < loaded.text.index("Are neighbours alike?")
    for panel in panels_for(checks, small):
        assert " ".join(checks.verdict[2:]) in loaded.view(checks=panel).run().text and not loaded.errors
    assert f"Best power  {checks.results['scale']['power']:.2f}" in loaded.view(checks="Scale").run().text
    assert loaded.work.checks.value is checks
    (fit,) = loaded.press("Fit the advised model").work.fits.values()
    assert fit.estimates.equals(engine.fit(small, "auto", indicators=["mean", "median"]).estimates)


def test_checks_that_failed_are_not_started_again(loaded, monkeypatch):
    calls = []

    def refuse(study, **options):
        calls.append(study)
        raise engine.InputError("No checks today.")

    monkeypatch.setattr(engine, "diagnose", refuse)
    loaded.go("Diagnose").go("Fit").go("Diagnose")
    assert len(calls) == 1 and "No checks today." in loaded.work.errors["diagnose"]


def test_the_fit_page_shows_each_models_own_default_scale_and_starts_on_the_advised_one(loaded, small):
    label = OPTIONS["transform"].label
    assert loaded.go("Fit").set("Model", "auto").widget(label).value == "auto"
    assert loaded.set("Model", "eblup").widget(label).value == "none"
    for model, scale in (("mq", "auto"), ("auto", "none")):
        advice = engine.Checks(results={"advised_options": {"transform": scale}}, tables={}, verdict=(), advised=model)
        loaded.work.checks = JobResult(small, advice)
        loaded.work.form_is_preset = False
        assert (loaded.run().widget("Model").value, loaded.widget(label).value) == (model, scale)


def test_a_yes_or_no_has_its_events_in_place_of_normal_plots(app):
    app.work.use(yes_or_no(), "Yes or no")
    checks = app.go("Diagnose").work.checks.value
    assert not {"Residuals", "Scale"} & set(panels_for(checks, app.work.study))
    assert "Are the fitted proportions right?" in app.view(checks="Events").run().text and not app.errors
    app.work.keep(engine.fit(app.work.study, "eblup"))
    assert "Mean residuals" in app.view(report="Residuals").go("Fit").text and "Normal plot" not in app.text


def test_informative_weights_are_shown_with_their_remedy(app):
    app.work.use(unplaced(prepare("informative").draw(0)), "Weighted")
    assert "set regression_weights to on" in app.go("Diagnose").text
    assert "Informative, p" in app.view(checks="Design").run().text


def test_the_design_of_a_clustered_sample_is_shown(app):
    app.work.use(two_stage(), "Clustered")
    design = app.go("Diagnose").work.checks.value.results["design"]
    assert (
        f"Intra-cluster correlation  {design['intracluster_correlation']:.2f}" in app.view(checks="Design").run().text
    )


@pytest.mark.parametrize(("polygons", "model"), [(True, "spatial-fh"), (False, "fh")])
def test_direct_estimates_have_their_own_panels(app, polygons, model):
    study = Lattice(side=9, rho=0.9).study()
    study = study if polygons else replace(study, polygons=None)
    app.work.use(study, "Table")
    assert "Are the areas' residuals normal?" in app.go("Diagnose").text
    for panel in panels_for(app.work.checks.value, study):
        assert "they need a sample of units" in app.view(checks=panel).run().text and not app.errors
    assert [fit.model for fit in app.press("Fit the advised model").work.fits.values()] == [model]
