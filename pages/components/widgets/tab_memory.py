"""The key of a tab's work, which the browser holds for that tab alone.

It is in the tab's session storage and not in the address, so a copied link, a projected screen or a proxy's log does
not give it away.
"""

from __future__ import annotations

import secrets

import streamlit as st

_SCRIPT = """
export default function ({ data, setStateValue }) {
  const name = "areawise-work"
  let held = ""
  try {
    if (data.asks) held = sessionStorage.getItem(name) ?? ""
    else sessionStorage.setItem(name, data.key)
  } catch {
    // A browser that refuses storage starts afresh at each reload.
  }
  if (data.asks) setStateValue("answer", { key: held })
}
"""


def ask() -> str | None:
    """Return the key that the tab holds, which may be empty. Until it answers return None: its answer runs the page."""
    # A tab that reconnects repeats its last answers, so each question has a name of its own.
    question = st.session_state.setdefault("tab_question", f"tab_memory_{secrets.token_hex(4)}")
    memory = st.components.v2.component("areawise_tab_memory", js=_SCRIPT)
    answer = memory(key=question, data={"asks": True}, on_answer_change=lambda: None).get("answer")
    return str(answer.get("key", "")) if isinstance(answer, dict) else None


def tell(key: str) -> None:
    memory = st.components.v2.component("areawise_tab_memory", js=_SCRIPT)
    memory(key="tab_memory", data={"key": key})
