from dataclasses import replace

import geopandas as gpd
import numpy as np
import pytest

from engine import InputError
from engine.cartography.classes import classify
from engine.cartography.findings import findings, headline, source_line
from engine.cartography.layers import difference, layer, shared_reasons
from engine.cartography.legend import legend_html
from engine.cartography.painting import CLUSTER_COLOURS, paint, paint_groups
from engine.cartography.palettes import PALETTES, rgba
from tests.cartography.chosen_figures import fit_with_figures, squares, with_flags


@pytest.fixture(scope="module")
def fit():
    """A1 needs caution, A2 is suppressed, A3 has no sample and A4 has no figure."""
    spare = gpd.GeoSeries(squares(8)[7:], index=["empty"])
    values, cv = [10, 20, 900, 40, np.nan, 60, 70], [0.01, 0.2, 0.5, 0.1, 0.1, 0.1, 0.01]
    return fit_with_figures(values, cv, unsampled=(3,), spare_polygons=spare)


def appearances(painting):
    marks = [{name for name, where in painting.textures.items() if where[k]} for k in range(len(painting.fills))]
    return [(tuple(fill), frozenset(mark)) for fill, mark in zip(painting.fills.tolist(), marks, strict=True)]


def test_each_area_has_its_status(fit):
    assert layer(fit).status.tolist() == ["ok", "ok", "suppressed", "unsampled", "missing", "ok", "ok"]


@pytest.mark.parametrize("palette", PALETTES)
def test_unsampled_suppressed_and_missing_areas_look_like_no_class(fit, palette):
    classes = classify(layer(fit), palette=palette)
    suppressed, unsampled, missing, *_, spare = appearances(paint(layer(fit), classes))[2:]
    plain = {(rgba(colour), frozenset()) for colour in classes.colours}
    assert len({suppressed, unsampled, missing} - plain) == 3
    assert spare == missing
    assert unsampled[0] == rgba(classes.colours[classes.index(40)])


def test_a_suppressed_figure_shows_nowhere_unless_asked_for(fit):
    painting = paint(layer(fit))
    assert painting.texts[2] == "Suppressed"
    assert max(painting.legend.classes.breaks) <= 70
    assert "900" not in " ".join(findings(fit))
    assert paint(layer(fit, withhold=False)).texts[2] == "900"
    assert paint(layer(fit, measure="cv")).texts[2] == "50.0%"


def test_the_reliability_view_dots_only_doubtful_figures(fit):
    plain, both = paint(layer(fit)), paint(layer(fit), reliability=True)
    dotted = [k for k, (_, marks) in enumerate(appearances(both)) if marks & {"dots", "dots-light"}]
    assert dotted == [1]
    assert np.array_equal(plain.fills, both.fills)
    assert "Use with caution: CV above 16.5%" in [key.label for key in both.legend.keys]


def test_error_measures(fit):
    assert layer(fit, measure="rmse").values[:3] == pytest.approx([0.1, 4, 450])
    assert layer(fit, measure="width").values[:3] == pytest.approx([0.4, 16, 1800])


def test_no_sample_is_not_a_low_sample_size(fit):
    assert paint(layer(fit, measure="n")).texts[2:4] == ("1", "No sample")


def test_a_difference_matches_areas_by_code():
    first = fit_with_figures([10, 20, 30, 40], areas=("a", "b", "c", "d"))
    second = fit_with_figures([31, 15, 7], [0.1, 0.1, 0.9], areas=("c", "b", "a"))
    gap = difference(layer(first), layer(second))
    np.testing.assert_array_equal(gap.values, [np.nan, 5, -1, np.nan])
    assert gap.status.tolist() == ["suppressed", "ok", "ok", "missing"]


def test_a_poverty_rate_is_a_percentage_with_its_line():
    shown = layer(fit_with_figures([0.123, 0.3], indicator="poverty_rate"), "poverty_rate", unit="€")
    assert (shown.format(shown.values[0]), shown.caption) == ("12.3%", "Share of units with income below €12,500")


