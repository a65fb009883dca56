"""The settings that the server is launched with."""

import socket

import pytest

from engine.cli import main
from engine.cli.launch import free_port
from engine.errors import InputError
from pages.components import server


def test_launch_turns_off_statistics_prompts_and_tracebacks():
    expected = {"server.address=127.0.0.1", "browser.gatherUsageStats=false", "server.showEmailPrompt=false"}
    expected |= {"client.showErrorDetails=none", "server.allowedHosts=localhost"}
    assert expected <= {flag.removeprefix("--") for flag in server.flags("127.0.0.1", 8501)}


def test_a_port_in_use_is_refused_with_the_remedy(capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert main(["--port", str(port), "--no-browser"]) == 2
    assert f"Port {port} is in use" in capsys.readouterr().err
    with pytest.raises(InputError, match="1 to 65535"):
        free_port("127.0.0.1", 70_000)
