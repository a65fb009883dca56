"""Against spdep and spgwr, at the tolerances that their figures came with."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array

import engine
from engine.data.model_data import ModelData
from engine.diagnostics.anova import residual_rows
from engine.diagnostics.autocorrelation import moran_and_geary, standardised
from engine.numerics.bandwidth import kernel_of
from engine.numerics.gwr import smoother_rows
from engine.numerics.kernels import PackedSample
from tests.diagnostics.patterned_studies import checked


@pytest.fixture(scope="module", params=["grid", pytest.param("georgia", marks=pytest.mark.slow)])
def case(request, grid):
    """A sample alone, and the folders of its GWR and autocorrelation figures."""
    if request.param == "grid":
        study = engine.load_study(
            grid / "sample.csv",
            areas=grid / "areas.geojson",
            formula="y ~ x",
            area="area",
            coords=("lon", "lat"),
            crs="planar",
        )
        return study, grid / "gwr", grid / "autocorrelation"
    folder = request.getfixturevalue("shared") / "reference" / "georgia"
    formula = "PctBach ~ PctRural + PctPov + PctBlack"
    study = engine.load_study(
        folder / "georgia.csv",
        areas=folder / "georgia_shapefile.zip",
        area="AreaKey",
        formula=formula,
        coords=("X", "Y"),
        crs="planar",
    )
    return study, folder, folder


def assert_matches(found, row):
    expected = {"statistic": row.value, "expected": row.expectation, "variance": row.variance, "z": row.z}
    assert {name: found[name] for name in expected} == pytest.approx(expected, abs=1e-8)
    assert (found["p"], found["p_positive"]) == pytest.approx((row.p_two_sided, row.p_greater), rel=1e-8, abs=0)
    assert found["areas"] == row.m


def randomisation_rows(folder):
    return pd.read_csv(folder / "moran_geary.csv").query("assumption == 'randomisation'")


def test_moran_and_geary_on_the_peers_neighbours(case):
    folder = case[2]
    values = pd.read_csv(folder / ("inputs.csv" if (folder / "inputs.csv").exists() else "georgia.csv"), index_col=0)
    links, rows = pd.read_csv(folder / "neighbours.csv"), randomisation_rows(folder)
    assert len(rows) >= 4
    for row in rows.itertuples():
        known, pairs = values[row.variable].dropna(), links[links["contiguity"] == row.contiguity]
        touching = pd.crosstab(pairs["from"], pairs["to"]).loc[known.index, known.index].to_numpy(float)
        moran, geary = moran_and_geary(known.to_numpy(), standardised(csr_array(touching)))
        assert_matches(moran if row.statistic == "moran" else geary, row)


@pytest.mark.parametrize("rule", ["rook", "queen"])
def test_diagnose_tests_the_direct_means_of_sampled_areas(grid, rule):
    study = engine.load_study(
        grid / "sample.csv",
        population=grid / "population.csv",
        areas=grid / "areas.geojson",
        formula="y ~ x",
        area="area",
        coords=("lon", "lat"),
        crs="planar",
    )
    results = checked(study, contiguity=rule, bandwidth=5).to_dict()
    rows = randomisation_rows(grid / "autocorrelation").query("variable == 'direct_mean' and contiguity == @rule")
    assert len(rows) == 2
    for row in rows.itertuples():
        assert_matches(results[row.statistic], row)


def test_the_cross_validated_bandwidth(case):
    expected = json.loads((case[1] / "gwr_tests.json").read_text())
    checks = checked(case[0])
    found, curve = checks.results["bandwidth"], checks.tables["bandwidth_curve"]
    assert found["value"] == pytest.approx(expected["cv_bandwidth"], rel=1e-3)
    assert found["score"] == pytest.approx(expected["cv_score"], rel=1e-6)
    assert curve["bandwidth"][curve["score"].idxmin()] == found["value"] == checks.results["anova"]["bandwidth"]


def test_the_published_anova(case):
    for at in json.loads((case[1] / "gwr_tests.json").read_text())["at"]:
        found = checked(case[0], bandwidth=at["bandwidth"]).results["anova"]
        expected = at["BFC99_full_trace_derived"] | {name: at[name] for name in ("bandwidth", "rss_ols", "rss_gwr")}
        assert found == pytest.approx(expected, rel=1e-6, abs=1e-100)


def test_local_coefficients_and_hat_rows(case):
    data, files = ModelData.of(case[0]), sorted(case[1].glob("gwr_local_b*.csv"))
    sample, n = data.sample, len(data.y)
    units = PackedSample.pack(sample.X, data.y, sample.coords)
    assert len(files) == 2
    for file in files:
        expected = pd.read_csv(file).iloc[data.study_row]
        kernel = kernel_of(float(file.stem.removeprefix("gwr_local_b")), guard=False)
        rows = residual_rows(units, kernel, sample, np.arange(n)) + np.eye(n)
        np.testing.assert_allclose(rows.diagonal(), expected["hat"], rtol=0, atol=1e-8)
        np.testing.assert_allclose(rows @ data.y, expected["fitted"], rtol=0, atol=1e-8)
        for target, column in zip(data.unwhitening.T, expected.filter(regex="^b_").T.to_numpy(), strict=True):
            found = smoother_rows(units, kernel, sample.coords, np.tile(target, (n, 1))) @ data.y
            np.testing.assert_allclose(found, column, rtol=0, atol=1e-8)
