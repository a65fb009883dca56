import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder], cwd=ROOT, check=True)
    (path,) = folder.glob("*.whl")
    with zipfile.ZipFile(path) as archive:
        yield archive


def files_under(*names):
    paths = [path for name in names for path in (ROOT / name, *(ROOT / name).rglob("*"))]
    return {path.relative_to(ROOT).as_posix() for path in paths if path.is_file() and "__pycache__" not in path.parts}


def test_engine_is_the_only_top_level_package(wheel):
    tops = {name.split("/")[0] for name in wheel.namelist()}
    assert {top for top in tops if not top.endswith(".dist-info")} == {"engine"}


def test_the_wheel_holds_the_engine_and_the_dashboard_and_nothing_else(wheel):
    dashboard = {f"engine/_dashboard/{name}" for name in files_under("app.py", "pages", "assets", ".streamlit")}
    assert {name for name in wheel.namelist() if name.startswith("engine/")} == files_under("engine") | dashboard


def test_the_command_and_the_dashboard_are_found_outside_the_checkout(wheel, tmp_path):
    wheel.extractall(tmp_path / "site")
    script = """
from importlib.metadata import distribution
from engine.home import dashboard_folder
print(dashboard_folder())
distribution("areawise").entry_points["areawise"].load()(["simulate", "--list"])
"""
    variables = {**os.environ, "PYTHONPATH": str(tmp_path / "site"), "PYTHONUTF8": "1"}
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, env=variables, capture_output=True, encoding="utf-8", check=True
    )
    assert Path(done.stdout.splitlines()[0]).samefile(tmp_path / "site" / "engine" / "_dashboard")
    assert "mqgwr-nonstationary" in done.stdout
