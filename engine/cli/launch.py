"""Start the dashboard: find a port, hand over to the pages' server, and say where it is."""

from __future__ import annotations

import ipaddress
import os
import re
import socket
import sys
import threading
import time
import webbrowser
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib import import_module

from engine.errors import InputError
from engine.home import dashboard_folder

_USUAL_PORTS = range(8501, 8601)
_EVERYWHERE = {"0.0.0.0": "127.0.0.1", "::": "::1"}
_HOSTS_VARIABLE = "STREAMLIT_SERVER_ALLOWED_HOSTS"
_HOST_NAME = re.compile(r"\*|(\*\.)?[\w-]+(\.[\w-]+)*\.?")


@dataclass(frozen=True)
class LaunchOptions:
    """The dashboard's flags. With no port, it takes the first free one from 8501."""

    host: str = "127.0.0.1"
    port: int | None = None
    browser: bool = True
    allowed_hosts: Sequence[str] = ()
    shared: bool = False
    autosave: bool = True
    expire_hours: float | None = None


def launch(options: LaunchOptions) -> None:
    """Serve the dashboard until the process is interrupted."""
    names = host_names(options.allowed_hosts or [os.environ.get(_HOSTS_VARIABLE, "")])
    port = free_port(options.host, options.port)
    reached_at = _EVERYWHERE.get(options.host, options.host)
    threading.Thread(target=_announce, args=(reached_at, port, options.browser), daemon=True).start()
    sys.path.insert(0, str(dashboard_folder()))
    import_module("pages.components.server").serve(replace(options, port=port, allowed_hosts=names))


def host_names(given: Sequence[str]) -> list[str]:
    """Return the names in lists that are parted by commas or spaces."""
    names = " ".join(given).replace(",", " ").split()
    for name in names:
        if not _HOST_NAME.fullmatch(name) and not _is_ip_address(name):
            raise InputError(
                f"{name} is not a host name. Give --allow-host a name such as maps.example.org, with no scheme or port."
            )
    return names


def _is_ip_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True


def free_port(host: str, port: int | None) -> int:
    if port is not None and not 1 <= port <= 65535:
        raise InputError(f"--port must be from 1 to 65535, not {port}. Omit it to take a free port.")
    if not _can_bind(host, 0):
        raise InputError(f"--host {host} is not an address of this computer. Omit it to use 127.0.0.1.")
    for candidate in _USUAL_PORTS if port is None else [port]:
        if _can_bind(host, candidate):
            return candidate
    taken = f"Port {port} is" if port else f"Ports {_USUAL_PORTS[0]} to {_USUAL_PORTS[-1]} are"
    raise InputError(f"{taken} in use or not allowed. Choose another with --port.")


def _can_bind(host: str, port: int) -> bool:
    try:
        with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET) as probe:
            if os.name != "nt":  # on Windows this option would let two servers share a port
                probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            probe.bind((host, port))
    except (OSError, TypeError):
        return False
    return True


def _announce(host: str, port: int, browser: bool) -> None:
    while True:
        try:
            socket.create_connection((host, port), timeout=1).close()
            break
        except OSError:
            time.sleep(0.05)
    address = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
    print(f"Areawise is running at {address}\nPress Ctrl+C to stop it.", flush=True)
    if browser:
        webbrowser.open(address)
