import pytest

from engine.cli import main
from tests.exporting.awkward_survey import checks, files, fit, inputs, study  # noqa: F401


@pytest.fixture(scope="session")
def flags(files):  # noqa: F811
    roles = ["--area", "area", "--coords", "x,y", "--crs", "EPSG:32633", "--id", "id", "--weights", "weight"]
    return [
        *(word for role, path in files.items() for word in (f"--{role}", path)),
        "--formula",
        "income ~ size",
        *roles,
    ]


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs the command line in an empty folder, and gives its status, output and messages."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        status = main([str(word) for word in words])
        return status, *capsys.readouterr()

    return run
