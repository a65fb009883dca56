"""Saved views, what they may say, and the two files that are made of them."""

import io
import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.text import Text
from PIL import Image

import engine
from engine.cartography.figure import figure_bytes
from engine.cartography.layers import measures
from engine.cartography.palettes import rgba
from engine.cartography.shapes import shapes
from engine.cartography.view import View
from engine.errors import InputError
from engine.exporting.presentation.content import show
from engine.exporting.presentation.html_file import presentation_html
from engine.exporting.presentation.pdf import page_figure, presentation_pdf
from engine.exporting.presentation.slides import Slide
from engine.project.project import Project, open_project, project_bytes
from engine.readers.sources import Upload
from tests.cartography.chosen_figures import fit_with_figures, squares
from tests.exporting.awkward_survey import AWKWARD

HIDDEN = [2, 7]


def shown(fit, view=None, **rest):
    return show(Slide.of("Fit", fit, view or View(), **rest), {"Fit": fit})


def with_secrets(fit, values, reason):
    """The same fit, but that two areas have these figures and are suppressed."""
    table = fit.estimates.copy()
    values = np.array(values)
    for column, factor in {"": 1, "_rmse": 0.4, "_lower": 0.2, "_upper": 1.8, "_cv": 1e-3}.items():
        table.loc[HIDDEN, f"mean{column}"] = factor * values
    table.loc[HIDDEN, ["mean_flag", "mean_reason"]] = "suppress", reason
    table.loc[HIDDEN, "theta"] = values / 1000
    coefficients = fit.area_coefficients.copy()
    coefficients.loc[HIDDEN, "size"] = values
    return replace(fit, estimates=table, area_coefficients=coefficients)


def data_of(html):
    return json.loads(re.search(r'id="views">(.*?)</script>', html, re.DOTALL)[1])


def texts_of(view):
    return [text.get_text() for text in page_figure(view, "1 / 1").findobj(Text)]


def test_a_view_is_read_back_as_it_was_written(fit):
    view = View("median", "exceedance", "custom", breaks=(0.1, 0.9), above=35.0, palette="purple", unit="€")
    slide = Slide.of("Fit", fit, view, headline="East", area="007", zoom=(15.0, 47.0, 15.2, 47.1))
    assert Slide.read(json.loads(json.dumps(slide.record()))) == slide


@pytest.mark.parametrize(
    "damage",
    [{"fit": 1}, {"view": []}, {"view": {"count": 99}}, {"area": 7}, {"zoom": [1, 2, 0, 3]}, {"zoom": [0, 0, 1, "x"]}],
)
def test_a_damaged_view_is_refused(fit, damage):
    with pytest.raises(InputError):
        Slide.read(Slide.of("Fit", fit, View()).record() | damage)


def test_a_view_is_shown_only_with_the_figures_that_it_was_saved_with(fit, study):
    slide = Slide.of("Fit", fit, View())
    reopened = open_project(Upload("p.areawise", project_bytes(Project(study, {"Fit": fit})))).fits
    other = engine.fit(study, "direct")
    assert slide.find_fit(reopened) == "Fit"
    assert slide.find_fit({"Fit": other, "Same again": fit}) == "Same again"
    for changed in (other, fit.with_limits(1e-4, 2e-4)):
        with pytest.raises(InputError, match="of Fit have changed"):
            show(slide, {"Fit": changed})
    with pytest.raises(InputError, match="Fit, has been removed"):
        show(slide, {"Other": other})


def test_the_figures_are_those_of_the_fit_in_the_studys_words(fit, study):
    fit = replace(fit, study=replace(study, outcome_label="Farm income", outcome_unit="€"))
    table = fit.estimates
    view = shown(fit, area="007")
    row = table.iloc[study.areas.index("007")]
    rank = (table["mean"] >= row["mean"]).sum()
    expected = {
        "Mean farm income": f"€{row['mean']:.1f}",
        "95% interval": f"€{row['mean_lower']:.1f} to €{row['mean_upper']:.1f}",
        "Rank, highest first": f"{rank} of 12",
        "Sample size": "10",
    }
    data = data_of(presentation_html([view]))
    (slide,) = data["slides"]
    facts = {label: texts[slide["row"]] for label, texts in data["records"][slide["content"]]["facts"]}
    assert expected.items() <= facts.items()
    assert slide["headline"] == "Mean farm income in 12 areas"
    printed = texts_of(view)
    assert {slide["headline"], *expected, *expected.values(), *view.content.drawing.legend.classes.ticks} <= set(
        printed
    )
    assert {"D9", "5 km"} <= set(printed)
    assert "estimates from a sample" in " ".join(printed) and "Source: it's $urvey.csv" in " ".join(printed)


@pytest.mark.slow
@pytest.mark.parametrize("has_map", [True, False])
def test_no_suppressed_figure_reaches_either_file(fit, study, has_map):
    """Other suppressed figures give the very same files, so no class, colour, rank or sentence depends on them."""
    fit = fit if has_map else replace(fit, study=replace(study, polygons=None))
    maps = [View(measure=name, withhold=False, scheme="equal") for name in (measures(fit) if has_map else ["estimate"])]
    files = []
    for values, reason in (((987.6, 543.2), "wildly extrapolated"), ((0.0, 31.4), "an estimate of 0 has no CV")):
        secret = with_secrets(fit, values, reason)
        views = [shown(secret, view, area=study.areas[HIDDEN[0]]) for view in maps]
        files.append((presentation_html(views), presentation_pdf(views[:2])))
        printed = " ".join(text for text in texts_of(views[0]))
        for output in (files[-1][0], printed):
            assert not re.search(r"987\.6|543\.2|395\.0|197\.5|1,777|wildly|no CV", output)
            assert "Suppressed" in output and "2 are suppressed" in output
    assert files[0] == files[1]
    assert "987.6" in presentation_html([shown(replace(fit, estimates=_released(fit)))])


