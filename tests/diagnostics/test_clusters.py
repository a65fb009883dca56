"""Tests that allow for clusters, and the checks of the design."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2, t

import engine
from engine.data.model_data import ModelData
from engine.diagnostics.null_model import NullModel
from engine.diagnostics.random_streams import RandomStreams
from engine.exporting import summary
from engine.simulation.experiment import prepare
from engine.spatial.neighbours import contiguity
from tests.diagnostics.patterned_studies import checked, grid_study, tilt, wave, with_sample
from tests.diagnostics.test_stationarity import MOST, REPLICATES, rejections
from tests.models.clustered_studies import clustered, two_stage


def in_blocks(signal=None, seed=0, size=6, deviation=0.6, slopes=0.0):
    """Twelve units an area, in compact clusters that each have an effect, and perhaps a slope, of their own."""
    study = grid_study(signal, seed=seed, per_area=12)
    sample, random = study.sample, np.random.default_rng([seed, 1])
    cluster = np.arange(360) // size
    centres = sample.coords[size * cluster]
    y = sample.y + (random.normal(0, deviation, 360)[cluster] + random.normal(0, slopes, 360)[cluster] * sample.X[:, 1])
    coords = sample.coords if signal else centres + (sample.coords - centres) / 10
    return with_sample(study, y=y, coords=coords, cluster=cluster)


def codes(checks):
    return {message.code for message in checks.messages}


@pytest.mark.parametrize("crossing", [False, True])
def test_the_clustered_null_model_is_that_of_dense_algebra(crossing):
    study = clustered(1, crossing=crossing)
    y = study.sample.y + np.sin(study.sample.coords[:, 0]) * 3 + np.cos(5 * study.sample.area) * 2
    data = ModelData.of(with_sample(study, y=y))
    surface, X, area, cluster = (
        np.sin(data.sample.coords + data.origin),
        data.sample.X,
        data.sample.area,
        data.design.cluster,
    )
    null = NullModel.of(data, surface)
    ratios = null.variances
    assert min(ratios.area_ratio, ratios.cluster_ratio, ratios.spline_ratio) > 0
    V = np.eye(len(y)) + ratios.area_ratio * (area[:, None] == area) + ratios.spline_ratio * surface @ surface.T
    inverse = np.linalg.inv(V + ratios.cluster_ratio * (cluster[:, None] == cluster))
    P = inverse - inverse @ X @ np.linalg.solve(X.T @ inverse @ X, X.T @ inverse)
    np.testing.assert_allclose(null.conditional_residuals(np.eye(len(y))), P, atol=1e-8)
    np.testing.assert_allclose(null.unit_errors, P @ data.y / np.sqrt(P.diagonal()), atol=1e-7)
    members = np.eye(data.segments.cluster_count)[data.segments.cluster_of_unit]
    sizes = members.sum(axis=0)
    means = members.T @ P @ data.y * np.sqrt((ratios.cluster_ratio + 1 / sizes) / np.diag(members.T @ P @ members))
    np.testing.assert_allclose(members.T @ null._cluster_errors() / sizes, means, atol=1e-7)


def test_a_cluster_is_resampled_whole():
    study = in_blocks()
    data = ModelData.of(study)
    outcomes = NullModel.of(data).outcomes(RandomStreams.of(study, data, 0))[:, 1:].reshape(60, 6, -1)
    within = outcomes - outcomes.mean(axis=1, keepdims=True)
    signs = within / within[:, :, :1]
    np.testing.assert_allclose(signs, np.sign(signs[:, :1]).repeat(6, axis=1))
    assert abs(signs.mean()) < 0.03


@pytest.mark.parametrize(
    "draw",
    [
        lambda seed: in_blocks(seed=seed, slopes=0.3),
        lambda seed: in_blocks(seed=seed, size=24),
    ],
    ids=["clusters with their own slopes", "clusters of two areas"],
)
@pytest.mark.slow
def test_clusters_are_seldom_taken_for_spatial_variation(draw):
    assert max(rejections(draw).values()) <= MOST


@pytest.mark.slow
def test_ignored_clusters_would_be():
    assert rejections(lambda seed: with_sample(in_blocks(seed=seed, slopes=0.3), cluster=None))["overall"] > 15


@pytest.mark.slow
def test_a_varying_slope_is_found_in_a_clustered_sample():
    assert rejections(lambda seed: in_blocks(tilt, seed))["x"] >= 0.9 * REPLICATES


@pytest.mark.slow
def test_spread_and_balance_are_tested_between_clusters():
    study = in_blocks()
    results = checked(study).results
    data = ModelData.of(study)
    null = NullModel.of(data)
    fixed, squares = data.y - null.marginal_residuals, null.unit_errors**2
    scores = np.bincount(data.design.cluster, (fixed - fixed.mean()) * (squares - squares.mean()))
    assert results["residuals"]["spread"]["p"] == pytest.approx(chi2.sf(scores.sum() ** 2 / (scores @ scores), 1))
    gaps = study.sample.X[:, 1] - study.frame.X[:, 1].reshape(30, -1).mean(axis=1)[study.sample.area]
    means = gaps.reshape(60, 6).mean(axis=1)
    error = means.std(ddof=1) * np.sqrt((1 - 12 / 40) / 60)
    assert results["balance"]["terms"]["x"] == pytest.approx(2 * t.sf(abs(means.mean()) / error, 59))


@pytest.mark.slow
def test_neighbours_that_share_a_cluster_are_not_compared():
    study = in_blocks(size=24)
    checks = checked(study)
    links = contiguity(study.polygons).toarray() * (np.arange(30)[:, None] // 2 != np.arange(30) // 2)
    means = study.sample.y.reshape(30, -1).mean(axis=1)
    z = means - means.mean()
    assert checks.results["moran"]["statistic"] == pytest.approx(z @ (links @ z / links.sum(axis=1)) / (z @ z))
    assert {"autocorrelation_shared_clusters", "cluster_effects_not_identified"} <= codes(checks)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("count", [1, 2, 7])
def test_too_few_clusters_give_a_reason_and_no_test(count):
    checks = checked(with_sample(grid_study(), cluster=np.arange(300) * count // 300))
    assert json.dumps(checks.to_dict(), allow_nan=False)
    assert checks.results["stationarity"] is None and checks.results["curvature"] is None
    assert "too_few_clusters_to_check" in codes(checks) and "so few clusters" in " ".join(checks.verdict)


@pytest.mark.slow
def test_clusters_of_one_unit_change_no_test():
    study = grid_study(wave)
    plain, declared = checked(study), checked(with_sample(study, cluster=np.arange(300)))
    assert plain.results["design"] is None
    for key in ("stationarity", "curvature", "residuals", "balance", "residual_moran"):
        assert declared.results[key] == plain.results[key]


@pytest.mark.slow
def test_a_shared_level_is_tried_with_correlated_effects_beside_the_clusters():
    study = in_blocks(wave)
    checks = checked(study)
    gain = engine.fit(study, "seblup").parameters["loglik"] - engine.fit(study, "eblup").parameters["loglik"]
    assert checks.results["stationarity"]["neighbours_gain"] == pytest.approx(gain, abs=1e-4)


@pytest.mark.slow
def test_the_design_agrees_with_the_fits():
    study = two_stage()
    checks = checked(study)
    design = checks.results["design"]
    fitted = engine.fit(study, "eblup", regression_weights="off").parameters
    correlation = fitted["sigma2_cluster"] / (fitted["sigma2_cluster"] + fitted["sigma2_e"])
    assert design["intracluster_correlation"] == pytest.approx(correlation, rel=1e-5)
    assert design["design_effect"] == pytest.approx(engine.fit(study, "direct").estimates["design_effect"].median())
    assert design["clusters"] == len(pd.unique(study.sample.cluster))
    assert f"intra-cluster correlation {correlation:.2f}" in " ".join(checks.verdict)
    assert design["design_effect"] in summary.test_table(checks, study)["Statistic"].tolist()


@pytest.mark.parametrize("stratified", [False, True])
@pytest.mark.slow
def test_informative_weights_are_asked_for_where_the_default_leaves_them_out(stratified):
    study = prepare("informative").draw(0)
    study = with_sample(study, stratum=study.sample.area if stratified else None)
    checks = checked(study)
    verdict = " ".join(checks.verdict)
    assert checks.results["design"]["weights"]["informative"] and "should use them" in verdict
    assert ("set regression_weights to on" in verdict) != stratified


def test_weights_that_tell_nothing_are_left_out():
    checks = checked(with_sample(grid_study(), weights=np.random.default_rng(0).uniform(1, 4, 300)))
    assert not checks.results["design"]["weights"]["informative"]
    assert "can do without them" in " ".join(checks.verdict)
