"""The pages give the engine's numbers, for every model and option, and say what to do when they cannot."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import engine
from engine.cartography.layers import measures
from engine.models.options import OPTIONS
from engine.models.table import MODELS
from engine.readers.sources import Upload
from pages.components.panels.diagnostics import PANELS
from pages.components.state.workspace import MOST_FITS, Outcome
from tests.dashboard.script_runner import App

RESULT_PAGES = ("Maps", "Surfaces", "Compare", "Present", "Export")


@pytest.fixture(scope="module")
def small(grid):
    """Planar data, with a thin frame so that every model is quick."""
    sample, frame = pd.read_csv(grid / "sample.csv"), pd.read_csv(grid / "population.csv")
    frame = frame[frame["unit_id"].isin(sample["unit_id"]) | (frame.index % 12 == 0)]
    return engine.load_study(
        sample,
        population=frame,
        areas=grid / "areas.geojson",
        formula="y ~ x",
        area="area",
        coords=("lon", "lat"),
        crs="planar",
    )


@pytest.fixture
def loaded(app, small):
    app.work.use(small, "Grid")
    return app


def test_a_page_opened_too_early_says_what_to_do_first(app, small):
    for page in ("Diagnose", "Fit", *RESULT_PAGES):
        assert "Load data first" in app.go(page).text
    app.work.use(small, "Grid")
    for page in RESULT_PAGES:
        assert "Fit a model first" in app.go(page).text


@pytest.mark.parametrize("model", MODELS)
def test_every_model_offers_all_its_options_and_gives_pythons_numbers(loaded, small, model):
    loaded.go("Fit").set("Model", model)
    for name in set(MODELS[model].options) - {"threshold", "replicates", "cv_limits"}:
        loaded.widget(OPTIONS[name].label)
    (fit,) = loaded.view(report="Model").press("Fit the model").work.fits.values()
    expected = engine.fit(small, fit.model, indicators=["mean", "median"])
    pd.testing.assert_frame_equal(fit.estimates, expected.estimates)


def test_chosen_options_reach_the_fit(loaded, small):
    loaded.go("Fit").set("Figures to estimate", ["total", "poverty_rate"]).set("Error estimate", "bootstrap")
    chosen = {"threshold": 3.0, "replicates": 4, "seed": 5, "benchmark": "all", "bandwidth": 200.0, "adaptive": True}
    chosen |= {"kernel": "bisquare", "huber": 2.0, "guard": False}
    for name, value in chosen.items():
        loaded.widget(OPTIONS[name].label).set_value(value)
    loaded.set("Quantile grid", "0.1, 0.5, 0.9").set("Caution above", 5.0).press("Fit the model")
    chosen |= {"grid": (0.1, 0.5, 0.9), "cv_limits": (0.05, 0.333), "mse": "bootstrap"}
    expected = engine.fit(small, "mqgwr", indicators=["total", "poverty_rate"], **chosen)
    assert loaded.work.fits["MQGWR"].options == expected.options
    assert loaded.go("Surfaces").set("Reach", 0.5).maps
    loaded.view(indicator="poverty_rate", measure="exceedance").go("Maps").set("Value to exceed", 25.0)
    assert "Chance that poverty rate is above 25%" in loaded.text


def test_an_option_that_cannot_apply_is_refused_with_the_reason(loaded):
    (message,) = loaded.go("Fit").set("Figures to estimate", ["poverty_gap"]).press("Fit the model").errors
    assert "poverty line" in message
    loaded.set("Figures to estimate", ["mean"]).set("Quantile grid", "low, high").press("Fit the model")
    assert any("not a list of numbers" in message for message in loaded.errors)
    assert not loaded.work.fits


def test_a_model_that_needs_polygons_says_so_and_the_rest_works_without_them(app, small):
    app.work.use(replace(small, polygons=None), "No polygons")
    assert app.go("Fit").set("Model", "seblup").widget("Fit the model").disabled
    assert "polygons" in app.text
    app.set("Model", "mqgwr").press("Fit the model")
    assert "no boundaries" in app.go("Maps").text
    assert app.go("Surfaces").maps
    for page in ("Data", "Compare", "Present", "Export"):
        assert not app.go(page).errors


def test_diagnose_ends_in_the_verdict_and_fits_the_advised_model(loaded, small):
    checks = engine.diagnose(small)
    loaded.go("Diagnose").press("Run the checks")
    assert f"{checks.results['moran']['statistic']:.2f}" in loaded.text
    for panel in PANELS:
        assert " ".join(checks.verdict) in loaded.view(checks=panel).run().text
    assert [fit.model for fit in loaded.press("Fit the advised model").work.fits.values()] == [checks.advised]


def test_restyling_and_sliders_never_refit(fitted, mqgwr, monkeypatch):
    monkeypatch.setattr(engine, "fit", lambda *_, **__: pytest.fail("a map was refitted"), raising=False)
    drawn = [fitted.view(measure=measure).go("Maps").maps[0] for measure in measures(mqgwr)]
    fitted.view(measure="estimate")
    styles = [
        {"scheme": "equal"},
        {"palette": "viridis"},
        {"count": 9},
        {"scheme": "custom", "breaks:mean:estimate": "45000, 50000"},
    ]
    drawn += [fitted.view(**style).run().maps[0] for style in styles]
    drawn += [fitted.go("Surfaces").maps[0], fitted.set("Quantile", 0.9).maps[0], fitted.set("Reach", 2.0).maps[0]]
    drawn += fitted.view(surface_form="By area").run().maps
    assert len(set(drawn)) == len(drawn)
    assert fitted.work.fits["MQGWR"] is mqgwr


def test_a_street_map_is_named_only_when_asked_for_and_never_for_planar_data(fitted, small):
    assert "https:" not in fitted.go("Maps").maps[0]
    assert "https:" in fitted.set("Street map", True).maps[0]
    fitted.work.keep(engine.fit(small, "direct"))
    assert "https:" not in fitted.run().maps[0]


def test_bad_class_limits_are_explained_and_the_map_stays(fitted):
    fitted.view(scheme="custom").go("Maps")
    assert "rising order" in fitted.set("Class limits", "5, 3").errors[0]
    assert "thousands" in fitted.set("Class limits", "45,000, 50,000").errors[0]
    assert fitted.maps


def test_release_limits_reflag_the_kept_fit(fitted, mqgwr):
    cv = mqgwr.estimates["mean_cv"]
    low, high = (round(100 * cv.quantile(share), 2) for share in (0.3, 0.8))
    fitted.view(reliability=True).go("Maps").set("Caution above", low).set("Suppress above", high)
    expected = np.select([cv > high / 100, cv > low / 100], ["suppress", "caution"], "publish")
    assert fitted.work.fits["MQGWR"].estimates["mean_flag"].tolist() == expected.tolist()
    assert "Suppressed" in fitted.text
    assert "Use with caution" in fitted.text
    assert fitted.set("Caution above", 90.0).errors


def test_the_checks_of_a_fit(fitted, mqgwr):
    from engine.diagnostics.agreement import against_direct

    assert f"{against_direct(mqgwr)['gain']:.2f} times" in fitted.view(report="Against the survey").go("Fit").text
    assert "640 residuals" in fitted.view(report="Residuals").run().text
    gains = fitted.view(comparison="Gain in precision").go("Compare").test.dataframe[0].value
    assert gains.set_index("fit").loc["MQGWR", "gain"] == against_direct(mqgwr)["gain"]


def test_other_data_mark_older_results_as_stale(fitted, study, small):
    fitted.work.checks = Outcome(study, engine.diagnose(study, bandwidth=5e4))
    assert "Stale" not in fitted.go("Maps").text
    fitted.work.use(small, "Grid")
    for page in ("Diagnose", "Fit", "Maps", "Surfaces", "Present", "Export"):
        assert "Stale" in fitted.go(page).text
    assert "Stale" not in fitted.go("Fit").press("Fit the model").text
    assert "MQGWR (stale)" in fitted.widget("Fit").options


def test_other_boundaries_get_their_own_fit_and_nothing_goes_stale(loaded, small):
    import geopandas as gpd
    import shapely

    west, south, east, north = small.polygons.total_bounds
    middle = (west + east) / 2
    halves = [shapely.box(west, south, middle, north), shapely.box(middle, south, east, north)]
    layer = gpd.GeoDataFrame({"half": ["West", "East"]}, geometry=halves).to_json().encode()
    loaded.go("Fit").press("Fit the model").work.files["other"] = [Upload("halves.geojson", layer)]
    loaded.run().set("Column that names them", "half").press("Fit to the other boundaries")
    sizes = loaded.work.fits["MQGWR, other boundaries"].estimates.set_index("area")["N"]
    in_west = int((small.frame.coords[:, 0] < middle).sum())
    assert sizes.to_dict() == {"West": in_west, "East": len(small.frame.X) - in_west}
    assert "Stale" not in loaded.go("Maps").text


def test_a_session_keeps_a_bounded_number_of_fits(fitted, eblup):
    while len(fitted.work.fits) < MOST_FITS:
        fitted.work.keep(eblup)
    assert "Remove one" in fitted.go("Fit").set("Model", "direct").press("Fit the model").errors[0]
    assert "Direct" in fitted.press("Remove").press("Fit the model").work.fits


@pytest.mark.parametrize("population", ["A paper's design", "My data"])
def test_a_simulation_gives_pythons_scores(loaded, small, population):
    loaded.view(population=population).go("Simulate").set("Models", ["eblup", "mq"]).set("Samples", 3)
    loaded.set("Leave out one area in", 5).press("Run the simulation")
    design = small if population == "My data" else "mqgwr-stationary"
    expected = engine.simulate(design, models=["eblup", "mq"], replicates=3, skip_every=5)
    assert loaded.test.dataframe[0].value["rmse"].tolist() == expected.summary["rmse"].tolist()


def test_sessions_share_nothing(fitted):
    fitted.go("Maps")
    other = App()
    del other.test.session_state["workspace"]
    assert "Load data first" in other.go("Maps").text
    assert "Example" not in other.text
