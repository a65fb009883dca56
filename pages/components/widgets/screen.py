"""The size of the user's window, which maps and charts need in order to fill it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import streamlit as st

if TYPE_CHECKING:
    from streamlit.delta_generator import DeltaGenerator

_LAPTOP = (1360, 760)
_WIDEST = 1900
_MARGINS = 64
_SCRIPT = """
export default function ({ data, setStateValue }) {
  let timer
  const report = () => {
    const size = [window.innerWidth, window.innerHeight].map(length => 40 * Math.floor(length / 40))
    if (String(size) !== String(data)) setStateValue("size", size)
  }
  const later = () => { clearTimeout(timer); timer = setTimeout(report, 400) }
  report()
  window.addEventListener("resize", later)
  return () => { clearTimeout(timer); window.removeEventListener("resize", later) }
}
"""


def measure() -> None:
    """Ask the browser. The page runs again only if the answer differs from the size in use."""
    ruler = st.components.v2.component("areawise_ruler", js=_SCRIPT)
    reported = ruler(key="ruler", data=list(_size()), on_size_change=lambda: None).get("size")
    if reported and tuple(reported) != _size():
        st.session_state["window"] = tuple(int(length) for length in reported)


def _size() -> tuple[int, int]:
    return st.session_state.get("window", _LAPTOP)


def width(share: float = 1.0) -> int:
    """Pixels across a column with this share of the page. Columns stack in a narrow window."""
    page = min(_size()[0], _WIDEST) - _MARGINS
    return max(200, int(page * share) - 16 if page > 640 else page)


def height(taken: int, least: int = 320) -> int:
    """Pixels left down the window when other things take some."""
    return min(max(least, _size()[1] - taken), 1100)


def grid(count: int, across: int) -> list[DeltaGenerator]:
    """Lay out this many cells in rows of equal columns."""
    cells: list[DeltaGenerator] = []
    while len(cells) < count:
        cells += st.columns(across)
    return cells[:count]
