"""Choosing files. An uploader forgets its file when the page changes, so the workspace keeps it."""

from __future__ import annotations

from html import escape
from pathlib import Path
from typing import Any

import streamlit as st

from engine.readers.sources import Upload
from pages.components.state.access import paths_allowed
from pages.components.state.workspace import Workspace

_WHOLE_LAYERS = (".zip", ".gpkg", ".geojson", ".json")


def by_path() -> bool:
    """The switch from uploads to paths. It exists only where the user's computer is the server."""
    hint = "Read files where they lie on this computer. That is quicker than an upload for very large ones."
    return paths_allowed() and st.toggle("Give paths", key="by_path", help=hint, persist_state="session")


def file_name(source: Any) -> str:
    return source.name if isinstance(source, Upload) else Path(source).name


def ask(work: Workspace, role: str, label: str, hint: str, *, path: bool = False, parts: bool = False) -> Any:
    """The file for one role, or None. With ``parts``, the loose files of a shapefile come back as a list."""
    if path and paths_allowed():
        typed = st.text_input(label, key=f"path_{role}", help=hint, placeholder="Path", persist_state="session")
        return typed.strip().strip('"') or None
    held = work.files.get(role, [])
    key = f"upload_{role}_{st.session_state.get(f'uploads_{role}', 0)}"

    def take() -> None:
        given = st.session_state[key] or []
        new = [Upload(file.name, file.getvalue()) for file in (given if isinstance(given, list) else [given])]
        stems = {Path(file.name).stem for file in new}
        kept = [old for old in held if _is_part(old) and Path(old.name).stem in stems and all(map(_is_part, new))]
        work.forget_file(role)
        work.files[role] = list({file.name: file for file in kept * parts + new}.values())
        st.session_state[f"uploads_{role}"] = st.session_state.get(f"uploads_{role}", 0) + 1

    with st.container(key=f"file_{role}", gap="xxsmall"):
        st.file_uploader(label, accept_multiple_files=parts, key=key, help=hint, on_change=take)
        if held:
            with st.container(horizontal=True, vertical_alignment="center", gap=None, wrap=False):
                st.html(f'<div class="aw-file">{escape(", ".join(file.name for file in held))}</div>')
                st.button(
                    ":small[:gray[Remove]]", f"forget_{role}", on_click=work.forget_file, args=(role,), type="tertiary"
                )
    return None if not held else held[0] if len(held) == 1 else held


def _is_part(file: Upload) -> bool:
    return not file.name.lower().endswith(_WHOLE_LAYERS)


def identity(source: Any) -> Any:
    """A key that changes whenever the file does."""
    if isinstance(source, list):
        return tuple(source)
    if not isinstance(source, str):
        return source
    try:
        return source, Path(source).expanduser().stat().st_mtime_ns
    except (OSError, ValueError, RuntimeError):
        return source
