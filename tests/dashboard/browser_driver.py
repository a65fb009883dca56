"""A real dashboard process, and a browser tab that uses it as a person would. Benchmarks use it too."""
# mypy: ignore-errors

import io
import os
import re
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from urllib.parse import urlsplit

import numpy as np
import psutil
from PIL import Image
from playwright.sync_api import expect
from streamlit.proto.BackMsg_pb2 import BackMsg
from streamlit.proto.ForwardMsg_pb2 import ForwardMsg

from engine.home import dashboard_folder

PATIENCE = 240
"""Seconds. A busy machine that is compiling the kernels needs minutes; no test waits longer than it must."""

BROWSERS = ("chromium", "chromium-browser", "google-chrome", "chrome")
_COMMAND = "import sys; from engine.cli import main; sys.exit(main())"

expect.set_options(timeout=1000 * PATIENCE)


def find_browser():
    return next(filter(None, map(shutil.which, BROWSERS)), None)


def until(condition, what, seconds=PATIENCE):
    """The first true value of ``condition()``."""
    deadline = time.monotonic() + seconds
    while True:
        value = condition()
        if value:
            return value
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)


def spare_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Server:
    def __init__(self, process, address, log):
        self.process = process
        self.address = address
        self.log = log

    def output(self):
        return self.log.read_text(encoding="utf-8", errors="replace")

    def sockets(self):
        return psutil.Process(self.process.pid).net_connections("inet")


@contextmanager
def serving(folder, *flags, port=None, by_streamlit=False, **environment):
    """The dashboard, started in a folder as a user would start it, and killed at the end. Work goes in ``saved``."""
    port = port or spare_port()
    command = ["-c", _COMMAND, "--no-browser", "--port", str(port)]
    if by_streamlit:
        command = ["-m", "streamlit", "run", dashboard_folder() / "app.py", "--server.headless=true"]
        command.append(f"--server.port={port}")
    log = folder / "server.log"
    with log.open("wb") as output:
        process = subprocess.Popen(
            [sys.executable, *command, *flags],
            cwd=folder,
            env=os.environ | {"AREAWISE_WORK_FOLDER": str(folder / "saved"), "PYTHONUNBUFFERED": "1"} | environment,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
        )
    server = Server(process, f"http://127.0.0.1:{port}", log)
    try:
        until(lambda: server.address in server.output() or process.poll() is not None, "the server to start")
        assert process.poll() is None, server.output()
        yield server
    finally:
        process.kill()
        process.wait()


class PageRuns:
    """Whether the server has run the page for the user's last action.

    The page looks idle until that run starts, and Streamlit forgets a click if the next action comes sooner.
    """

    _LONGEST_WAIT = 10
    """Seconds. A request to a server that has gone, or to a part of the page that has, gets no answer."""

    def __init__(self):
        self._asked_at = -np.inf

    def listen(self, connection):
        connection.on("framesent", self._sent)
        connection.on("framereceived", self._received)

    def _sent(self, frame):
        message = BackMsg.FromString(frame)
        if message.HasField("rerun_script") and not message.rerun_script.is_auto_rerun:
            self._asked_at = time.monotonic()

    def _received(self, frame):
        message = ForwardMsg.FromString(frame)
        if message.HasField("script_finished") and message.script_finished != ForwardMsg.FINISHED_EARLY_FOR_RERUN:
            self._asked_at = -np.inf

    def are_answered(self):
        return time.monotonic() > self._asked_at + self._LONGEST_WAIT


