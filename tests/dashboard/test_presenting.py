"""A presentation in Chromium: built on the Present page, and read from its file with no network."""

from dataclasses import replace

import pytest
from playwright.sync_api import expect

from engine.cartography.view import View
from engine.exporting.presentation.content import show
from engine.exporting.presentation.html_file import presentation_html
from engine.exporting.presentation.slides import Slide
from engine.project.project import Project, save_project
from tests.dashboard.browser_driver import until

pytestmark = [pytest.mark.browser, pytest.mark.slow]

MARKUP = "<img src=x.png> </script> costs"


def on_view(page, headline):
    expect(page.locator(".player h1")).to_have_text(headline)
    expect(page.locator(".aw-map")).to_have_attribute("data-state", "drawn")


def add_view(tab):
    on_view(tab.press("Add a view").page, "Mean income in 100 areas")
    return tab.settle()


def zoom_is_kept(tab):
    """The map tells its zoom after one pause, and the player after another. That run would cut a click's run short.

    A browser fires timers in order, so these two end after those, however busy it is.
    """
    tab.page.evaluate("new Promise(done => setTimeout(() => setTimeout(done, 300), 400))")
    return tab.settle()


def scale(page):
    return page.locator(".aw-scale").evaluate("bar => bar.textContent + bar.firstChild.style.width")


def middle(page):
    box = page.locator(".aw-map").bounding_box()
    return box["x"] + 0.53 * box["width"], box["y"] + 0.47 * box["height"]


def mean_of(fit, name):
    return f"${fit.estimates['mean'][fit.study.names.index(name)]:,.0f}"


@pytest.fixture
def reader(browser, study, eblup, tmp_path):
    """Opens an exported file offline. It may ask for nothing but itself, and no script may fail."""
    fit = replace(eblup, study=replace(study, outcome_unit="$"))
    slides = [Slide.of("Fit", fit, View(), headline=words) for words in ("First", MARKUP)]
    path = tmp_path / "views.html"
    path.write_text(presentation_html([show(slide, {"Fit": fit}) for slide in slides]), encoding="utf-8")
    contexts, requests, errors = [], [], []

    def opened(**device):
        contexts.append(browser.new_context(offline=True, **device))
        page = contexts[-1].new_page()
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.goto(path.as_uri())
        on_view(page, "First")
        return page

    yield opened
    for context in contexts:
        context.close()
    assert (requests, errors) == ([path.as_uri()], [])


def test_views_are_built_reordered_kept_and_stepped_through_by_keyboard(tabs, study, eblup, tmp_path):
    save_project(Project(study, {"EBLUP": eblup}), tmp_path / "work.areawise")
    tab = tabs().open_project(tmp_path / "work.areawise").go("Present").type("Headline", "Whole")
    page, keys = tab.page, tab.page.keyboard
    on_view(page, "Whole")
    whole = scale(page)
    add_view(tab).type("Headline", "Close")
    on_view(page, "Close")
    tab.type("Find an area", "wake").press("Zoom in")
    close = until(lambda: scale(page) != whole and scale(page), "the zoom")
    add_view(zoom_is_kept(tab)).choose("Figure", "Median")
    on_view(page, "Median income in 100 areas")
    tab.button("Move up").press("Enter")
    listed = page.locator(".st-key-views button")
    expect(listed).to_have_text(["1. Whole", "2. Median income in 100 areas", "3. Close"])

    tab.reload().press("3. Close")
    on_view(page, "Close")
    expect(page.locator(".card h2")).to_have_text("Wake")
    assert scale(page).split()[0] == close.split()[0] != whole.split()[0]
    tab.button("Full screen").press("Enter")
    page.wait_for_function("document.fullscreenElement")
    page.set_viewport_size({"width": 1600, "height": 900})  # as a real screen does, and the page then runs again
    expect(page.locator(".player")).to_have_css("--height", "740px")
    assert page.evaluate("Boolean(document.fullscreenElement)")
    median = "Median income in 100 areas"
    for key, headline in {
        "Home": "Whole",
        "Space": median,
        "ArrowLeft": "Whole",
        "End": "Close",
        "ArrowUp": median,
    }.items():
        keys.press(key)
        on_view(page, headline)
    keys.press("Escape")
    page.wait_for_function("!document.fullscreenElement")
    expect(tab.field("Figure")).to_have_value("Median")
    expect(tab.field("Headline")).to_have_value("")

    assert tab.download("PDF").path().read_bytes().count(b"/Type /Page ") == 3
    tab.download("HTML").save_as(tmp_path / "handed.html")
    page.goto((tmp_path / "handed.html").as_uri())
    on_view(page, "Whole")
    tab.drawn(5)
    keys.press("End")
    expect(page.locator(".card h2")).to_have_text("Wake")


def test_the_file_has_tooltips_search_and_keys(reader, eblup):
    page = reader()
    page.mouse.move(*middle(page))
    name = page.locator(".aw-tooltip > b").text_content()
    expect(page.locator(".aw-tooltip")).to_contain_text(f"{mean_of(eblup, name)}95% interval: $")
    assert int(page.locator(".aw-picture").get_attribute("data-names")) > 10 and " km" in scale(page)

    page.keyboard.press("/")
    page.keyboard.type("new h")
    expect(page.get_by_role("option")).to_have_text([f"New Hanover{mean_of(eblup, 'New Hanover')}"])
    page.keyboard.press("Enter")
    expect(page.locator(".card b")).to_have_text(mean_of(eblup, "New Hanover"))

    whole = scale(page)
    page.keyboard.press("+")
    assert scale(page) != whole
    page.keyboard.press("ArrowRight")
    on_view(page, MARKUP)
    expect(page.locator(".card")).to_be_hidden()
    assert scale(page) == whole


def test_the_file_works_on_a_phone(reader, eblup):
    page = reader(viewport={"width": 360, "height": 700}, has_touch=True, is_mobile=True)
    screen = page.context.new_cdp_session(page)

    def drag(*fingers):
        """Move each finger from one x to another, over the middle of the map."""
        y = middle(page)[1]
        for step in range(6):
            points = [{"x": start + (end - start) * step / 5, "y": y} for start, end in fingers]
            screen.send(
                "Input.dispatchTouchEvent", {"type": "touchMove" if step else "touchStart", "touchPoints": points}
            )
        page.wait_for_timeout(150)  # a finger that leaves at speed flings the page, and the next tap only stops that
        screen.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})

    assert page.evaluate("[document.documentElement, document.querySelector('.view')].every(e => e.scrollWidth <= 360)")
    page.touchscreen.tap(*middle(page))
    name = page.locator(".card h2").text_content()
    expect(page.locator(".aw-tooltip")).to_be_visible()
    expect(page.locator(".card b")).to_have_text(mean_of(eblup, name))

    drag((280, 80))
    on_view(page, MARKUP)
    whole = scale(page)
    drag((160, 100), (200, 260))
    until(lambda: scale(page) != whole, "a pinch to zoom")
    drag((80, 280))  # the map is zoomed, so this slides it
    on_view(page, MARKUP)
    page.get_by_label("Previous view").tap()
    on_view(page, "First")

    page.get_by_label("Find an area").fill("37183")
    page.get_by_role("option", name="Wake").tap()
    expect(page.locator(".card b")).to_have_text(mean_of(eblup, "Wake"))
    expect(page.locator(".card b")).to_be_in_viewport()
