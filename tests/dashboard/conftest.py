import os

import pandas as pd
import pytest

import engine
from engine.examples import EXAMPLES
from tests.dashboard.browser_driver import BROWSERS, Tab, find_browser, leaves_loopback, serving
from tests.dashboard.script_runner import App


@pytest.fixture(scope="session")
def study():
    return EXAMPLES["simulated"].load()


@pytest.fixture(scope="session")
def mqgwr(study):
    return engine.fit(study, "mqgwr", indicators=["mean", "median"])


@pytest.fixture(scope="session")
def eblup(study):
    return engine.fit(study, "eblup", indicators=["mean", "median"])


@pytest.fixture
def app():
    """A session with no browser, in this process."""
    return App()


@pytest.fixture
def fitted(app, study, eblup, mqgwr):
    app.work.use(study, "Example")
    app.work.keep(eblup)
    app.work.keep(mqgwr)
    return app


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    path = find_browser()
    if path is None:
        stop = pytest.fail if os.environ.get("AREAWISE_REQUIRE_BROWSER") == "1" else pytest.skip
        stop(f"no Chromium on PATH (looked for {', '.join(BROWSERS)})")
    with sync_playwright() as playwright:
        opened = playwright.chromium.launch(executable_path=path)
        yield opened
        opened.close()


@pytest.fixture(scope="module")
def server(browser, mqgwr, tmp_path_factory):
    """It starts after a fit in this process, so that the kernels are compiled once and not twice.

    It saves no work, or each test would be offered that of the others.
    """
    with serving(tmp_path_factory.mktemp("server"), "--no-autosave") as running:
        yield running
        assert "Traceback" not in running.output()


@pytest.fixture
def tabs(browser, server):
    """Opens sessions. In every one, nothing may leave this computer and no script may fail."""
    opened = []

    def new(**keywords):
        opened.append(Tab(browser, server.address, **keywords))
        return opened[-1]

    yield new
    for tab in opened:
        tab.close()
    assert [url for tab in opened for url in tab.requests if leaves_loopback(url)] == []
    assert [error for tab in opened for error in tab.errors] == []


@pytest.fixture(scope="module")
def small(grid):
    """Planar data, with a thin frame so that every model is quick."""
    sample = pd.read_csv(grid / "sample.csv")
    frame = pd.read_csv(grid / "population.csv")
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
