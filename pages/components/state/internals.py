"""All that the dashboard takes from Streamlit's internals. If a release moves any of it, the pages do without."""

from __future__ import annotations

import base64
import gc
from contextlib import suppress
from typing import Any


def page_asked_for() -> str:
    """Return Streamlit's name for the page that the browser asked for, or nothing if it cannot be told."""
    try:
        from streamlit.runtime.scriptrunner import get_script_run_ctx

        context = get_script_run_ctx()
        return context.page_script_hash if context else ""
    except Exception:
        return ""


def is_starting() -> bool:
    """Whether Streamlit has yet to set up its server."""
    try:
        from streamlit import runtime

        return not runtime.exists()
    except Exception:
        return False


def json_address(name: str, content: bytes) -> str:
    """Return an address at which the server holds this content, or else one that holds the content itself.

    The second kind is sent again whenever the map changes, so it is slower.
    """
    try:
        from streamlit import runtime

        media_files = runtime.get_instance().media_file_mgr
        return "." + media_files.add(content, "application/json", name, is_for_static_download=True)
    except Exception:
        return "data:application/json;base64," + base64.b64encode(content).decode()


def drop_expired_sessions() -> None:
    """Free the uploads, downloads and callbacks of sessions that lost their tab minutes ago.

    Left to itself, Streamlit does so only when another tab closes.
    """
    with suppress(Exception):
        from streamlit import runtime

        server = runtime.get_instance()
        server._get_async_objs().eventloop.call_soon_threadsafe(_drop_expired_sessions, server)


def _drop_expired_sessions(server: Any) -> None:
    with suppress(Exception):
        expired = server._session_mgr._session_storage._cache.expire()
        if not expired:
            return
        while expired:
            expired.pop()[1].session.shutdown()
        server.media_file_mgr.remove_orphaned_files()  # the shutdown's own sweep only marks downloads
        gc.collect()
