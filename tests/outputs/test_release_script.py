"""A program written against release 0.1.0 finds what it found there. Further columns and keys are no break."""

import contextlib
import json
import math
import re
import tempfile
from pathlib import Path

import pytest

from engine.models.registry import MODELS
from tests.outputs import release_script

pytestmark = pytest.mark.slow

RELEASED = json.loads(Path(__file__).with_name("release_0_1_0.json").read_text())
SINCE = Path(__file__).with_name("corrected_since_0_1_0.json")
"""What is found today where the release is not held to. Running this module as a program writes it again."""
CORRECTED = re.compile(
    r"/gweblup/estimates/mean_(rmse|cv|lower|upper)/"
    r"|/(median|q[\d.]+|poverty_rate|poverty_gap|gini)_(rmse|cv|lower|upper)/"
    r"|^/exceedance/"
    r"|^/logarithm/mean"
    r"|^/auto/estimates/mean/"
)
"""Figures that the release had wrong, which must only stay numbers of the same size. Other tests hold their values.

GWEBLUP's error lacked its smoothing bias, and those of the other indicators their discrepancy from the sample.
The inverse of a logarithm had no guard, and smeared each area's own residuals alone.
"""
ADVICE = re.compile(r"^(/diagnose)?/advised$|^/project/1$")
"""The release advised by its tests, and could contradict ``auto``. The advice must only stay the name of a model."""
CHOSEN = re.compile(r"^/auto/(?!estimates(/(area|n|N|sampled|mean)(/|$)|$))")
"""``auto`` has more models to choose from. All but its areas and the size of its means follows from its choice."""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        release_script.write_inputs()
    return folder


def differences(found, released, where=""):
    if CHOSEN.search(where):
        return
    if isinstance(released, dict) and isinstance(found, dict):
        for key, value in released.items():
            yield from differences(found.get(key, "absent"), value, f"{where}/{key}")
    elif isinstance(released, list) and isinstance(found, list) and len(found) == len(released):
        for place, (one, other) in enumerate(zip(found, released, strict=True)):
            yield from differences(one, other, f"{where}/{place}")
    elif ADVICE.search(where) and released in MODELS and found in MODELS:
        return
    elif not agrees(found, released) and not (CORRECTED.search(where) and is_of_same_size(found, released)):
        yield f"{where} is {found!r}, and was {released!r}"


def exempt(found, where=""):
    """Yield each exempt number or word with its place."""
    if isinstance(found, dict | list):
        for key, value in found.items() if isinstance(found, dict) else enumerate(found):
            yield from exempt(value, f"{where}/{key}")
    elif any(pattern.search(where) for pattern in (CORRECTED, ADVICE, CHOSEN)):
        yield where, found


def agrees(found, released, relative=1e-5):
    if isinstance(released, float) and isinstance(found, int | float):
        return math.isclose(found, released, rel_tol=relative, abs_tol=1e-9)
    return found == released


def is_of_same_size(found, released):
    return isinstance(released, float) and math.isclose(found, released, rel_tol=0.5, abs_tol=0.1)


@pytest.mark.parametrize("part", release_script.PARTS, ids=lambda part: part.__name__)
def test_it_finds_what_the_release_found(part, folder, monkeypatch):
    monkeypatch.chdir(folder)
    found = json.loads(json.dumps(part()))
    assert list(differences(found, RELEASED[part.__name__])) == []
    pinned = json.loads(SINCE.read_text())[part.__name__]
    today = dict(exempt(found))
    assert [where for where, value in pinned.items() if not agrees(today.get(where), value, 1e-3)] == []
    if part is release_script.models:
        errors, before = (each["gweblup"]["estimates"]["mean_rmse"] for each in (found, RELEASED["models"]))
        assert all(errors[row] > value or agrees(errors[row], value) for row, value in before.items())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        release_script.write_inputs()
        today = {part.__name__: dict(exempt(json.loads(json.dumps(part())))) for part in release_script.PARTS}
    SINCE.write_text(json.dumps(today, indent=0) + "\n")
