"""The Fit page gives the engine's numbers, for every model and option, and says what to do when it cannot."""

import geopandas as gpd
import pandas as pd
import pytest
import shapely

import engine
from engine.diagnostics.agreement import against_direct
from engine.models.options import OPTIONS
from engine.readers.sources import Upload
from engine.selection.choices import MODEL_CHOICES

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("model", MODEL_CHOICES)
def test_every_model_offers_all_its_options_and_gives_pythons_numbers(loaded, small, model):
    loaded.go("Fit").set("Model", model)
    indicators = ["mean", "median"] if MODEL_CHOICES[model].offers.distributions else ["mean"]
    loaded.set("Figures to estimate", indicators)
    for name in set(MODEL_CHOICES[model].options) - {"threshold", "replicates", "cv_limits"}:
        loaded.widget(OPTIONS[name].label)
    (fit,) = loaded.view(report="Model").press("Fit the model").work.fits.values()
    expected = engine.fit(small, fit.model, indicators=indicators)
    pd.testing.assert_frame_equal(fit.estimates, expected.estimates)


def test_coefficients_say_when_they_are_not_on_the_outcomes_scale(loaded, small):
    loaded.work.keep(engine.fit(small, "eblup", transform="log-shift"))
    assert "whole region, on the transformed scale" in loaded.view(report="Model").go("Fit").text


def test_chosen_options_reach_the_fit(loaded, small):
    loaded.go("Fit").set("Model", "mqgwr").set("Figures to estimate", ["total", "poverty_rate"]).set(
        "Error estimate", "bootstrap"
    )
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
    (message,) = (
        loaded.go("Fit").set("Model", "mqgwr").set("Figures to estimate", ["poverty_gap"]).press("Fit the model").errors
    )
    assert "poverty line" in message
    loaded.set("Figures to estimate", ["mean"]).set("Quantile grid", "low, high").press("Fit the model")
    assert any("not a list of numbers" in message for message in loaded.errors)
    assert not loaded.work.fits


def test_the_checks_of_a_fit(fitted, mqgwr):
    assert f"{against_direct(mqgwr)['gain']:.2f} times" in fitted.view(report="Against the survey").go("Fit").text
    assert "640 residuals" in fitted.view(report="Residuals").run().text
    gains = fitted.view(comparison="Gain in precision").go("Compare").test.dataframe[0].value
    assert gains.set_index("fit").loc["MQGWR", "gain"] == against_direct(mqgwr)["gain"]


def test_other_boundaries_get_their_own_fit_and_nothing_goes_stale(loaded, small):
    west, south, east, north = small.polygons.total_bounds
    middle = (west + east) / 2
    halves = [shapely.box(west, south, middle, north), shapely.box(middle, south, east, north)]
    layer = gpd.GeoDataFrame({"half": ["West", "East"]}, geometry=halves).to_json().encode()
    loaded.go("Fit").set("Model", "mqgwr").press("Fit the model").work.files["other"] = [
        Upload("halves.geojson", layer)
    ]
    loaded.run().set("Code in the boundaries", ["half"]).press("Fit to the other boundaries")
    sizes = loaded.work.fits["MQGWR, other boundaries"].estimates.set_index("area")["N"]
    in_west = int((small.frame.coords[:, 0] < middle).sum())
    assert sizes.to_dict() == {"West": in_west, "East": len(small.frame.X) - in_west}
    assert "Stale" not in loaded.go("Maps").text


def test_one_button_fits_what_auto_chooses(loaded):
    assert loaded.go("Fit").widget("Model").value == "auto"


@pytest.mark.slow
def test_the_gaussian_process_says_what_varies_and_has_surfaces(loaded):
    assert "The level" in loaded.view(report="Model").go("Fit").set("Model", "gp").press("Fit the model").text
    assert loaded.go("Surfaces").maps and "What varies" in loaded.text and not loaded.errors
