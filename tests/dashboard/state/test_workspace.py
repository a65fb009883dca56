"""The bounds on what a session holds, and that sessions share none of it."""

import pytest

from pages.components.state.workspace import MOST_CACHED, MOST_FITS, Workspace
from tests.dashboard.script_runner import App


def test_the_session_cache_forgets_what_was_used_least_lately():
    work = Workspace()
    for key in [*range(MOST_CACHED), 0, "one more"]:
        work.cached(key, lambda: "old")
    assert [work.cached(key, lambda: "new") for key in (0, 1)] == ["old", "new"]


@pytest.mark.slow
def test_a_session_keeps_a_bounded_number_of_fits(fitted, eblup):
    while len(fitted.work.fits) < MOST_FITS:
        fitted.work.keep(eblup)
    assert "Remove one" in fitted.go("Fit").set("Model", "direct").press("Fit the model").errors[0]
    assert "Direct" in fitted.press("Remove").press("Fit the model").work.fits


@pytest.mark.slow
def test_sessions_share_nothing(fitted):
    fitted.go("Maps")
    other = App(key="")
    assert "Load data first" in other.go("Maps").text
    assert "Example" not in other.text
