"""The presentation's player on a page. It is the one that the HTML file has, and it hands the user's edits back."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import streamlit as st

from engine.cartography.encoding import compact_json
from engine.errors import InputError
from engine.exporting.presentation.content import Shown
from engine.exporting.presentation.html_file import content_record, places_record, player_parts, slide_record
from engine.exporting.presentation.slides import checked_zoom
from pages.components.state import map_files
from pages.components.state.sequence import Sequence
from pages.components.state.workspace import workspace

COMPONENT = "areawise_player"
_KEY = "player"
_EDITION = "player_edition"
_SCRIPT = """
export default function ({ data, parentElement, setStateValue }) {
  const root = parentElement.querySelector(".player")
  const page = (root.page ??= {})
  page.send = () => {
    const open = page.player.slides[page.player.place].key
    setStateValue("edits", { edition: page.edition, open, slides: page.edits, sent: Date.now() })
  }
  const load = async address => {
    const response = await fetch(address)
    if (!response.ok) throw new Error(response.statusText)
    return response.json()
  }
  page.player ??= new Player(root, load, edit => {
    if (edit) page.edits = { ...page.edits, [edit.key]: edit }
    clearTimeout(page.timer)
    page.timer = setTimeout(() => page.send(), edit ? 200 : 0)
  })
  root.style.setProperty("--height", `${data.height}px`)
  // What the player itself has changed comes back late, and must not undo what the user has done since.
  const given = JSON.stringify([data.edition, data.slides.map(({ row, zoom, start, ...rest }) => rest)])
  if (given === page.given) return
  Object.assign(page, { given, edition: data.edition, edits: {} })
  page.player.play(data.slides, page.player.isShowing ? page.player.place : data.place)
}
"""


def renew() -> None:
    """Make the player take the views as the page has them, and go to the open one."""
    st.session_state[_EDITION] = st.session_state.get(_EDITION, 0) + 1


def draw(read: Callable[[], Sequence], views: Sequence, shown: list[Shown | str], height: int) -> None:
    """``shown`` has each view, or the reason why it cannot be shown. ``read`` gives the views as they then stand."""
    slides = []
    for place, (slide, one) in enumerate(zip(views.slides, shown, strict=True)):
        if isinstance(one, str):
            record = {"headline": f"View {place + 1} cannot be shown", "problem": one}
        else:
            places = _address(f"places.{place}", one.content.study, places_record)
            record = slide_record(one, places, _address(f"content.{place}", one.content, content_record))
        slides.append(record | {"key": slide.key})
    data = {"slides": slides, "place": views.place, "height": height, "edition": st.session_state.get(_EDITION, 0)}
    parts = player_parts()
    component = st.components.v2.component(COMPONENT, html=parts["html"], css=parts["css"], js=parts["js"] + _SCRIPT)
    component(key=_KEY, data=data, height=height, on_edits_change=partial(_take_edits, read))


def _address(name: str, subject: Any, make: Callable[[Any], Any]) -> str:
    content = workspace().cached((_KEY, subject), lambda: compact_json(make(subject)).encode())
    return map_files.address(f"{_KEY}.{name}", content)


def _take_edits(read: Callable[[], Sequence]) -> None:
    edits = st.session_state[_KEY].get("edits")
    if not edits:
        return
    views = read()
    for key, edit in edits["slides"].items():
        with suppress(InputError):
            views.change(key, area=edit["area"] and str(edit["area"]), zoom=checked_zoom(edit["zoom"]))
    if edits["edition"] == st.session_state.get(_EDITION, 0):
        views.open(edits["open"])
