"""The controls of a map change the map, and never the estimates."""

import numpy as np
import pytest

import engine
from engine.cartography.layers import measures
from engine.cartography.legend import Key
from pages.components.panels.fit_comparison import shared_keys

pytestmark = pytest.mark.slow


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


def test_maps_on_one_legend_have_one_key_for_caution():
    white = (255, 255, 255, 255)
    unsampled = Key("No sample", white, "hatch")
    far, wide = (Key(f"Use with caution: {why}", white, "dots") for why in ("extrapolated", "CV above 16.5%"))
    assert shared_keys([far, unsampled, far]) == (far, unsampled)
    assert shared_keys([far, unsampled, wide, unsampled]) == (Key("Use with caution", white, "dots"), unsampled)
