"""Choosing files. An uploader forgets its file when the page changes, so the workspace keeps it."""

from __future__ import annotations

from html import escape
from pathlib import Path
from typing import Any

import streamlit as st

from engine.readers.formats import COMPANION_SUFFIXES
from engine.readers.sources import Upload
from pages.components.state.access import is_private
from pages.components.state.workspace import Workspace

_SHAPEFILE_SIGNS = (".shp", ".shx", ".prj")
"""Beside one of these, a .dbf is part of a shapefile. Otherwise it is a table."""


def paths_switch() -> None:
    """The switch from uploads to paths. It exists only where the user's computer is the server."""
    hint = "Read files where they lie on this computer. That is quicker than an upload for very large ones."
    if is_private():
        st.toggle("Give paths", key="by_path", help=hint, persist_state="session")


def wants_paths() -> bool:
    return bool(st.session_state.get("by_path"))


def file_name(source: Any) -> str:
    """Return the name of a file, or of the main one among several."""
    if isinstance(source, list):
        source = next((file for file in source if not _is_companion(file, source)), source[0])
    return source.name if isinstance(source, Upload) else Path(source).name


def ask(work: Workspace, role: str, label: str, hint: str, *, by_path: bool = False, parts: bool = False) -> Any:
    """Return the file for one role, or None. With ``parts``, a file and its companions come back as a list."""
    if by_path and is_private():
        typed = st.text_input(label, key=f"path_{role}", help=hint, placeholder="Path", persist_state="session")
        return typed.strip().strip('"') or None
    held = work.files.get(role, [])
    counter = f"uploads_{role}"
    key = f"upload_{role}_{st.session_state.get(counter, 0)}"

    def take() -> None:
        given = st.session_state[key] or []
        if not isinstance(given, list):
            given = [given]
        files = [Upload(file.name, file.getvalue()) for file in given]
        if parts:
            files = _still_needed(held, files) + files
        work.forget_file(role)
        newest_by_name = {file.name: file for file in files}
        work.files[role] = list(newest_by_name.values())
        st.session_state[counter] = st.session_state.get(counter, 0) + 1  # a new key empties the uploader

    with st.container(key=f"file_{role}", gap="xxsmall"):
        st.file_uploader(label, accept_multiple_files=parts, key=key, help=hint, on_change=take)
        if held:
            _show_held(work, role, held)
    if not held:
        return None
    return held[0] if len(held) == 1 else held


def _show_held(work: Workspace, role: str, held: list[Upload]) -> None:
    names = ", ".join(file.name for file in held)
    with st.container(horizontal=True, vertical_alignment="center", gap=None, wrap=False):
        st.html(f'<div class="aw-file">{escape(names)}</div>')
        st.button(":small[:gray[Remove]]", f"forget_{role}", on_click=work.forget_file, args=(role,), type="tertiary")


def _still_needed(held: list[Upload], new: list[Upload]) -> list[Upload]:
    """Return the held files that stay. A companion adds to them; a main file replaces the last with its companions."""
    together = held + new
    if all(_is_companion(file, together) for file in new):
        return held
    replaced = {_stem(file) for file in held if not _is_companion(file, together)}
    return [file for file in held if _stem(file) not in replaced]


def _is_companion(file: Upload, others: list[Upload]) -> bool:
    name = file.name.lower()
    if name.endswith(".dbf"):
        return any(_stem(other) == _stem(file) and other.name.lower().endswith(_SHAPEFILE_SIGNS) for other in others)
    return name.endswith(COMPANION_SUFFIXES)


def _stem(file: Upload) -> str:
    return Path(file.name).stem.lower()


def cache_key(source: Any) -> Any:
    """A key that changes whenever the file does."""
    if isinstance(source, list):
        return tuple(source)
    if not isinstance(source, str):
        return source
    try:
        return source, Path(source).expanduser().stat().st_mtime_ns
    except (OSError, ValueError, RuntimeError):
        return source
