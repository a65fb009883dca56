"""Building a presentation, and what becomes of it when the work changes."""

import json

import pytest

import engine
from engine.project.project import open_project, project_bytes
from engine.readers.sources import Upload
from pages.components.state import saving
from pages.components.state.saved_work import SavedWork, new_key
from pages.components.widgets.player import COMPONENT
from tests.dashboard.script_runner import App

pytestmark = pytest.mark.slow


def slides(app):
    (player,) = (one.proto for one in app.test.get("bidi_component") if one.proto.component_name == COMPONENT)
    return json.loads(player.json)["slides"]


def headlines(app):
    return [slide["headline"] for slide in slides(app)]


def can_export(app):
    (state,) = {not button.proto.disabled for button in app.test.get("download_button")}
    return state


def test_the_first_view_follows_the_maps_page_until_it_is_saved(fitted, study):
    assert headlines(fitted.go("Present")) == ["Mean income in 100 areas"] and can_export(fitted)
    fitted.view(indicator="median", area=study.areas[4]).run().press("Save this view")
    fitted.view(indicator="mean", measure="cv", area=None).run().press("Add from Maps")
    assert [(slide["headline"], slide["row"]) for slide in slides(fitted)] == [
        ("Median income in 100 areas", 4),
        ("CV of mean income", None),
    ]


def test_views_are_edited_moved_removed_and_saved_with_the_work(fitted, tmp_path):
    fitted.go("Present").set("Headline", "First").press("Add a view").set("Figure", "median").set("Fit", "EBLUP")
    fitted.press("Add a view").set("Map of", "exceedance").set("Value to exceed", 50_000.0).press("Move up")
    fitted.set("Unit of the outcome", "€")
    assert headlines(fitted) == ["First", "Chance that median income is above €50,000", "Median income in 100 areas"]
    assert {record["view"]["unit"] for record in fitted.work.view["slides"]} == {"€"}

    reopened, restarted = App(), App()
    saving.restore(reopened.work, open_project(Upload("p", project_bytes(saving.as_project(fitted.work)))), "p")
    saved = SavedWork(tmp_path, new_key())
    saved.save(fitted.work)
    saved.load_into(restarted.work)
    assert slides(reopened.go("Present")) == slides(restarted.go("Present")) == slides(fitted)
    assert headlines(fitted.press("Remove")) == ["First", "Median income in 100 areas"]


def test_a_view_whose_figures_are_gone_shows_no_others_until_it_is_told_to(fitted, eblup, study):
    fitted.go("Present").set("Headline", "Richest")
    fitted.work.remove("MQGWR")
    assert "MQGWR, has been removed" in fitted.run().text and not can_export(fitted)
    fitted.work.fits["MQGWR"] = eblup
    assert "of MQGWR have changed" in fitted.run().text and not can_export(fitted)
    assert "content" not in slides(fitted)[0]
    assert headlines(fitted.press("Use this fit")) == ["Richest"] and can_export(fitted)


def test_mended_views_keep_their_value_to_exceed_and_unit_only_for_the_same_outcome(fitted, mqgwr, small):
    fitted.go("Present").set("Unit of the outcome", "€").press("Add a view").set("Map of", "exceedance")
    before = headlines(fitted.set("Value to exceed", 50_000.0))
    fitted.work.fits["MQGWR"] = mqgwr.with_limits(0.02, 0.03)
    assert headlines(fitted.run().press("Use this fit")) == before

    fitted.work.use(small, "Grid")
    fitted.work.fits["MQGWR"] = engine.fit(small, "direct")
    first, second = headlines(fitted.run().press("Use this fit"))
    assert first == "Mean y in 30 areas" and "€" not in second and "50,000" not in second


def test_a_headline_that_quotes_a_suppressed_figure_holds_the_files_back(fitted, mqgwr):
    fit = fitted.work.fits["MQGWR"] = mqgwr.with_limits(0.02, 0.03)
    secret = fit.estimates.query("mean_flag == 'suppress'")["mean"].iloc[0]
    fitted.go("Present").set("Headline", f"Only {secret:,.0f} here")
    assert "suppressed figure" in slides(fitted)[0]["problem"] and not can_export(fitted)
    assert can_export(fitted.set("Headline", "Low here"))


@pytest.mark.parametrize("nonsense", [7, [{"fit": "MQGWR"}]])
def test_an_unreadable_view_is_reported(fitted, nonsense):
    assert "1 saved view that could not be read" in fitted.view(slides=nonsense, slide=[]).go("Present").text


def test_the_export_page_words_the_printed_map_and_the_first_view(fitted):
    fitted.go("Export").set("Title", "Incomes").set("Source of the data", "Our survey")
    fitted.go("Present").press("Save this view")
    (record,) = fitted.work.view["slides"]
    assert (record["headline"], record["view"]["credit"]) == ("Incomes", "Our survey")
