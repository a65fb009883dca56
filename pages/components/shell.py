"""What every page starts with: its look, the row of steps, running jobs, and what must be done first."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cache
from html import escape
from typing import TYPE_CHECKING, Any, NoReturn

import streamlit as st

from engine.home import dashboard_folder
from engine.models.table import MODELS
from pages.components.state import actions, map_files, startup
from pages.components.state.workspace import Workspace, workspace
from pages.components.widgets import progress, screen, text, view_controls

if TYPE_CHECKING:
    from engine.data.study import Study
    from engine.results.fit import Fit

_STEPS = ("Data", "Diagnose", "Fit", "Maps", "Surfaces", "Compare", "Present", "Export", "Simulate")
PAGES = {"Areawise": "app.py"} | {name: f"pages/{place}_{name}.py" for place, name in enumerate(_STEPS, 1)}

_ABOUT = "Areawise: spatial small area estimation."


@cache
def _asset(name: str) -> str:
    return (dashboard_folder() / "assets" / name).read_text(encoding="utf-8")


def begin(page: str) -> Workspace:
    """Set a page up. Each page calls this itself, so a link straight to it works on a fresh server."""
    title = page if page == "Areawise" else f"{page} · Areawise"
    st.set_page_config(title, _asset("icon.svg"), layout="wide", menu_items={"About": _ABOUT})
    map_files.renew(page)
    startup.begin()
    work = workspace()
    failed_before = set(work.errors)
    news = work.collect()
    homes = {"Data" if kind in progress.READING else kind.title() for kind in work.errors.keys() - failed_before}
    news += [f"A job stopped. The {home} page says why." for home in homes - {page}]
    progress.watch(work, PAGES[page])
    st.html(f"<style>{_asset('style.css')}</style>")
    with st.container(key="steps", horizontal=True, vertical_alignment="center", gap="xxsmall"):
        for name, script in PAGES.items():
            with st.container(key=f"step_{name}" + ("_open" if name == page else ""), width="content"):
                st.page_link(script, label=name)
        if work.study is not None:
            st.html(f'<div class="aw-open">{escape(work.title)} · {escape(work.study.formula)}</div>')
        screen.measure()
    for message in news:
        st.toast(text.plain(message))
    if page != "Areawise":
        startup.first_page.set()
    return work


def intro(title: str, lead: str) -> None:
    st.html(f'<div class="aw-intro"><h1>{escape(title)}</h1><p>{escape(lead)}</p></div>')


def failure(work: Workspace, kind: str) -> None:
    if kind in work.errors:
        text.error(work.errors[kind])


def onward(page: str, label: str, on_the_way: Callable[[], None] | None = None) -> None:
    if st.button(label, type="primary", icon=":material/arrow_forward:", icon_position="right"):
        if on_the_way is not None:
            on_the_way()
        st.switch_page(PAGES[page])


def first(message: str, page: str, label: str) -> NoReturn:
    """End a page that was opened too early, with the way to what it needs."""
    st.info(message, icon=":material/info:")
    onward(page, label)
    st.stop()


def need_study(work: Workspace) -> Study:
    if work.study is not None:
        return work.study
    failure(work, "load")
    st.info("Load data first: upload your files on the Data page, or pick an example.", icon=":material/info:")
    with st.container(horizontal=True):
        onward("Data", "Go to Data")
        st.button("Use the simulated example", on_click=actions.load_example, args=(startup.SHOWCASE,))
    st.stop()


def need_fits(work: Workspace) -> None:
    need_study(work)
    if not work.fits:
        running = "A model is being fitted. Its results will appear here."
        first(running if "fit" in work.jobs else "Fit a model first. This page shows its results.", "Fit", "Go to Fit")


def fit_labels(work: Workspace) -> dict[str, str]:
    return {name: f"{name} (stale)" if work.is_stale(fit.study) else name for name, fit in work.fits.items()}


def choose_fit(work: Workspace, **look: object) -> tuple[str, Fit]:
    name = view_controls.choice("Fit", "fit", fit_labels(work), list(work.fits)[-1], **look)
    return name, work.fits[name]


def mark_stale(work: Workspace, study: Study | None, subject: str = "This fit") -> None:
    if study is not None and work.is_stale(study):
        message = f"{subject} came from earlier data ({study.formula}). Run it again for the data now loaded."
        st.warning(f"**Stale.** {text.plain(message)}", icon=":material/history:")


def fit_button(study: Study, model: str, label: str, options: Mapping[str, Any] | None = None) -> None:
    """Fit a model with these options and the defaults, and go to the page that will show it."""
    if st.button(f"{label}: {MODELS[model].acronym}", type="primary", disabled="fit" in workspace().jobs):
        st.session_state.update({f"fit_{name}": value for name, value in {"model": model, **(options or {})}.items()})
        actions.fit(study, model, {"indicators": actions.usual_indicators(study), **(options or {})})
        st.switch_page(PAGES["Fit"])
