"""Test the models where the truth is known."""

import streamlit as st

from pages.components import shell
from pages.components.panels import simulation
from pages.components.state import actions
from pages.components.widgets import text

work = shell.begin("Simulate")
shell.intro("Simulate", "Draw many samples where the truth is known, and see how close each model comes.")
left, right = st.columns([0.32, 0.68], gap="large")

with left:
    design, options = simulation.choose(work)
    if st.button("Run the simulation", type="primary", width="stretch", disabled=not design or "simulate" in work.jobs):
        assert design is not None
        actions.simulate(design, **options)
        st.rerun()

with right, text.guarded():
    shell.failure(work, "simulate")
    if work.simulation is None:
        simulation.guide()
    else:
        shell.mark_stale(work, work.simulation.study, "This simulation")
        simulation.results(work.simulation.value)
