"""Who may open the server's files by path."""

import pytest

from pages.components.state import access


@pytest.mark.parametrize(
    ("address", "names", "allowed"),
    [
        ("127.0.0.1", ["127.0.0.1", "localhost"], True),
        ("::1", ["::1"], True),
        ("0.0.0.0", ["localhost"], False),
        (None, [], False),
        ("127.0.0.1", [], False),
        ("127.0.0.1", ["maps.example"], False),
    ],
)
def test_paths_are_allowed_only_on_a_private_server(monkeypatch, address, names, allowed):
    monkeypatch.setattr(access.st, "get_option", {"server.address": address, "server.allowedHosts": names}.get)
    assert access.paths_allowed() == allowed
