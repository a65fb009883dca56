"""Take the results away: tables, layers, maps, a report, the commands and the project."""

import streamlit as st

from pages.components import shell
from engine.exporting import reproduce
from engine.exporting.formats import cautions
from engine.models.registry import MODELS
from pages.components.panels import projects, several_outcomes
from pages.components.widgets import downloads, fit_choice, map_settings, text, view_controls

work = shell.begin("Export")
shell.intro("Export", "Take the results with you, or save everything to carry on later.")
shell.need_study(work)
if not work.fits:
    projects.save_button(work)
shell.need_fits(work)
name, fit = fit_choice.choose_fit(work, width=280)
fit_choice.mark_stale(work, fit.study)

GROUPS = (
    (
        "Tables",
        "Every figure, suppressed ones too, with its error, flag and reason. Excel adds the diagnostics and settings.",
        {"CSV": ".csv", "Excel": ".xlsx", "Parquet": ".parquet"},
    ),
    (
        "GIS layers",
        "The same table, joined to the boundaries at full detail.",
        {"GeoPackage": ".gpkg", "GeoJSON": ".geojson"},
    ),
    (
        "Map and report",
        "The map as styled on the Maps page, for print. The report is one file that opens offline.",
        {"PNG": ".png", "PDF": ".pdf", "HTML report": ".html"},
    ),
)

*columns, last = st.columns(4, border=True)
for column, (title, note, files) in zip(columns, GROUPS, strict=True):
    with column:
        text.heading(title, note)
        with st.container(horizontal=True, gap="xsmall"):
            for label, suffix in files.items():
                downloads.estimates_button(work, name, suffix, label)
            if title == "Map and report":
                with st.popover("Wording", icon=":material/edit:"):
                    view_controls.text_input("Title", map_settings.setting_of(fit, "title"), max_chars=140)
                    view_controls.text_input("Source of the data", "credit", max_chars=300)
            if title == "GIS layers" and MODELS[fit.model].offers.local_coefficients:
                downloads.contour_buttons(name, fit)
        possible = [suffix for suffix in files.values() if downloads.can_export(fit, suffix)]
        if len(possible) < len(files):
            st.caption("Layers and maps need boundaries. Add them on the Data page, and fit again.")
        for suffix in possible:
            for line in cautions(fit, suffix):
                st.caption(text.plain(line))
with last:
    projects.save_button(work)

several_outcomes.export(work)

text.heading("Repeat this fit", "Run either one in the folder that holds your files. Both give the same numbers.")
left, right = st.columns(2)
with left, text.errors_shown():
    st.caption("Command line")
    st.code(reproduce.command(fit), "bash", wrap_lines=True)
with right, text.errors_shown():
    st.caption("Python")
    st.code(reproduce.python(fit), "python", wrap_lines=True)
