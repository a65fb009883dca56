import os
import re
import shutil
from dataclasses import replace

import pytest
from playwright.sync_api import sync_playwright

from engine.cartography.view import View
from engine.exporting.formats import export_bytes
from tests.cartography.chosen_figures import with_flags
from tests.exporting.awkward_survey import AWKWARD

pytestmark = pytest.mark.slow

VIEW = View(title="<i>Title</i> {{ 6*7 }}", unit="<u>")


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
    assert set(re.findall(r"https?://[^\s\"')]+", report)) == {"http://www.w3.org/2000/svg"}
    assert not re.search(r"<(script|img|iframe)[^>]*\ssrc=", report)


def test_the_same_fit_gives_the_same_report(report, limited, checks):
    assert export_bytes(limited, ".html", checks=checks, view=VIEW).decode() == report


@pytest.mark.browser
def test_every_map_draws_offline(page, checks):
    maps = page.locator(".map").all()
    assert [one.locator("path.leaflet-interactive").count() for one in maps] == [13, 13, 13, 0, 0]
    assert all(one.locator(".level").count() and one.locator("path").count() > 4 for one in maps[3:])
    assert checks.verdict[0] in page.locator("#diagnostics").inner_text()


@pytest.mark.browser
def test_users_text_stays_text(page, fit):
    assert page.title() == page.locator("h1").inner_text() == VIEW.title
    assert "<img src=x>" in page.locator("#notes").inner_text()
    assert set(AWKWARD) <= set(page.locator("details[open] td:first-child").all_inner_texts())
    spare = len(fit.study.spare_polygons)  # they are drawn first
    for code in AWKWARD:
        page.locator(".map").first.locator("path.leaflet-interactive").nth(spare + fit.study.areas.index(code)).hover()
        assert page.locator(".leaflet-tooltip b").last.inner_text() == code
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


def test_the_table_and_the_tooltips_give_the_reason_for_a_flag(fit):
    flagged = with_flags(fit, [("suppress", "wildly extrapolated")] + [("publish", "")] * 11)
    flagged = replace(flagged, estimates=flagged.estimates.assign(persons=1234.0))
    report = export_bytes(flagged, ".html").decode()
    assert re.search(r'>suppress</span></td>\s*<td class="small">wildly extrapolated<', report)
    assert "10 sampled. Flagged suppress: wildly extrapolated" in report
    assert ">Persons<" in report and ">1,234<" in report
