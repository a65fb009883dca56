import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session", autouse=True)
def saved_work_folder(tmp_path_factory):
    """No test, nor any process that one starts, may touch the work that the real user has saved."""
    folder = tmp_path_factory.mktemp("saved_work")
    os.environ["AREAWISE_WORK_FOLDER"] = str(folder)
    return folder


@pytest.fixture(scope="session")
def grid():
    """The folder of simulated grid inputs, with the figures that independent programs computed from them."""
    return Path(__file__).parent / "data" / "grid"


@pytest.fixture(scope="session")
def shared():
    """The folder of third-party data, which holds ``data`` and ``reference``."""
    folder = os.environ.get("AREAWISE_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("AREAWISE_TEST_DATA does not name the folder of third-party test data")
    return Path(folder).resolve()
