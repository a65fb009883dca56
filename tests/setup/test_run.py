"""run.py on a tiny project with no dependencies, with a real environment and pip, and no network."""

import os
import shutil
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import pytest

PYPROJECT = '[build-system]\nrequires = []\nbuild-backend = "backend"\nbackend-path = ["."]\n'
BACKEND = """
import zipfile

FILES = {
    "tiny.py": "import sys\\ndef main():\\n    print(sys.argv[1:])\\n    return 7",
    "pytest.py": "import sys\\nprint('pytest', sys.argv[1:])",
    "tiny-1.dist-info/METADATA": "Metadata-Version: 2.1\\nName: tiny\\nVersion: 1\\nProvides-Extra: dev",
    "tiny-1.dist-info/WHEEL": "Wheel-Version: 1.0\\nRoot-Is-Purelib: true\\nTag: py3-none-any",
    "tiny-1.dist-info/entry_points.txt": "[console_scripts]\\nareawise = tiny:main",
    "tiny-1.dist-info/RECORD": "",
}

def build_editable(folder, *args, **keywords):
    with zipfile.ZipFile(f"{folder}/tiny-1-py3-none-any.whl", "w") as wheel:
        FILES["tiny-1.dist-info/METADATA"] += open("requires.txt").read()
        for name, text in FILES.items():
            wheel.writestr(name, text)
    return "tiny-1-py3-none-any.whl"
"""


@pytest.fixture
def project(tmp_path):
    folder = tmp_path / "a folder with spaces"
    folder.mkdir()
    shutil.copy(Path(__file__).parents[2] / "run.py", folder)
    files = {"pyproject.toml": PYPROJECT, "backend.py": BACKEND, "constraints.txt": "", "requires.txt": ""}
    for name, text in files.items():
        (folder / name).write_text(text)
    return folder


def run(project, *arguments):
    without_uv = {**os.environ, "PATH": "", "PIP_NO_INDEX": "1", "PIP_FIND_LINKS": project.parent.as_uri()}
    command = [sys.executable, project / "run.py", *arguments]
    return subprocess.run(command, cwd=project.parent, env=without_uv, capture_output=True, text=True)


def offer_source(folder, version):
    """Offer the package ``heavy`` as source, whose build leaves a file named ``built``."""
    source = folder / "source"
    source.mkdir()
    (source / "pyproject.toml").write_text(PYPROJECT)
    (source / "backend.py").write_text(f"open({str(folder / 'built')!r}, 'w')")
    with tarfile.open(folder / f"heavy-{version}.tar.gz", "w:gz") as archive:
        archive.add(source, f"heavy-{version}")


def offer_wheel(folder, version):
    with zipfile.ZipFile(folder / f"heavy-{version}-py3-none-any.whl", "w") as wheel:
        about = f"heavy-{version}.dist-info"
        wheel.writestr(f"{about}/METADATA", f"Metadata-Version: 2.1\nName: heavy\nVersion: {version}")
        wheel.writestr(f"{about}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any")
        wheel.writestr(f"{about}/RECORD", "")


@pytest.mark.slow
def test_it_installs_once_hands_over_and_does_without_a_pin_that_has_no_wheel(project):
    first, second = run(project, "test", "-k", "one two"), run(project, "--port", "9")
    handed = "pytest ['-n', 'auto', '--maxprocesses=4', '--dist=worksteal', '-k', 'one two']\n"
    assert (first.returncode, first.stdout) == (0, handed), first.stderr
    assert "Installing" in first.stderr
    assert "tested versions" not in first.stderr
    assert (second.returncode, second.stdout, second.stderr) == (7, "['--port', '9']\n", "")

    (project / "requires.txt").write_text("\nRequires-Dist: heavy")
    (project / "constraints.txt").write_text("heavy==1")
    offer_source(project.parent, 1)
    failed = run(project)
    assert (failed.returncode, failed.stdout) == (1, "")
    assert "heavy" in failed.stderr
    assert "has no wheel for Python" in failed.stderr

    offer_wheel(project.parent, 2)
    unpinned = run(project)
    assert unpinned.returncode == 7, unpinned.stderr
    assert "not the tested versions" in unpinned.stderr
    assert not (project.parent / "built").exists()


def test_an_old_python_is_told_what_it_needs(project):
    script = "import runpy, sys; sys.version_info = (3, 10, 13); runpy.run_path('run.py', run_name='__main__')"
    done = subprocess.run([sys.executable, "-c", script], cwd=project, capture_output=True, text=True)
    assert done.returncode == 1 and "needs Python 3.11 or newer" in done.stderr
    assert not (project / ".venv").exists()
