from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.stats.outliers_influence import variance_inflation_factor

import engine
from tests.diagnostics.patterned_studies import grid_study, unplaced, with_sample


def test_normal_plots_follow_the_diagonal_for_normal_data():
    checks = engine.diagnose(unplaced(grid_study(between=0.5, per_area=30)))
    for name, count in (("unit_normal", 900), ("area_normal", 30)):
        table = checks.tables[name]
        assert len(table) == count and np.abs(table["observed"] - table["theoretical"]).mean() < 1.3 / np.sqrt(count)
    assert checks.tables["outliers"].empty and checks.results["residuals"]["outlying_areas"] == []


def test_shape_and_variances_match_scipy_and_statsmodels():
    study = unplaced(grid_study(noise=lambda random, x: random.gamma(9, 0.1, len(x))))
    checks, sample = engine.diagnose(study), study.sample
    found, scores = checks.results["residuals"], checks.tables["unit_normal"]["observed"]
    expected = {"skewness": stats.skew(scores), "kurtosis": stats.kurtosis(scores), "p": stats.jarque_bera(scores)[1]}
    assert found["units"] == pytest.approx(expected)
    peer = sm.MixedLM(sample.y, sample.X, sample.area).fit()
    assert (found["sigma2_u"], found["sigma2_e"]) == pytest.approx((peer.cov_re[0, 0], peer.scale), rel=1e-3)


def test_outliers_are_listed_by_row_and_area():
    study = unplaced(grid_study())
    y = study.sample.y + 5.0 * (study.sample.area == 20)
    y[[41, 250]] += [-3, 4]
    checks = engine.diagnose(with_sample(study, y=y))
    table = checks.tables["outliers"]
    assert table[["row", "area"]].to_numpy().tolist() == [[251, "26"], [42, "05"]]
    assert list(table["y"]) == [y[250], y[41]] and table["z"][0] > 4 and table["z"][1] < -4
    assert checks.results["residuals"]["outlying_areas"] == ["21"]


def test_spread_that_grows_with_the_fit_is_seen():
    even, uneven = (
        engine.diagnose(unplaced(grid_study(noise=noise))).results["residuals"]["spread"]
        for noise in (None, lambda random, x: random.normal(0, 0.4 * np.exp(x / 2)))
    )
    assert even["p"] > 0.05 and uneven["p"] < 1e-4 and uneven["ratio"] > 1.5


def test_inflation_factors_match_statsmodels():
    study = unplaced(grid_study())
    X = study.sample.X
    X = np.column_stack([X, 1e3 * (X[:, 1] - X[:, 2] + np.random.default_rng(0).normal(5, 0.1, 300))])
    checks = engine.diagnose(replace(with_sample(study, X=X), terms=(*study.terms, "w"), frame=None, sizes=None))
    np.testing.assert_allclose(
        checks.tables["collinearity"]["vif"], [variance_inflation_factor(X, k) for k in (1, 2, 3)]
    )
    assert "nearly repeats" in checks.verdict[-1]


def test_curvature_names_the_curved_covariate():
    straight, bent = (
        engine.diagnose(unplaced(grid_study(signal))).results["curvature"]
        for signal in (None, lambda e, n, x, z: z**2 / 5)
    )
    assert straight["p"] > 0.05 and max(straight["shares"].values()) < 0.03
    assert bent["terms"]["z"] <= 0.01 and bent["shares"]["z"] > 2 * bent["shares"]["x"]


def test_balance_compares_sample_and_frame():
    study = unplaced(grid_study(size=400))
    assert engine.diagnose(study).results["balance"]["p"] > 0.05
    sample, frame = study.sample, study.frame
    high = sample.X[:, 1] > -0.5
    checks = engine.diagnose(with_sample(study, y=sample.y[high], X=sample.X[high], area=sample.area[high]))
    row, x, everyone = checks.tables["balance"].iloc[0], sample.X[high, 1], frame.X[:, 1]
    assert (row["sample_mean"], row["frame_mean"]) == pytest.approx((x.mean(), everyone.mean()))
    assert row["difference"] == pytest.approx((x.mean() - everyone.mean()) / everyone.std())
    assert row["outside"] == pytest.approx(np.mean((everyone < x.min()) | (everyone > x.max())))
    assert row["p"] < 1e-10 and "differ from the rest of their areas in x" in checks.verdict[-1]


def test_area_means_serve_for_balance():
    study = unplaced(grid_study())
    means = study.frame.X.reshape(30, 40, 3).mean(axis=1)
    framed, summed = (
        engine.diagnose(one).tables["balance"] for one in (study, replace(study, frame=None, means=means))
    )
    np.testing.assert_allclose(summed[["frame_mean", "p"]], framed[["frame_mean", "p"]])
    assert summed["outside"].isna().all()
