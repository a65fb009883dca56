"""Install the least version of each dependency that pyproject.toml allows, and run a few tests on them.

    python -m tests.setup.lower_bounds [--keep FOLDER] [arguments for pytest]

It needs uv and the internet, and should be run with the oldest Python that Areawise supports. The environment is thrown
away afterwards, unless a folder is named to keep it in.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
TEST_TOOLS = ("pytest", "hypothesis", "openpyxl", "xlwt", "playwright")
SMOKE_TESTS = (
    "tests/cli/test_commands.py",
    "tests/readers",
    "tests/exporting",
    "tests/cartography",
    "tests/outputs",
    "tests/dashboard/test_pages.py",
)
"""Between them they call every dependency but dask."""


def install(uv, folder):
    """Return the Python of a new environment. The test tools come second, so that they are not at their oldest."""
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    pip = [uv, "pip", "install", "--python", python, "--only-binary", ":all:"]
    for command in (
        [uv, "venv", "--no-python-downloads", "--clear", "--python", sys.executable, folder],
        [*pip, "--resolution", "lowest-direct", "--requirement", "pyproject.toml", "--extra", "dask"],
        [*pip, "--no-deps", "--editable", "."],
        [*pip, *TEST_TOOLS],
    ):
        subprocess.run(command, cwd=ROOT, check=True)
    return python


def main():
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--keep", type=Path)
    given, for_pytest = parser.parse_known_args()
    uv = shutil.which("uv") or sys.exit("This needs uv on the PATH. Install it with: pip install uv")
    with tempfile.TemporaryDirectory() as temporary:
        folder = (given.keep or Path(temporary)).resolve()
        python = install(uv, folder / "environment")
        variables = os.environ | {"NUMBA_CACHE_DIR": str(folder / "kernels")}
        tests = for_pytest or ["-m", "not browser", *SMOKE_TESTS]
        return subprocess.run([python, "-m", "pytest", "-q", *tests], cwd=ROOT, env=variables).returncode


if __name__ == "__main__":
    sys.exit(main())
