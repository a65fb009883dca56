"""The pages run in this process with no browser, which is quick enough to try every model and every bad input."""

import html
import re
from unittest.mock import patch

import streamlit as st
from streamlit.testing.v1 import AppTest

from engine.home import dashboard_folder
from engine.readers.sources import Upload
from pages.components.shell import PAGES
from pages.components.state.workspace import Workspace
from pages.components.widgets import tab_memory
from pages.components.widgets.canvas_map import COMPONENT
from tests.dashboard.browser_driver import PATIENCE


def unmarked(markdown):
    return re.sub(r"\\(.)", r"\1", markdown).replace("\u2060", "")


def _is_warm_up_notice(element):
    """It goes when a background thread ends, so two runs of one page can differ by it."""
    return element.proto.body.startswith('<div class="aw-warming"')


class App:
    """One session. Given the key that its tab holds, it gets its work from the keeper, as a browser's session does."""

    def __init__(self, key=None):
        st.set_option("client.showErrorDetails", "full")
        self.test = AppTest.from_file(str(dashboard_folder() / "app.py"), default_timeout=PATIENCE)
        self.key = key
        if key is None:
            self.test.session_state["workspace"] = Workspace()

    @property
    def work(self):
        return self.test.session_state["workspace"]

    def go(self, page):
        self.test.switch_page(PAGES[page])
        return self.run()

    def run(self):
        """Run the page, and again when its jobs have ended."""
        with patch.object(tab_memory, "ask", lambda: self.key):
            self.test.run()
        while self.work.jobs:
            assert all(job.done.wait(PATIENCE) for job, _ in self.work.jobs.values())
            self.test.run()
        assert not self.test.exception, self.test.exception[0].stack_trace
        assert not any("did not expect" in message for message in self.errors), self.errors
        return self

    def view(self, **choices):
        self.work.view.update(choices)
        return self

    def give(self, **files):
        """Upload a path, or a list of them, for each role."""
        for role, given in files.items():
            paths = given if isinstance(given, list) else [given]
            self.work.files[role] = [Upload(path.name, path.read_bytes()) for path in paths]
        return self.go("Data")

    def widget(self, label):
        kinds = (
            "selectbox",
            "multiselect",
            "number_input",
            "text_input",
            "checkbox",
            "toggle",
            "select_slider",
            "button",
        )
        found = [one for kind in kinds for one in getattr(self.test, kind) if one.label.startswith(label)]
        assert found, f"the page has no {label!r}"
        return min(found, key=lambda one: len(one.label))

    def set(self, label, value):
        self.widget(label).set_value(value)
        return self.run()

    def press(self, label):
        assert not self.widget(label).disabled
        self.widget(label).click()
        return self.run()

    @property
    def errors(self):
        return [unmarked(alert.value) for alert in self.test.error]

    @property
    def html(self):
        return " ".join(element.proto.body for element in self.test.get("html") if not _is_warm_up_notice(element))

    @property
    def text(self):
        kinds = ("markdown", "caption", "info", "warning", "error")
        marked = [unmarked(element.value) for kind in kinds for element in getattr(self.test, kind)]
        return " ".join([*marked, html.unescape(re.sub(r"<[^>]*>", " ", self.html))])

    @property
    def maps(self):
        components = [element.proto for element in self.test.get("bidi_component")]
        return [one.json for one in components if one.component_name == COMPONENT]
