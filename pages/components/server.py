"""Streamlit's settings. They are given at launch, so that they hold in a checkout and in a wheel alike."""

from __future__ import annotations

import os

from streamlit.web import cli

from engine.home import dashboard_folder
from pages.components.state import startup
from pages.components.state.access import is_loopback
from pages.components.state.jobs import QUEUE

UPLOAD_MEGABYTES = 2048
_HOSTS_VARIABLE = "STREAMLIT_SERVER_ALLOWED_HOSTS"


def flags(host: str, port: int) -> list[str]:
    settings = {
        "server.address": host,
        "server.port": port,
        "server.headless": "true",
        "server.showEmailPrompt": "false",
        "server.fileWatcherType": "none",
        "server.maxUploadSize": UPLOAD_MEGABYTES,
        "server.disconnectedSessionTTL": 900,
        "browser.gatherUsageStats": "false",
        "client.showErrorDetails": "none",
        "client.showErrorLinks": "false",
        "client.showSidebarNavigation": "false",
        "client.toolbarMode": "minimal",
        "client.disableDataExport": "true",  # its CSV would hand users' text to a spreadsheet as formulas
        "global.developmentMode": "false",
        "global.disableWidgetStateDuplicationWarning": "true",
        "logger.hideWelcomeMessage": "true",
        "logger.level": "warning",
        "runner.magicEnabled": "false",
        "runner.postScriptGC": "false",  # a full collection after every click costs more than the click
        "theme.base": dashboard_folder() / "assets" / "theme.toml",
    }
    pairs = list(settings.items())
    if is_loopback(host) and _HOSTS_VARIABLE not in os.environ:
        # Otherwise a web page could point a name of its own at this computer, and read files through the dashboard.
        pairs += [("server.allowedHosts", name) for name in dict.fromkeys([host, "localhost"])]
    return [f"--{name}={value}" for name, value in pairs]


def serve(host: str, port: int) -> None:
    startup.begin()
    try:
        cli.main(["run", str(dashboard_folder() / "app.py"), *flags(host, port)], prog_name="areawise")
    finally:
        QUEUE.cancel_all()
