"""Who may open the server's files by path, and have work saved on it."""

from types import SimpleNamespace

import pytest

from pages.components.state import access

PRIVATE = {
    "server.address": "127.0.0.1",
    "server.allowedHosts": ["127.0.0.1", "localhost"],
    "server.enableCORS": True,
    "server.corsAllowedOrigins": [],
}


@pytest.mark.parametrize(
    ("changes", "private"),
    [
        ({}, True),
        ({"server.address": "::1", "server.allowedHosts": ["::1"]}, True),
        ({"server.address": "0.0.0.0"}, False),
        ({"server.address": None}, False),
        ({"server.allowedHosts": []}, False),
        ({"server.allowedHosts": ["localhost", "maps.example"]}, False),
        ({"server.enableCORS": False}, False),
        ({"server.corsAllowedOrigins": ["https://maps.example"]}, False),
    ],
)
def test_a_server_is_private_only_if_it_answers_to_this_computer_alone(monkeypatch, changes, private):
    monkeypatch.setattr(access.st, "get_option", (PRIVATE | changes).get)
    assert access.is_private() == private


def test_a_forwarded_request_is_not_private_nor_is_a_server_declared_shared(monkeypatch):
    monkeypatch.setattr(access.st, "get_option", PRIVATE.get)
    with monkeypatch.context() as proxy:
        proxy.setattr(access.st, "context", SimpleNamespace(headers={"X-Forwarded-Proto": "https"}))
        assert not access.is_private()
    monkeypatch.setenv("AREAWISE_SHARED", "1")
    assert not access.is_private()
