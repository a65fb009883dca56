"""A program written against release 0.1.0 finds what it found there. Further columns and keys are no break."""

import copy
import json
import math
from pathlib import Path

import pytest

from tests.outputs import release_script

pytestmark = pytest.mark.slow

RELEASED = json.loads(Path(__file__).with_name("release_0_1_0.json").read_text())
ERRORS_WIDENED = {"models": ("gweblup",)}
"""GWEBLUP's default error includes its smoothing bias, which the release left out. Its estimates are the same."""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        release_script.write_inputs()
    return folder


def differences(found, released, where=""):
    if isinstance(released, dict) and isinstance(found, dict):
        for key, value in released.items():
            yield from differences(found.get(key, "absent"), value, f"{where}/{key}")
    elif isinstance(released, list) and isinstance(found, list) and len(found) == len(released):
        for place, (one, other) in enumerate(zip(found, released, strict=True)):
            yield from differences(one, other, f"{where}/{place}")
    elif not agrees(found, released):
        yield f"{where} is {found!r}, and was {released!r}"


def agrees(found, released):
    if isinstance(released, float) and isinstance(found, int | float):
        return math.isclose(found, released, rel_tol=1e-5, abs_tol=1e-9)
    return found == released


def assert_errors_no_smaller(found, released):
    """Compare the columns that follow from the error, and take them out of the release's table."""
    for column, sign in (("mean_rmse", 1), ("mean_cv", 1), ("mean_upper", 1), ("mean_lower", -1)):
        for row, before in released.pop(column).items():
            assert agrees(found[column][row], before) or sign * found[column][row] > sign * before, (column, row)


@pytest.mark.parametrize("part", release_script.PARTS, ids=lambda part: part.__name__)
def test_it_finds_what_the_release_found(part, folder, monkeypatch):
    monkeypatch.chdir(folder)
    found = json.loads(json.dumps(part()))
    released = copy.deepcopy(RELEASED[part.__name__])
    for name in ERRORS_WIDENED.get(part.__name__, ()):
        assert_errors_no_smaller(found[name]["estimates"], released[name]["estimates"])
    assert list(differences(found, released)) == []