class Tab:
    """One user's session. Each action returns when the page has caught up with it."""

    def __init__(self, browser, address, size=(1366, 768), scheme="light"):
        self.address = address
        self.requests = []
        self.errors = []
        self.context = browser.new_context(viewport={"width": size[0], "height": size[1]}, color_scheme=scheme)
        self.context.set_default_timeout(1000 * PATIENCE)
        self.context.route(leaves_loopback, lambda route: route.abort())
        self.context.on("request", lambda request: self.requests.append(request.url))
        self.page = self.context.new_page()
        self.page.on("websocket", lambda opened: self.requests.append(opened.url))
        self.runs = PageRuns()
        self.page.on("websocket", self.runs.listen)
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))

    def close(self):
        self.context.close()

    def open(self, path=""):
        self.page.goto(f"{self.address}/{path}")
        return self._arrived()

    def reload(self):
        self.page.reload()
        return self._arrived()

    def _arrived(self):
        self.page.locator(".st-key-steps").or_(self.page.get_by_test_id("stException")).first.wait_for()
        return self.settle()

    def settle(self):
        self.page.wait_for_timeout(10)  # the browser sends a click on its next tick
        while not self.runs.are_answered():
            self.page.wait_for_timeout(10)
        self.page.wait_for_function(
            """() => document.querySelector('[data-test-script-state="notRunning"]')
                && !document.querySelector('[data-stale="true"], [data-testid="stSkeleton"]')"""
        )
        assert not self.page.get_by_test_id("stException").count(), "the page raised an exception"
        return self

    def warmed_up(self):
        expect(self.page.locator(".aw-warming")).to_have_count(0)
        return self.settle()

    def go(self, name):
        self.page.locator(".st-key-steps").get_by_role("link", name=name, exact=True).click()
        self.page.locator(f".st-key-step_{name}_open").wait_for()
        return self.settle()

    def see(self, words):
        expect(self.page.get_by_text(words).locator("visible=true").first).to_be_visible()
        return self.settle()

    def button(self, name):
        return self.page.get_by_role("button", name=re.compile(rf"(^|\s){re.escape(name)}($|[\s:])")).locator(
            "visible=true"
        )

    def press(self, name):
        self.button(name).first.click()
        return self.settle()

    def switch(self, name):
        """Open one of a row of tabs."""
        option = self.page.get_by_role("radio", name=name, exact=True)
        option.click()
        expect(option).to_be_checked()
        return self.settle()

    def unfold(self, name):
        self.page.locator("summary").filter(has_text=name).click()
        return self.settle()

    def field(self, label):
        return self.page.get_by_label(label, exact=True).and_(self.page.locator("input")).locator("visible=true")

    def choose(self, label, option):
        box = self.field(label)
        box.click()
        box.fill(option)
        self.page.get_by_role("option", name=option).first.click()
        return self.settle()

    def choose_several(self, label, *options):
        """Make these the only choices of a box that takes several."""
        box = self.page.get_by_test_id("stMultiSelect").filter(has_text=label)
        clear = box.get_by_role("button", name="Clear all")
        if clear.count():
            clear.click()
            expect(clear).to_have_count(0)
        for option in options:
            self.settle()
            box.locator("input").click()
            box.locator("input").fill(option)
            self.page.get_by_role("option", name=option, exact=True).click()
            self.page.keyboard.press("Tab")
            expect(box).to_contain_text(option)
        return self.settle()

    def type(self, label, value):
        self.field(label).fill(str(value))
        self.field(label).press("Enter")
        return self.settle()

    def upload(self, role, *paths):
        self.page.locator(f".st-key-file_{role} input[type=file]").set_input_files(paths)
        expect(self.page.locator(f".st-key-file_{role} .aw-file")).to_contain_text(paths[-1].name)
        return self.settle()

    def download(self, name):
        self.button(name).first.wait_for()
        self.warmed_up()  # the page runs once more when the kernels are ready, and that renews its buttons
        with self.page.expect_download() as started:
            self.button(name).first.click()
        return started.value

    def use_example(self, name="simulated"):
        self.go("Data").switch("Examples")
        self.page.locator(f".st-key-example_{name} button").click()
        return self.see(
            "Loaded: " + {"simulated": "Simulated", "clustered": "Simulated clustered", "berlin": "Rental"}[name]
        )

    def open_project(self, path):
        self.open("Data").switch("Saved project").upload("project", path)
        return self.press("Open the project").see("Loaded:")

    def click_area(self, across=0.53, down=0.47):
        """Click near the middle of the map, and return the name that its tooltip and the search box then agree on."""
        tooltip = self.page.locator(".aw-tooltip > b")
        search = self.field("Find an area")
        box = self.map().bounding_box()
        x = box["x"] + across * box["width"]
        y = box["y"] + down * box["height"]

        def pointed():
            self.page.mouse.move(x + 1, y)
            self.page.mouse.move(x, y)
            return tooltip.is_visible() and tooltip.text_content()

        name = until(pointed, "a tooltip")
        self.page.mouse.click(x, y)
        expect(search).to_have_value(name)
        self.settle()
        return name

    def fit(self, acronym, name=None):
        self.go("Fit").choose("Model", f"({acronym})").press("Fit the model")
        expect(self.field("Fit")).to_have_value(name or acronym)
        return self.settle()

    def map(self, place=0):
        return self.page.locator(".aw-map").nth(place)

    def map_ready(self, place=0):
        expect(self.settle().map(place)).to_have_attribute("data-state", "drawn")
        return self

    def pixels(self, place=0):
        return np.asarray(Image.open(io.BytesIO(self.map(place).screenshot())).convert("RGB"), int)

    def legend_colours(self):
        cells = self.page.locator(".legend div[title]")
        styles = cells.evaluate_all("cells => cells.map(cell => getComputedStyle(cell).backgroundColor)")
        return [tuple(map(int, re.findall(r"\d+", style)[:3])) for style in styles]

    def drawn(self, least=3, place=0):
        """Wait until the map shows at least this many of its legend's colours, and return those that it shows."""

        def shown():
            pixels = self.pixels(place)
            found = [c for c in self.legend_colours() if (np.abs(pixels - c).max(axis=2) <= 2).sum() > 40]
            return found if len(found) >= least else None

        return until(shown, "the map to be drawn in its legend's colours")


def leaves_loopback(url):
    parts = urlsplit(url)
    return parts.scheme not in ("data", "blob", "file") and parts.hostname != "127.0.0.1"
