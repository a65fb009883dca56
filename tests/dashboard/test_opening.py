"""The picture that stands in for the start page while a new server loads the engine."""

import ast
import re
import subprocess
import sys

import pytest

from engine.cartography.legend import legend_html
from engine.examples import EXAMPLES
from engine.home import dashboard_folder
from pages.components.panels import start_page
from pages.components.state import startup
from pages.components.widgets.page_style import asset

pytestmark = pytest.mark.slow


def test_the_server_and_the_opening_import_nothing_slow():
    code = "import sys, engine.cli.launch, pages.components.server; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], cwd=dashboard_folder(), capture_output=True, check=True)
    assert not {"numpy", "pandas", "scipy", "shapely"} & set(loaded.stdout.decode().split())


def test_the_picture_has_the_legend_and_words_of_the_live_map():
    """If this fails, remake the picture: python -m tests.dashboard.take_pictures."""
    cell = re.compile(r'title="([^"]*)"[^>]*(#\w{6})')
    live = cell.findall(legend_html(start_page.VIEW.painting(startup.example_fit()).legend))
    assert len(live) == 6 and cell.findall(asset("opening.html")) == live
    example = EXAMPLES[startup.START_EXAMPLE]
    assert example.title in asset("opening.html") and example.credit in asset("opening.html")


@pytest.mark.parametrize("page", sorted((dashboard_folder() / "pages").glob("[1-9]*.py")), ids=lambda path: path.stem)
def test_a_page_enters_by_the_shell_where_it_waits_for_a_server_that_is_loading(page):
    statements = ast.parse(page.read_text("utf-8")).body
    imports = [node for node in statements if isinstance(node, ast.Import | ast.ImportFrom)]
    sources = [getattr(node, "module", node.names[0].name) for node in imports]
    slow = [name for name in sources if name != "streamlit" and name.partition(".")[0] not in sys.stdlib_module_names]
    assert slow[0] == "pages.components"
