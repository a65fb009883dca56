import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom

from engine.data.model_data import ModelData
from engine.diagnostics import diagnosis
from engine.diagnostics.null_model import NullModel
from engine.diagnostics.random_streams import RandomStreams
from engine.diagnostics.stationarity import ladder, stationarity
from engine.numerics.bandwidth import kernel_of
from engine.parallel.runner import Runner
from engine.simulation.experiment import prepare
from tests.diagnostics.patterned_studies import checked, grid_study, tilt, unplaced, wave, with_sample

REPLICATES = 30
MOST = binom.ppf(0.99, REPLICATES, 0.05)
"""Rejections that a test of level 5% passes once in a hundred runs."""


def rejections(draw):
    counts = {}
    for seed in range(REPLICATES):
        study = draw(seed)
        data = ModelData.of(study, with_frame=False)
        test = stationarity(
            NullModel.of(data),
            study.terms,
            ladder(data, kernel_of(1)),
            np.arange(len(data.y)),
            RandomStreams.of(study, data, seed),
            Runner(),
        )
        for name, p in {"overall": test["p"], "slopes": test["slopes_p"], **test["terms"]}.items():
            counts[name] = counts.get(name, 0) + (p <= 0.05)
    return counts


def in_villages(seed):
    study = grid_study(seed=seed, per_area=12)
    village = np.arange(360) // 4
    effects = np.random.default_rng(seed).normal(0, 0.8, 90)
    return with_sample(study, coords=study.sample.coords[4 * village], y=study.sample.y + effects[village])


@pytest.mark.parametrize(
    "draw",
    [
        lambda seed: grid_study(seed=seed, between=0.6),
        lambda seed: grid_study(seed=seed, noise=lambda random, x: random.normal(0, 0.3 * np.exp(x))),
        in_villages,
    ],
    ids=["area effects", "unequal spread", "villages"],
)
@pytest.mark.slow
def test_what_is_not_spatial_variation_is_seldom_taken_for_it(draw):
    assert max(rejections(draw).values()) <= MOST


@pytest.mark.slow
def test_a_varying_intercept_is_not_taken_for_varying_slopes():
    counts = rejections(lambda seed: grid_study(wave, seed=seed))
    assert counts["overall"] == counts["Intercept"] == REPLICATES
    assert max(counts["slopes"], counts["x"], counts["z"]) <= MOST


@pytest.mark.slow
def test_only_the_slope_that_varies_is_named():
    counts = rejections(lambda seed: grid_study(tilt, seed=seed))
    assert counts["overall"] == counts["slopes"] == counts["x"] == REPLICATES
    assert max(counts["Intercept"], counts["z"]) <= MOST


@pytest.mark.parametrize("kernel", ["gaussian", "bisquare"])
def test_the_papers_designs_fool_only_the_published_test(kernel):
    steady, varying = (
        checked(prepare(design).draw(0), kernel=kernel) for design in ("mqgwr-stationary", "mqgwr-nonstationary")
    )
    assert steady.results["anova"]["p"] < 0.01 and steady.results["stationarity"]["p"] > 0.05
    assert "can mistake" in " ".join(steady.verdict)
    assert varying.results["stationarity"]["p"] <= 0.01


def test_the_null_models_residuals_are_those_of_dense_algebra():
    data = ModelData.of(grid_study(wave, per_area=4))
    surface, X, area = np.sin(data.sample.coords / 8), data.sample.X, data.sample.area
    null = NullModel.of(data, surface)
    ratios = null.variances
    V = np.eye(120) + ratios.area_ratio * (area[:, None] == area) + ratios.spline_ratio * surface @ surface.T
    inverse = np.linalg.inv(V)
    P = inverse - inverse @ X @ np.linalg.solve(X.T @ inverse @ X, X.T @ inverse)
    np.testing.assert_allclose(null.conditional_residuals(np.eye(120)), P, atol=1e-8)
    np.testing.assert_allclose(null.unit_errors, P @ data.y / np.sqrt(P.diagonal()), atol=1e-7)


def test_a_slope_that_cannot_be_told_from_the_level_is_not_tested():
    study = grid_study(wave)
    X, area = study.sample.X.copy(), study.sample.area
    X[:, 2] = np.cos(area)
    checks = checked(with_sample(study, X=X, coords=study.centroids[area]))
    terms = checks.results["stationarity"]["terms"]
    assert terms["z"] is None and terms["x"] is not None
    assert any("slope of z is not tested" in warning for warning in checks.warnings)


def test_a_unit_that_the_bandwidth_search_sets_aside_is_named():
    study = grid_study(wave)
    X = study.sample.X.copy()
    X[0, 1] = 300
    y = study.sample.y + np.eye(300)[0] * 2 * (300 - study.sample.X[0, 1])
    checks = checked(with_sample(study, X=X, y=y))
    assert checks.results["bandwidth"]["value"] < 10 and "1 sampled unit (row 1)" in " ".join(checks.warnings)
    assert [message.areas for message in checks.messages if message.code == "bandwidth_omits_units"] == [("01",)]


def test_shortcuts_are_named_near_the_exact_figures_and_can_be_turned_off(monkeypatch):
    study = replace(grid_study(tilt, per_area=36), polygons=None)
    monkeypatch.setattr("engine.diagnostics.anova.EXACT_UP_TO", 1000)
    quick, exact = (checked(study, bandwidth=6, shortcuts=choice).results for choice in ("auto", "off"))
    assert exact["shortcuts"] == [] and "df1_se" not in exact["anova"]
    assert "stochastic trace" in quick["shortcuts"][0] and "1,000 of the 1,080" in quick["shortcuts"][1]
    assert quick["anova"]["F"] == pytest.approx(exact["anova"]["F"])
    for df in ("df1", "df2"):
        assert abs(quick["anova"][df] - exact["anova"][df]) < 3 * quick["anova"][f"{df}_se"] < 0.1 * exact["anova"][df]
    assert quick["stationarity"]["terms"] == exact["stationarity"]["terms"]


def test_a_very_large_sample_is_thinned_but_keeps_its_rare_category(monkeypatch):
    monkeypatch.setattr(diagnosis, "MOST_UNITS", 100)
    study = grid_study(tilt)
    study = with_sample(study, X=np.column_stack([study.sample.X[:, :2], np.arange(300) == 0]))
    checks = checked(study)
    results = checks.results
    assert [message.text for message in checks.messages if message.severity == "shortcut"] == results["shortcuts"]
    assert "101 of the 300" in results["shortcuts"][0] and results["anova"]["df2"] < 101
    assert checked(study, shortcuts="off").results["shortcuts"] == []


@pytest.mark.slow
def test_memory_stays_below_one_table_of_units_by_units():
    study = replace(grid_study(per_area=200, size=200), polygons=None)
    checked(unplaced(grid_study()))
    tracemalloc.start()
    try:
        checked(study, bandwidth=10, threads=1)
        assert tracemalloc.get_traced_memory()[1] < 8 * 6000**2 / 2
    finally:
        tracemalloc.stop()
