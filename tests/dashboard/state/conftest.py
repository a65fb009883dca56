import pytest

from pages.components.state import keeper as keeper_module
from pages.components.state.keeper import Keeper
from pages.components.state.keeping_rules import KeepingRules


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "work"


@pytest.fixture
def restart(folder, monkeypatch):
    """Gives the pages a new keeper, as a crash and a restart do. Its rounds are the test's to make."""

    def new(saves=True):
        keeper = Keeper(KeepingRules(folder if saves else None, expire_hours=1))
        monkeypatch.setattr(keeper_module, "_keeper", keeper)
        return keeper

    return new


@pytest.fixture
def keeper(restart):
    return restart()
