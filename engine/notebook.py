"""The short summary that a notebook shows for a study, a fit or its checks."""

from collections.abc import Mapping, Sequence
from html import escape

from engine.errors import counted

_MOST_SENTENCES = 5


def summary_html(title: str, facts: Mapping[str, object], sentences: Sequence[str] = (), table: str = "") -> str:
    """Return a heading, a table of facts and the first few sentences. All is escaped but ``table``, which is HTML."""
    rows = "".join(
        f'<tr><th style="text-align:left">{escape(name)}</th><td style="text-align:left">{escape(str(value))}</td></tr>'
        for name, value in facts.items()
    )
    shown = list(sentences[:_MOST_SENTENCES])
    if len(sentences) > len(shown):
        shown.append(f"... and {counted(len(sentences) - len(shown), 'more message')}.")
    items = "".join(f"<li>{escape(sentence)}</li>" for sentence in shown)
    return f"<div><b>{escape(title)}</b><table>{rows}</table>{table}<ul>{items}</ul></div>"
