import io
import os
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect, sync_playwright

from engine.cartography.view import View
from engine.exporting.formats import export_bytes
from tests.cartography.chosen_figures import with_flags
from tests.exporting.awkward_survey import AWKWARD

pytestmark = pytest.mark.slow

VIEW = View(title="<i>Title</i> {{ 6*7 }}", unit="<u>")
ON_THE_SCREEN = """({ map }, row) => {
    const [x, y] = map.layers[0].shapes.anchors.slice(2 * row)
    return { x: map.view.screenX(x), y: map.view.screenY(y) }
}"""


@pytest.fixture(scope="module")
def limited(fit):
    """The same fit with limits that suppress its two least precise means."""
    cv = fit.estimates["mean_cv"].sort_values().to_numpy()
    return replace(fit, warnings=("<img src=x>",)).with_limits(cv[5], cv[-3])


@pytest.fixture(scope="module")
def report(limited, checks):
    return export_bytes(limited, ".html", checks=checks, view=VIEW).decode()


@pytest.fixture(scope="module")
def page(report, tmp_path_factory):
    """The report in a browser with no network. Any request or script error fails the tests."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        (pytest.fail if os.environ.get("AREAWISE_REQUIRE_BROWSER") else pytest.skip)("Chromium is not on PATH")
    path = tmp_path_factory.mktemp("report") / "report.html"
    path.write_text(report, "utf-8")
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=chromium) as browser:
        page, faults = browser.new_context(offline=True).new_page(), []
        page.on("pageerror", faults.append)
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("request", lambda request: request.url != path.as_uri() and faults.append(request.url))
        page.goto(path.as_uri())
        yield page
    assert faults == []


def test_nothing_in_the_report_is_remote(report):
    assert not re.search("https?://", report)
    assert not re.search(r"<(script|img|iframe)[^>]*\ssrc=", report)


def test_the_same_fit_gives_the_same_report(report, limited, checks):
    assert export_bytes(limited, ".html", checks=checks, view=VIEW).decode() == report


@pytest.mark.browser
def test_every_map_draws_offline(page, checks):
    expect(page.locator('.aw-map[data-state="drawn"]')).to_have_count(5)
    for figure in page.locator("figure").all():
        pixels = np.asarray(Image.open(io.BytesIO(figure.locator(".map").screenshot())).convert("RGB"))
        shown = {f"#{bytes(colour).hex()}" for colour in np.unique(pixels[::3, ::3].reshape(-1, 3), axis=0)}
        assert len(shown & set(re.findall(r"#\w{6}", figure.locator(".legend").inner_html()))) >= 2
        expect(figure.locator(".aw-scale")).to_contain_text("km")
    expect(page.locator("figure").nth(3)).to_contain_text("Level at typical covariates")
    expect(page.locator("figure").nth(4)).to_contain_text("differs from the global slope")
    assert checks.verdict[0] in page.locator("#diagnostics").inner_text()


@pytest.mark.browser
def test_users_text_stays_text(page, fit):
    assert page.title() == page.locator("h1").inner_text() == VIEW.title
    assert "<img src=x>" in page.locator("#notes").inner_text()
    assert set(AWKWARD) <= set(page.locator("details[open] td:first-child").all_inner_texts())
    first = page.locator(".map").first
    for code in AWKWARD:
        first.hover(position=first.evaluate(ON_THE_SCREEN, fit.study.areas.index(code)))
        expect(first.locator(".aw-tooltip b")).to_have_text(code)
    assert page.locator("u, img, h1 i").count() == 0


@pytest.mark.browser
def test_the_table_sorts_and_withholds_suppressed_figures(page, limited):
    table = limited.estimates
    released = table[table["mean_flag"] != "suppress"].sort_values("mean")
    page.locator("details[open]").get_by_role("button", name="Estimate").click()
    rows = [row.split("\t") for row in page.locator("details[open] tbody tr").all_inner_texts()]
    assert [row[0] for row in rows[:10]] == released["area"].tolist()
    assert [row[3:5] for row in rows[10:]] == [["–", ""]] * 2
    page.get_by_label("Find an area").fill("völk")
    assert page.locator("details[open] tbody tr:visible").count() == 1
    page.get_by_label("Find an area").fill("")


@pytest.mark.browser
def test_a_long_table_shows_its_first_rows_and_a_search_reaches_the_rest(page, fit, monkeypatch):
    monkeypatch.setattr("engine.exporting.report._MOST_ROWS_SHOWN", 5)
    with page.context.new_page() as other:
        other.set_content(export_bytes(fit, ".html").decode())
        names = other.locator("details[open] tbody tr:visible td:first-child")
        ranked = fit.estimates.sort_values("mean")["area"].tolist()
        assert names.all_inner_texts() == ranked[::-1][:5]
        other.locator("details[open]").get_by_role("button", name="Estimate").click()
        assert names.all_inner_texts() == ranked[:5]
        other.get_by_label("Find an area").fill(ranked[6])
        assert ranked[6] in names.all_inner_texts()


def test_the_table_and_the_tooltips_give_the_reason_for_a_flag(fit):
    flagged = with_flags(fit, [("suppress", "wildly extrapolated")] + [("publish", "")] * 11)
    flagged = replace(flagged, estimates=flagged.estimates.assign(persons=1234.0))
    report = export_bytes(flagged, ".html").decode()
    assert re.search(r'>suppress</span></td>\s*<td class="small">wildly extrapolated<', report)
    assert "10 sampled. Flagged suppress: wildly extrapolated" in report
    assert ">Persons<" in report and ">1,234<" in report
