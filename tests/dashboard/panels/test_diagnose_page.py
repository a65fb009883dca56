"""The Diagnose page gives the engine's verdict."""

from dataclasses import replace

import pytest

import engine
from engine.simulation.experiment import prepare
from pages.components.panels.diagnostics import PANELS, panels_for
from tests.models.area_level.area_studies import Lattice
from tests.models.clustered_studies import two_stage

pytestmark = pytest.mark.slow


def test_diagnose_ends_in_the_verdict_and_fits_the_advised_model(loaded, small):
    checks = engine.diagnose(small)
    loaded.go("Diagnose").press("Run the checks")
    assert f"{checks.results['moran']['statistic']:.2f}" in loaded.text
    for panel in PANELS:
        assert " ".join(checks.verdict) in loaded.view(checks=panel).run().text
    assert [fit.model for fit in loaded.press("Fit the advised model").work.fits.values()] == [checks.advised]


def test_informative_weights_are_shown_and_enter_the_advised_fit(app):
    app.work.use(prepare("informative").draw(0), "Weighted")
    app.go("Diagnose").press("Run the checks")
    assert "Informative, p" in app.view(checks="Design").run().text
    assert [fit.options["regression_weights"] for fit in app.press("Fit the advised model").work.fits.values()] == [
        "on"
    ]


def test_the_design_of_a_clustered_sample_is_shown(app):
    app.work.use(two_stage(), "Clustered")
    design = app.go("Diagnose").press("Run the checks").work.checks.value.results["design"]
    assert (
        f"Intra-cluster correlation  {design['intracluster_correlation']:.2f}" in app.view(checks="Design").run().text
    )


@pytest.mark.parametrize(("polygons", "model"), [(True, "spatial-fh"), (False, "fh")])
def test_direct_estimates_have_their_own_panels(app, polygons, model):
    study = Lattice(side=9, rho=0.9).study()
    study = study if polygons else replace(study, polygons=None)
    app.work.use(study, "Table")
    assert "Are the areas' residuals normal?" in app.go("Diagnose").press("Run the checks").text
    for panel in panels_for(app.work.checks.value, study):
        assert "they need a sample of units" in app.view(checks=panel).run().text and not app.errors
    assert [fit.model for fit in app.press("Fit the advised model").work.fits.values()] == [model]
