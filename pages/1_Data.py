"""Bring in the data, say which column is which, and see how well the files match."""

import streamlit as st

from pages.components import shell
from engine.examples import EXAMPLES
from pages.components.panels import data_form, data_preview, projects
from pages.components.state import actions
from pages.components.widgets import text, view_controls

work = shell.begin("Data")
shell.intro("Data", "A survey, the population that it was drawn from, and the areas to report on.")
left, right = st.columns([0.47, 0.53], gap="large")
above_preview = right.container(key="data_error", gap="xsmall")

with left, st.container(gap="xsmall"):
    source = view_controls.tabs("source", ["Your files", "Examples", "Saved project"])
    if source == "Your files":
        data_form.show(work, above_preview)
    elif source == "Examples":
        for name, example in EXAMPLES.items():
            with st.container(border=True):
                text.heading(example.title, example.description)
                st.button("Use this example", f"example_{name}", on_click=actions.load_example, args=(name,))
        shell.show_failure(work, "load")
    else:
        projects.open_form(work)

with right, text.errors_shown():
    if work.study is None:
        data_preview.what_is_needed()
    else:
        data_preview.show(work, work.study)
