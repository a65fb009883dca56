import shlex

import numpy as np
import pandas as pd
import pytest

import engine
from engine.cli import main
from engine.exporting import reproduce
from tests.loading.clustered_survey import blocks, survey

pytestmark = pytest.mark.slow

JACKKNIFE = {"weights": "weight", "replicate_weights": "jk", "replicate_scale": "23/24"}


@pytest.mark.parametrize(
    "design",
    [
        {"cluster": ["area", "in_area"], "strata": "layer"},
        {"cluster": "in_area", "repeated_clusters": "nest"},
        {"cluster": "none", **JACKKNIFE},
    ],
)
def test_the_command_and_the_python_lines_repeat_a_design(design, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    factors = (np.arange(72)[:, None] // 3 != np.arange(24)) * 24 / 23
    survey().join(pd.DataFrame(factors).add_prefix("jk")).to_csv("survey.csv", index=False)
    blocks().to_csv("frame.csv", index=False)
    study = engine.load_study("survey.csv", population="frame.csv", formula="income ~ size", area="area", **design)
    fit = engine.fit(study, "direct")
    assert set(design) <= set(study.source)

    names = {}
    exec(reproduce.python(fit), names)
    assert names["study"].source == study.source
    from_python = pd.read_csv("estimates.csv")
    (tmp_path / "estimates.csv").unlink()
    assert main(shlex.split(reproduce.command(fit))[1:]) == 0
    pd.testing.assert_frame_equal(pd.read_csv("estimates.csv"), from_python)
