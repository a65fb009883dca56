"""The Diagnose page gives the engine's verdict."""

import pytest

import engine
from pages.components.panels.diagnostics import PANELS

pytestmark = pytest.mark.slow


def test_diagnose_ends_in_the_verdict_and_fits_the_advised_model(loaded, small):
    checks = engine.diagnose(small)
    loaded.go("Diagnose").press("Run the checks")
    assert f"{checks.results['moran']['statistic']:.2f}" in loaded.text
    for panel in PANELS:
        assert " ".join(checks.verdict) in loaded.view(checks=panel).run().text
    assert [fit.model for fit in loaded.press("Fit the advised model").work.fits.values()] == [checks.advised]
