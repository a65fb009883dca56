"""Starting Streamlit for the ``areawise`` command. The settings of every launch are in ``.streamlit/config.toml``."""

from __future__ import annotations

import os
import runpy
import sys
import threading
import time
from typing import TYPE_CHECKING

from pages.components import opening
from engine.home import dashboard_folder
from pages.components.state import access, internals, keeping_rules

if TYPE_CHECKING:
    from engine.cli.launch import LaunchOptions

_LOOPBACK_NAMES = ("127.0.0.1", "localhost", "::1")


def flags(options: LaunchOptions) -> list[str]:
    """Return Streamlit's flags. They override its environment variables, which the config file does not."""
    settings = [
        ("server.address", options.host),
        ("server.port", options.port),
        ("server.headless", "true"),
        ("server.enableCORS", "true"),
        ("server.enableXsrfProtection", "true"),
        ("browser.gatherUsageStats", "false"),
        ("logger.hideWelcomeMessage", "true"),
        *(("server.allowedHosts", name) for name in _host_names(options)),
    ]
    return [f"--{name}={value}" for name, value in settings]


def _host_names(options: LaunchOptions) -> list[str]:
    """Return the names that the server answers to. On a network, with none named, it answers to any."""
    if not options.allowed_hosts and not access.is_loopback(options.host):
        return ["*"]
    return list(dict.fromkeys([*options.allowed_hosts, options.host, *_LOOPBACK_NAMES]))


def variables(options: LaunchOptions) -> dict[str, str]:
    """Return the options that the pages read. They travel as variables, which ``streamlit run`` can be given too."""
    given = {}
    if options.shared:
        given[access.SHARED] = "1"
    if not options.autosave:
        given[keeping_rules.AUTOSAVE] = "0"
    if options.expire_hours is not None:
        given[keeping_rules.EXPIRE_HOURS] = str(options.expire_hours)
    return given


def serve(options: LaunchOptions) -> None:
    os.environ.update(variables(options))
    access.is_declared_shared()  # a bad value is refused here, and not on the first page
    keeping_rules.KeepingRules.from_environment()
    threading.Thread(target=_prepare_once_serving, name="areawise-opening", daemon=True).start()
    sys.argv = ["streamlit", "run", str(dashboard_folder() / "app.py"), *flags(options)]
    try:
        runpy.run_module("streamlit", run_name="__main__")
    finally:
        from pages.components.state.keeper import keeper  # it brings the engine, which the start must not wait for

        keeper().stop()


def _prepare_once_serving() -> None:
    """Load the engine while the browser loads Streamlit."""
    while internals.is_starting():
        time.sleep(0.02)
    opening.prepare()