def test_what_the_fit_lacks_is_refused(fit):
    with pytest.raises(InputError, match="no 'gini'"):
        layer(fit, "gini")
    with pytest.raises(InputError, match="no measure 'theta'"):
        layer(fit, measure="theta")


def test_the_legend_escapes_a_users_text(fit):
    html = legend_html(paint(layer(fit, unit="<b>x</b>")).legend)
    assert "<b>" not in html and "&lt;b&gt;x" in html


def test_groups_are_painted_by_label(fit):
    painting = paint_groups(fit.study, ["low-low", None, "island", *["high-high"] * 4], CLUSTER_COLOURS, "Clusters")
    assert tuple(painting.fills[0]) == rgba(CLUSTER_COLOURS["low-low"])
    assert [key.label for key in painting.legend.keys] == ["High-high", "Low-low", "No figure"]


def test_findings_state_the_figures(fit):
    assert findings(fit, unit="$") == [
        "Among the areas with a usable figure, mean income is highest in A6, at $70 (95% interval $69 to $71), "
        "and lowest in A0, at $10 ($10 to $10).",
        "The middle usable figure is $40. By their 95% intervals, 2 areas are clearly above that and 2 clearly below.",
        "Of 6 figures, 4 can be published; 1 needs caution (CV above 16.5%) and 1 is suppressed (CV above 33.3%).",
        "1 area has no sample, so its figure rests on the model alone. 1 area has no figure.",
    ]


def test_findings_quote_nothing_when_all_is_suppressed():
    assert findings(fit_with_figures([1, 2], 0.9))[0] == "No area has a figure that is reliable enough to quote."


def test_the_source_line_names_the_file_but_not_its_folder():
    line = source_line(fit_with_figures([1, 2], source={"sample": "private/survey.csv"}))
    assert line.startswith("Source: survey.csv. EBLUP estimates for income ~ 1, from 2 sampled units.")
    assert source_line(fit_with_figures([1, 2], source={"example": "simulated"})).startswith("Source: Simulated data.")


def test_a_figure_with_a_small_cv_is_withheld_for_its_own_reason():
    flags = [("publish", ""), ("caution", "fit did not converge"), ("suppress", "outside the possible range")]
    fit = with_flags(fit_with_figures([10, 20, -5], cv=0.01), flags)
    labels = [key.label for key in paint(layer(fit), reliability=True).legend.keys]
    assert labels[1:] == ["Use with caution: fit did not converge", "Suppressed: outside the possible range"]
    assert findings(fit)[-1] == (
        "Of 3 figures, 1 can be published; 1 needs caution (fit did not converge) and 1 is suppressed (outside the "
        "possible range)."
    )


def test_a_legend_gives_all_the_reasons_or_none():
    def label(*reasons):
        fit = with_flags(fit_with_figures(range(len(reasons))), [("suppress", reason) for reason in reasons])
        return paint(layer(fit)).legend.keys[0].label

    assert label("wildly extrapolated", "CV above 33.3%") == "Suppressed: CV above 33.3%, or wildly extrapolated"
    many = ("wildly extrapolated", "CV above 33.3%", "direct from fewer than 3 units", "outside the possible range")
    assert label(*many) == "Suppressed"


def test_figures_for_persons_say_so():
    def for_persons(indicator):
        fit = fit_with_figures([0.1, 0.3], indicator=indicator)
        sample = replace(fit.study.sample, persons=np.array([2.0, 3.0]))
        return replace(fit, study=replace(fit.study, sample=sample))

    assert headline(for_persons("mean")) == "Mean income per person in 2 areas"
    assert findings(for_persons("mean"))[0].startswith("Mean income per person is highest")
    assert layer(for_persons("total"), "total").title == "Total income of all persons"
    assert layer(for_persons("poverty_rate"), "poverty_rate").caption.startswith("Share of persons with income")


def test_a_reason_that_covers_another_stands_alone():
    assert shared_reasons(["CV above 16.5%; extrapolated", "extrapolated"]) == "extrapolated"
    assert shared_reasons(["extrapolated", "CV above 16.5%"]) == "CV above 16.5%, or extrapolated"
    assert shared_reasons(["extrapolated", ""]) == ""
