"""Who can reach this server, and so what its users may do."""

from __future__ import annotations

import ipaddress

import streamlit as st


def is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


def paths_allowed() -> bool:
    """Whether every user sits at this computer, and so may open its files by path.

    A server on loopback that answers to other host names stands behind a proxy, and is not private.
    """
    names = st.get_option("server.allowedHosts")
    return is_loopback(st.get_option("server.address")) and bool(names) and all(map(is_loopback, names))
