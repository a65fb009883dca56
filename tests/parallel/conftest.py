import pytest

from tests.parallel.loopback import Loopback


@pytest.fixture(scope="session")
def started(tmp_path_factory):
    with Loopback(tmp_path_factory.mktemp("cluster")) as cluster:
        yield cluster


@pytest.fixture
def cluster(started):
    """A scheduler with two workers. Those that an earlier test stopped are replaced."""
    started.keep_workers(2)
    return started
