"""What every page starts with: its style, the row of steps, running jobs, and what must be done first."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from html import escape
from typing import TYPE_CHECKING, Any, NoReturn

import streamlit as st

from engine.selection.choices import MODEL_CHOICES
from pages.components.state import actions, fit_presets, map_files, startup
from pages.components.state.workspace import Workspace, workspace
from pages.components.widgets import page_style, progress, resuming, screen, tab_memory, text

if TYPE_CHECKING:
    from engine.data.study import Study


_STEPS = ("Data", "Diagnose", "Fit", "Maps", "Surfaces", "Compare", "Present", "Export", "Simulate")
PAGES = {"Areawise": "app.py"} | {name: f"pages/{place}_{name}.py" for place, name in enumerate(_STEPS, 1)}


def begin(page: str) -> Workspace:
    """Set a page up. Each page calls this itself, so a link straight to it works on a fresh server."""
    page_style.configure(page if page == "Areawise" else f"{page} · Areawise")
    startup.begin()
    work = resuming.own_workspace()
    map_files.renew(page)
    news = _collect_jobs(work, page)
    progress.watch(work, PAGES[page])
    page_style.add_style_sheet()
    _row_of_steps(work, page)
    for message in news:
        st.toast(text.plain(message))
    _say_what_is_not_kept(work)
    if page != "Areawise":
        work.page = page
        startup.first_page_drawn.set()
    return work


def _collect_jobs(work: Workspace, page: str) -> list[str]:
    """File the results of ended jobs and return the news, with a pointer to any failure that another page shows."""
    news = work.collect()
    failures, work.new_failures = work.new_failures, set()
    pages_with_failures = {_page_of_job(kind) for kind in failures}
    for other_page in pages_with_failures - {page}:
        news.append(f"A job stopped. The {other_page} page says why.")
    return news


def _say_what_is_not_kept(work: Workspace) -> None:
    if not work.is_empty():
        work.notice = ""
    if work.notice:
        st.info(text.plain(work.notice), icon=":material/history:")
    if work.save_failure:
        text.cautions([f"{work.save_failure} Until it can be, save a project on the Export page."])


def _page_of_job(kind: str) -> str:
    """The Data page starts three kinds of job. Every other kind is named after its page."""
    return "Data" if kind in ("load", "project", "suggest") else kind.title()


def _row_of_steps(work: Workspace, page: str) -> None:
    with st.container(key="steps", horizontal=True, vertical_alignment="center", gap="xxsmall"):
        for name, script in PAGES.items():
            key = f"step_{name}_open" if name == page else f"step_{name}"
            with st.container(key=key, width="content"):
                st.page_link(script, label=name)
        if work.study is not None:
            st.html(f'<div class="aw-open">{escape(work.title)} · {escape(work.study.formula)}</div>')
        screen.measure()
        tab_memory.tell("" if work.is_empty() else work.key)


def intro(title: str, lead: str) -> None:
    st.html(f'<div class="aw-intro"><h1>{escape(title)}</h1><p>{escape(lead)}</p></div>')


def show_failure(work: Workspace, kind: str) -> None:
    if kind in work.errors:
        text.error(work.errors[kind])


def next_page_button(page: str, label: str, before_leaving: Callable[[], None] | None = None) -> None:
    if st.button(label, type="primary", icon=":material/arrow_forward:", icon_position="right"):
        if before_leaving is not None:
            before_leaving()
        st.switch_page(PAGES[page])


def stop_and_point_to(message: str, page: str, label: str) -> NoReturn:
    """End a page that was opened too early, with the way to what it needs."""
    st.info(message, icon=":material/info:")
    next_page_button(page, label)
    st.stop()


def need_study(work: Workspace) -> Study:
    if work.study is not None:
        return work.study
    show_failure(work, "load")
    st.info("Load data first: upload your files on the Data page, or pick an example.", icon=":material/info:")
    with st.container(horizontal=True):
        next_page_button("Data", "Go to Data")
        st.button("Use the simulated example", on_click=actions.load_example, args=(startup.START_EXAMPLE,))
    st.stop()


def need_fits(work: Workspace) -> None:
    """End the page here unless a model has been fitted."""
    need_study(work)
    if work.fits:
        return
    if "fit" in work.jobs:
        stop_and_point_to("A model is being fitted. Its results will appear here.", "Fit", "Go to Fit")
    stop_and_point_to("Fit a model first. This page shows its results.", "Fit", "Go to Fit")


def fit_button(study: Study, model: str, label: str, options: Mapping[str, Any] | None = None) -> None:
    """Fit a model with these options and the defaults, and go to the page that will show it."""
    if not st.button(f"{label}: {MODEL_CHOICES[model].acronym}", type="primary", disabled="fit" in workspace().jobs):
        return
    options = options or {}
    fit_presets.preset(workspace(), model, options)
    actions.fit(study, model, {"indicators": actions.default_indicators(study, model), **options})
    st.switch_page(PAGES["Fit"])
