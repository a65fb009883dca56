"""Where the dashboard's files are: beside the package in a checkout, inside it in a wheel."""

from pathlib import Path


def dashboard_folder() -> Path:
    """Return the folder that holds ``app.py``, ``pages`` and ``assets``."""
    package = Path(__file__).resolve().parent
    return package / "_dashboard" if (package / "_dashboard").is_dir() else package.parent