def _released(fit):
    return with_secrets(fit, (987.6, 543.2), "").estimates.assign(mean_flag="publish")


def test_a_fit_with_no_usable_figure_shows_none(fit):
    view = shown(fit.with_limits(1e-6, 2e-6))
    assert set(view.content.facts["Mean income"]) == {"Suppressed"}
    assert view.content.drawing.legend.classes is None


def test_a_headline_may_not_quote_a_suppressed_figure(fit):
    secret = with_secrets(fit, (987.6, 543.2), "")
    with pytest.raises(InputError, match=r"987\.6, which is a suppressed figure"):
        shown(secret, headline="It reaches $987.6.")
    usable = f"The top 10 of 2024 reach {fit.estimates['mean'][0]:.1f}"
    assert shown(secret, headline=usable).headline == usable


@pytest.mark.slow
def test_no_unit_reaches_the_file(fit, study):
    sample = replace(study.sample, y=study.sample.y[::-1] + 1, coords=study.sample.coords + 5)
    frame = replace(study.frame, coords=study.frame.coords + 5)
    other = replace(fit, study=replace(study, sample=sample, frame=frame), units=None)
    assert presentation_html([shown(other)]) == presentation_html([shown(fit)])


def test_users_text_stays_text_and_nothing_is_fetched(fit):
    words = "</title></script><!--<img src=x>{{ 7*7 }}"
    html = presentation_html([shown(fit, View(unit="<u>", credit=words), headline=words)])
    data = data_of(html)
    assert data["slides"][0]["headline"] == words and set(AWKWARD) <= set(data["records"][0]["names"])
    assert not re.search("<img|<u>|<b>x|<!--", html) and html.count("</script>") == 2
    assert "<u>" not in data["records"][1]["legend"]
    assert not re.search(r"https?:|url\(|@import", html)


def test_views_share_their_boundaries_and_their_map(fit):
    first = shown(fit)
    data = data_of(presentation_html([first, first._replace(row=3), shown(fit, View("median"))]))
    assert [(slide["places"], slide["content"]) for slide in data["slides"]] == [(0, 1), (0, 1), (0, 2)]


@pytest.mark.slow
@pytest.mark.parametrize("crs", ["own", None])
def test_a_printed_zoom_holds_its_own_areas(fit, study, crs):
    study = study if crs else replace(study, crs=None)
    fit = replace(fit, study=study)
    square = study.polygons.iloc[study.areas.index("D9")].buffer(-500, join_style="mitre")
    zoom = tuple(shapes(study).to_screen(square.bounds).ravel())
    names = {"D6", "D7", "D9", "D11", "007"}
    assert names <= set(texts_of(shown(fit)))
    assert names & set(texts_of(shown(fit, zoom=zoom))) == {"D9"}
    assert shown(fit, zoom=(-60.0, 10.0, -59.0, 11.0)).zoom is None


@pytest.mark.slow
def test_the_pdf_has_a_vector_page_for_each_view(fit):
    long = "W" * 140
    pdf = presentation_pdf([shown(fit, headline=long, area=AWKWARD[2]), shown(fit, View(measure="surface:size"))])
    assert len(re.findall(rb"/Type /Page\b", pdf)) == 2
    assert b"/MediaBox [ 0 0 842 595 ]" in pdf and b"/FontFile2" in pdf and b"/Subtype /Image" not in pdf


@pytest.mark.slow
def test_thousands_of_printed_areas_keep_their_colours():
    fit = fit_with_figures(np.repeat([10.0, 20.0], 1600), polygons=squares(3200, 64), unsampled=range(0, 3200, 50))
    view = shown(fit)
    pixels = np.asarray(Image.open(io.BytesIO(figure_bytes(page_figure(view, "1 / 1"), ".png"))).convert("RGB"))
    low, high = (
        np.nonzero((pixels == rgba(colour)[:3]).all(axis=2)) for colour in view.content.drawing.legend.classes.colours
    )
    assert len(low[0]) == pytest.approx(len(high[0]), rel=0.02) and len(low[0]) > 0.15 * pixels[..., 0].size
    assert low[0].mean() > high[0].mean()  # the low figures lie in the south


@pytest.mark.slow
@pytest.mark.parametrize("version", [1, 2])
def test_every_kind_of_saved_study_can_be_presented(version):
    fits = open_project(Path(__file__).parents[1] / "outputs" / f"version{version}.areawise").fits
    for fit in fits.values():
        views = [shown(fit, View(name), area=fit.study.areas[0]) for name in fit.indicators]
        data = data_of(presentation_html(views))
        for name, slide in zip(fit.indicators, data["slides"], strict=True):
            _, figures = data["records"][slide["content"]]["facts"][0]
            has_figure = [any(map(str.isdigit, text)) for text in figures]
            assert has_figure == (fit.estimates[f"{name}_flag"] != "suppress").tolist()
        assert views[0].headline in " ".join(texts_of(views[0]))
