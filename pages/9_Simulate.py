"""Test the models where the truth is known."""

import streamlit as st

from pages.components import actions, shell, simulating, text

work = shell.begin("Simulate")
shell.intro("Simulate", "Draw many samples where the truth is known, and see how close each model comes.")
left, right = st.columns([0.32, 0.68], gap="large")

with left:
    design, options = simulating.choose(work)
    if st.button("Run the simulation", type="primary", width="stretch", disabled=not design or "simulate" in work.jobs):
        assert design is not None
        actions.simulate(design, **options)
        st.rerun()

with right, text.guarded():
    shell.failure(work, "simulate")
    if work.simulation is None:
        simulating.guide()
    else:
        shell.mark_stale(work, work.simulation.study, "This simulation")
        simulating.results(work.simulation.value)
