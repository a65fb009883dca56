"""Who can reach this server, and so what its users may do."""

from __future__ import annotations

import ipaddress

import streamlit as st

from pages.components.state.keeping_rules import switch

SHARED = "AREAWISE_SHARED"
_PROXY_HEADERS = ("Forwarded", "X-Forwarded-For", "X-Forwarded-Host", "X-Forwarded-Proto", "X-Real-Ip")


def is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


def is_declared_shared() -> bool:
    return switch(SHARED, default=False)


def is_private() -> bool:
    """Whether the user sits at this computer, and so may open its files by path and have work saved on it.

    A server on loopback stands behind a proxy, and is not private, if it answers to other host names or other origins,
    or if the request says that it was forwarded.
    """
    names = st.get_option("server.allowedHosts")
    on_loopback = is_loopback(st.get_option("server.address")) and bool(names) and all(map(is_loopback, names))
    own_origin_only = st.get_option("server.enableCORS") and not st.get_option("server.corsAllowedOrigins")
    is_forwarded = any(header in st.context.headers for header in _PROXY_HEADERS)
    return on_loopback and own_origin_only and not is_forwarded and not is_declared_shared()
