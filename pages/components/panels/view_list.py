"""The list of a presentation's views, with the buttons that add, move and remove them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import streamlit as st

from engine.exporting.presentation.content import Shown
from engine.exporting.presentation.slides import Slide
from pages.components.state import view_settings
from pages.components.state.sequence import MOST_VIEWS, Sequence
from pages.components.state.workspace import Workspace, workspace
from pages.components.widgets import fit_choice, map_settings, player, text


def view_of_maps_page(work: Workspace) -> Slide:
    """Return what the Maps page shows, with the figures that need caution marked."""
    name = view_settings.stored_choice("fit", fit_choice.fit_labels(work), list(work.fits)[-1])
    fit = work.fits[name]
    view = replace(map_settings.current_view(fit), reliability=True)
    if map_settings.setting_of(fit, f"above:{view.indicator}") not in work.view:
        view = replace(view, above=None)  # the middle of all figures may be a suppressed one
    area = work.view.get("area")
    return Slide.of(name, fit, view, area=area if area in fit.study.areas else None, key="first")


def sequence() -> Sequence:
    work = workspace()
    return Sequence.of(work, view_of_maps_page(work))


def doing(action: Callable[[Sequence], None]) -> Callable[[], None]:
    """Return a callback. It reads the views afresh, as another callback may have run since the page was drawn."""

    def callback() -> None:
        action(sequence())
        player.renew()

    return callback


def show(views: Sequence, shown: list[Shown | str]) -> None:
    """``shown`` has each view, or the reason why it cannot be shown."""
    with st.container(horizontal=True, gap="xxsmall", vertical_alignment="center", key="view_tools"):
        text.heading("Views")
        for label, icon, action, is_off in (
            ("Move up", "arrow_upward", partial(Sequence.move, step=-1), views.place == 0),
            ("Move down", "arrow_downward", partial(Sequence.move, step=1), views.place == len(views.slides) - 1),
            ("Remove", "delete", Sequence.remove, not views.is_saved),
        ):
            st.button(label, icon=f":material/{icon}:", on_click=doing(action), disabled=is_off, help=label)
    with st.container(key="views", gap="xxsmall"):
        for place, (slide, one) in enumerate(zip(views.slides, shown, strict=True)):
            headline = one.headline if isinstance(one, Shown) else slide.headline or f"A view of {slide.fit}"
            st.button(
                text.plain(f"{place + 1}. {headline}"),
                key=f"open_view_{slide.key}",
                on_click=doing(partial(Sequence.open, key=slide.key)),
                type="primary" if place == views.place and views.is_saved else "secondary",
                icon=None if isinstance(one, Shown) else ":material/warning:",
                width="stretch",
            )
    if not views.is_saved:
        st.button("Save this view", icon=":material/check:", on_click=doing(Sequence.store), width="stretch")
        st.caption("Until it is saved or changed, this view follows the Maps page.")
        return
    is_full = len(views.slides) >= MOST_VIEWS
    with st.container(horizontal=True, gap="xxsmall", key="view_adding"):
        for label, hint, add in (
            ("Add a view", "A copy of the open view, to change.", _add_copy),
            ("Add from Maps", "The map and the area of the Maps page.", _add_from_maps),
        ):
            hint = f"A presentation holds up to {MOST_VIEWS} views." if is_full else hint
            st.button(label, on_click=doing(add), disabled=is_full, help=hint, width="stretch")


def _add_copy(views: Sequence) -> None:
    views.add(replace(views.current, headline=""))


def _add_from_maps(views: Sequence) -> None:
    views.add(view_of_maps_page(views.work))
