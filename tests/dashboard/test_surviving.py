"""In Chromium: work outlasts a reload, a lost connection and a killed server, and users are kept apart."""

import re
import signal
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pandas as pd
import psutil
import pytest
from playwright.sync_api import expect

from engine.models.options import OPTIONS
from engine.project.project import open_project
from pages.components.state.saved_work import recent
from tests.dashboard.browser_driver import PATIENCE, Tab, leaves_loopback, serving, until

pytestmark = [pytest.mark.browser, pytest.mark.slow, pytest.mark.usefixtures("mqgwr")]


def start_a_long_fit(tab):
    tab.see("Fit the model").choose_several(OPTIONS["indicators"].label, "Mean")
    tab.unfold("Advanced options").choose("Error estimate (MSE)", "bootstrap").type("Bootstrap replicates", 100_000)
    return tab.press("Fit the model").see("Refitting on bootstrap replicates")


def is_served(url):
    parts = urlsplit(url)
    with closing(HTTPConnection(parts.netloc, timeout=PATIENCE)) as connection:
        connection.request("GET", parts.path)
        return connection.getresponse().status == 200


def test_on_a_shared_server_a_fit_outlasts_a_reload_and_users_are_kept_apart(browser, tmp_path):
    flags = ("--allow-host", "maps.example,stats.example")
    with serving(tmp_path, *flags, STREAMLIT_SERVER_DISCONNECTED_SESSION_TTL="1") as server:
        ann = Tab(browser, server.address).open("Fit").press("Use the simulated example").see("The models")
        ann.fit("Direct")
        start_a_long_fit(ann.choose("Model", "(MQGWR)"))

        ann.reload().see(re.compile(r"Refitting on bootstrap replicates, about .* left"))
        expect(ann.page).to_have_title("Fit · Areawise")
        expect(ann.unfold("Advanced options").field("Bootstrap replicates")).to_have_value("100000")
        ann.go("Export").page.go_back()
        expect(ann.page).to_have_title("Fit · Areawise")
        ann.page.goto("about:blank")
        ann.page.go_back()
        ann.see("Refitting on bootstrap replicates")

        bob = Tab(browser, server.address).open(urlsplit(ann.page.url).path[1:]).see("Load data first")
        expect(bob.page.locator(".aw-open, .st-key-job_fit")).to_have_count(0)
        ann.press("Cancel").see("Areas estimated")
        bob.go("Areawise").see("A figure for every area")
        expect(bob.button("Continue")).to_have_count(0)
        bob.use_example("berlin").reload()
        expect(bob.page.locator(".aw-open")).to_contain_text("Rental")
        expect(ann.reload().page.locator(".aw-open")).to_contain_text("Simulated")

        key = ann.page.evaluate("sessionStorage.getItem('areawise-work')")
        assert len(key) == 32
        assert not [url for url in ann.requests if key in url]
        assert key not in bob.page.content()
        ann.close()

        map_file = until(lambda: [url for url in bob.requests if "/media/" in url], "a map's file")[-1]
        assert is_served(map_file)
        bob.close()
        until(lambda: not is_served(map_file), "the last closed session to be freed")
    assert not (tmp_path / "saved").exists()
    assert "Traceback" not in server.output()
    assert ann.errors + bob.errors == []


def test_work_outlasts_a_killed_server_however_it_is_started(browser, tmp_path):
    saved = tmp_path / "saved"
    with serving(tmp_path) as first:
        tab = Tab(browser, first.address).open("Fit").press("Use the simulated example").see("The models").fit("EBLUP")
        start_a_long_fit(tab.choose("Model", "(MQGWR)"))
        until(lambda: any(b"Fitting MQGWR" in path.read_bytes() for path in saved.glob("*/latest.json")), "a save")
    (before,) = (open_project(path).fits["EBLUP"] for path in saved.glob("*/work.areawise"))

    with serving(tmp_path, port=urlsplit(first.address).port, by_streamlit=True) as second:
        tab.see("“Fitting MQGWR” had not finished").see("Areas estimated")  # the tab comes back by itself
        table = pd.read_csv(tab.go("Export").download("CSV").path())
        assert table["mean"].tolist() == pytest.approx(before.estimates["mean"].tolist(), rel=1e-9)
        until(lambda: recent(saved)[0].page == "Export", "a save")
        tab.close()

        new = Tab(browser, second.address).open().see(str(saved))
        expect(new.page.get_by_test_id("stSidebar")).to_have_count(0)
        new.button("Continue").click()
        new.see("Save project").reload().see("Save project")
        new.go("Areawise").press("Forget").press("Delete this work")
        expect(new.button("Continue")).to_have_count(0)
        assert list(saved.iterdir()) == []

        start_a_long_fit(new.go("Fit").press("Use the simulated example").choose("Model", "(MQGWR)"))
        listening = {one.laddr.ip for one in second.sockets() if one.status == psutil.CONN_LISTEN}
        second.process.send_signal(signal.SIGTERM)
        second.process.wait(PATIENCE)
        new.close()
    assert len(recent(saved)) == 1
    assert listening == {"127.0.0.1"}
    assert [url for url in tab.requests + new.requests if leaves_loopback(url)] == []
    assert "Traceback" not in second.output()
