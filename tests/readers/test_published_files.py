"""Simulated studies, in the forms in which statistical offices publish their tables."""

import numpy as np
import pandas as pd
import pytest

import engine
from tests.readers.opened_tables import DATA

OTHER_FORMATS = DATA / "cases" / "other-formats"
CENSUS = DATA / "cases" / "census-download"
SAMPLES = [
    *(OTHER_FORMATS / f"sample.{suffix}" for suffix in ("rds", "dbf", "por")),
    *(DATA / "formats" / name for name in ("study.RData", "version2.rda", "ascii.rds")),
]


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: path.name)
def test_each_format_gives_the_sample_of_the_csv_file(path):
    expected = pd.read_csv(OTHER_FORMATS / "sample.csv")
    sheet = "survey" if path.suffix == ".RData" else None
    study = engine.load_study(
        path, population=OTHER_FORMATS / "frame.csv", formula="inc ~ age", area="area", sheet=sheet
    )
    np.testing.assert_array_equal(study.sample.y, expected["inc"])
    np.testing.assert_array_equal(study.sample.X[:, 1], expected["age"])
    assert [study.areas[j] for j in study.sample.area] == list(expected["area"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sample", "settings"),
    [
        ("sample.csv", {"area": "area", "formula": "inc ~ age", "rename": "GEO_ID=area,T1_001E=N,T2_001E=age"}),
        ("same_names.csv", {"area": "GEO_ID", "formula": "inc ~ T2_001E", "rename": "T1_001E=N"}),
    ],
)
def test_a_census_download_with_two_header_rows_gives_the_estimates_of_a_plain_table(sample, settings):
    plain = engine.load_study(CENSUS / "sample.csv", area_means=CENSUS / "plain.csv", area="area", formula="inc ~ age")
    study = engine.load_study(CENSUS / sample, area_means=CENSUS / "two_headers.csv", **settings)
    assert any("labels or units" in note and "'Geography'" in note for note in study.notes)
    pd.testing.assert_frame_equal(engine.fit(study, "eblup").estimates, engine.fit(plain, "eblup").estimates)
