"""The settings that the server runs with. They are read from Streamlit's options, and no server is started."""

import json
import os
import re
import socket
import subprocess
import sys

import pytest

from pages.components import server
from engine.cli import main
from engine.cli.launch import LaunchOptions, free_port, host_names
from engine.errors import InputError
from engine.home import dashboard_folder

CARELESS_CONFIG = """
[server]
address = "0.0.0.0"
allowedHosts = ["*"]
enableCORS = false
corsAllowedOrigins = ["https://other.example"]
enableXsrfProtection = false
xsrfCookieSameSite = "none"
enableAgentApi = true
[browser]
gatherUsageStats = true
serverAddress = "other.example"
[client]
showErrorDetails = "full"
showSidebarNavigation = true
"""
EXPECTED = {
    "server.address": "127.0.0.1",
    "server.allowedHosts": ["127.0.0.1", "localhost", "::1"],
    "server.enableCORS": True,
    "server.corsAllowedOrigins": [],
    "server.enableXsrfProtection": True,
    "server.xsrfCookieSameSite": "lax",
    "server.enableAgentApi": False,
    "server.showEmailPrompt": False,
    "browser.gatherUsageStats": False,
    "browser.serverAddress": "127.0.0.1",
    "client.showErrorDetails": "none",
    "client.showSidebarNavigation": False,
    "theme.baseFontSize": 15,
}
PRINT_OPTIONS_IN_PLACE_OF_SERVING = f"""
import json, sys
import streamlit
from streamlit.web import bootstrap, cli

bootstrap.run = lambda *_: print(json.dumps({{name: streamlit.get_option(name) for name in {list(EXPECTED)}}}))
cli.main(sys.argv[1:], prog_name="streamlit")
"""


@pytest.mark.slow
@pytest.mark.parametrize("launcher", ["streamlit", "areawise"])
def test_a_config_file_in_the_working_or_home_folder_switches_off_no_guard(tmp_path, launcher):
    (tmp_path / ".streamlit").mkdir()
    (tmp_path / ".streamlit" / "config.toml").write_text(CARELESS_CONFIG)
    variables = os.environ | {"HOME": str(tmp_path)}
    arguments = ["run", dashboard_folder() / "app.py"]
    if launcher == "areawise":
        arguments += server.flags(LaunchOptions(port=8501))
        variables |= {"STREAMLIT_SERVER_ENABLE_CORS": "false", "STREAMLIT_SERVER_ENABLE_XSRF_PROTECTION": "false"}
    command = [sys.executable, "-c", PRINT_OPTIONS_IN_PLACE_OF_SERVING, *arguments]
    done = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True, check=True)
    assert json.loads(done.stdout) == EXPECTED
    assert "not a valid config option" not in done.stderr


@pytest.mark.parametrize(
    ("host", "given", "names"),
    [
        ("0.0.0.0", [], "*"),
        ("127.0.0.1", ["a.test, b.test", "*.c.test"], "a.test b.test *.c.test 127.0.0.1 localhost ::1"),
    ],
)
def test_several_hosts_can_be_allowed(host, given, names):
    flags = server.flags(LaunchOptions(host, 8501, allowed_hosts=host_names(given)))
    assert re.findall(r"allowedHosts=(\S+)", " ".join(flags)) == names.split()


@pytest.mark.parametrize("name", ["https://maps.example", "maps.example:443"])
def test_an_address_in_place_of_a_host_name_is_refused(capsys, name):
    assert main(["--allow-host", name, "--no-browser"]) == 2
    assert "no scheme or port" in capsys.readouterr().err


def test_the_flags_reach_the_pages(monkeypatch):
    given = []
    monkeypatch.setattr("engine.cli.launch.launch", lambda options: given.append(server.variables(options)))
    assert main([]) == main(["--shared", "--no-autosave", "--expire-hours", "2"]) == 0
    assert given == [{}, {"AREAWISE_SHARED": "1", "AREAWISE_AUTOSAVE": "0", "AREAWISE_EXPIRE_HOURS": "2.0"}]


def test_one_module_alone_imports_streamlits_internals():
    sources = [dashboard_folder() / "app.py", *(dashboard_folder() / "pages").rglob("*.py")]
    at_import = re.compile(r"^(from streamlit\b|import streamlit\.)", re.MULTILINE)
    anywhere = re.compile(r"streamlit\.(runtime|web)|from streamlit import")
    assert [path.name for path in sources if at_import.search(path.read_text("utf-8"))] == []
    assert [path.name for path in sources if anywhere.search(path.read_text("utf-8"))] == ["internals.py"]


def test_a_port_in_use_is_refused_with_the_remedy(capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert main(["--port", str(port), "--no-browser"]) == 2
    assert f"Port {port} is in use" in capsys.readouterr().err
    with pytest.raises(InputError, match="1 to 65535"):
        free_port("127.0.0.1", 70_000)
