"""The Fit page shows the warnings that bear on publishing, with their areas and remedies."""

from dataclasses import replace

import pytest

import engine
from engine.messages import warning
from tests.outputs.make_version2 import clustered_study, event_study, study_of_cells

pytestmark = pytest.mark.slow


def showing(app, fit):
    app.work.use(fit.study, "Simulated")
    app.work.keep(fit)
    return app.go("Fit")


def test_warnings_are_folded_by_their_code_and_mapped_by_their_areas(app):
    messages = (warning("lines_cross", "One"), warning("extrapolated", "Two", ["B"]), warning("unheard_of", "Three"))
    fit = replace(engine.fit(study_of_cells(), "eblup"), messages=messages)
    assert [box.value for box in showing(app, fit).test.warning] == ["Two", "Three"]
    assert "One" in app.text and fit.warnings == ("One", "Two", "Three")
    assert not app.maps and len(app.set("On the map", True).maps) == 1


def test_a_linear_fit_of_a_yes_or_no_is_remedied(app):
    showing(app, engine.fit(event_study(), "mq", indicators=["total"])).press("Fit a binomial model")
    fit = app.work.fits["EBLUP"]
    assert (fit.parameters["family"], fit.indicators) == ("binomial", ["mean", "total"])


@pytest.mark.parametrize(
    ("model", "options", "code", "button", "expected"),
    [
        ("eblup", {}, "informative_weights_ignored", "Refit with weights", {"regression_weights": "on"}),
        ("eblup", {}, "out_of_range", "Refit on the best scale", {"transform": "auto"}),
        ("mq", {"mse": "published"}, "no_error_estimate", "Refit with corrected", {"mse": "corrected"}),
        ("direct", {}, "no_direct_estimate", "Fit a model", {"method": "reml"}),
    ],
)
def test_a_remedy_refits_with_the_other_options_kept(app, model, options, code, button, expected):
    fit = engine.fit(clustered_study(), model, seed=7, **options)
    showing(app, replace(fit, messages=(warning(code, "Text"),))).press(button)
    _, refit = app.work.fits.values()
    assert (expected | {"seed": 7}).items() <= refit.options.items()
