from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from engine.data.model_data import ModelData
from engine.diagnostics.null_model import NullModel
from tests.diagnostics.patterned_studies import checked, grid_study, unplaced, with_sample


def test_normal_plots_follow_the_diagonal_for_normal_data():
    checks = checked(unplaced(grid_study(between=0.5, per_area=30)))
    for name, count in (("unit_normal", 900), ("area_normal", 30)):
        table = checks.tables[name]
        assert len(table) == count and np.abs(table["observed"] - table["theoretical"]).mean() < 1.3 / np.sqrt(count)
        np.testing.assert_allclose(stats.norm.cdf(table["theoretical"]), (np.arange(count) + 0.625) / (count + 0.25))
    assert checks.tables["outliers"].empty and checks.results["residuals"]["outlying_areas"] == []


def test_shape_follows_the_moments_and_variances_match_statsmodels():
    study = unplaced(grid_study(noise=lambda random, x: random.gamma(9, 0.1, len(x))))
    checks, sample = checked(study), study.sample
    found, scores = checks.results["residuals"], checks.tables["unit_normal"]["observed"]
    z = (scores - scores.mean()) / scores.std(ddof=0)
    skewness = np.mean(z**3)
    kurtosis = np.mean(z**4) - 3
    expected = {"skewness": skewness, "kurtosis": kurtosis, "p": np.exp(-300 * (skewness**2 + kurtosis**2 / 4) / 12)}
    assert found["units"] == pytest.approx(expected)
    peer = sm.MixedLM(sample.y, sample.X, sample.area).fit()
    assert (found["sigma2_u"], found["sigma2_e"]) == pytest.approx((peer.cov_re[0, 0], peer.scale), rel=1e-3)


def test_outliers_are_listed_by_row_and_area():
    study = unplaced(grid_study())
    y = study.sample.y + 5.0 * (study.sample.area == 20)
    y[[41, 250]] += [-3, 4]
    checks = checked(with_sample(study, y=y))
    table = checks.tables["outliers"]
    assert table[["row", "area"]].to_numpy().tolist() == [[251, "26"], [42, "05"]]
    assert list(table["y"]) == [y[250], y[41]] and table["z"][0] > 4 and table["z"][1] < -4
    assert checks.results["residuals"]["outlying_areas"] == ["21"]


def test_spread_that_grows_with_the_fit_is_seen():
    even, uneven = (
        checked(unplaced(grid_study(noise=noise))).results["residuals"]["spread"]
        for noise in (None, lambda random, x: random.normal(0, 0.4 * np.exp(x / 2)))
    )
    assert even["p"] > 0.05 and uneven["p"] < 1e-4 and uneven["ratio"] > 1.5


def test_inflation_factors_are_the_diagonal_of_the_inverse_correlations():
    study = unplaced(grid_study())
    X = study.sample.X
    X = np.column_stack([X, 1e3 * (X[:, 1] - X[:, 2] + np.random.default_rng(0).normal(5, 0.1, 300))])
    checks = checked(replace(with_sample(study, X=X), terms=(*study.terms, "w"), frame=None, sizes=None))
    correlations = np.corrcoef(X[:, 1:].T)
    np.testing.assert_allclose(checks.tables["collinearity"]["vif"], np.linalg.inv(correlations).diagonal())
    assert checks.results["collinearity"]["condition_number"] == pytest.approx(np.linalg.cond(correlations) ** 0.5)
    assert "nearly repeats" in checks.verdict[-1]


def test_curvature_names_the_curved_covariate():
    straight, bent = (
        checked(unplaced(grid_study(signal))).results["curvature"] for signal in (None, lambda e, n, x, z: z**2 / 5)
    )
    assert straight["p"] > 0.05 and max(straight["shares"].values()) < 0.03
    assert bent["terms"]["z"] <= 0.01 and bent["shares"]["z"] > 2 * bent["shares"]["x"]


def test_balance_compares_sample_and_frame():
    study = unplaced(grid_study(size=400))
    assert checked(study).results["balance"]["p"] > 0.05
    sample, frame = study.sample, study.frame
    high = sample.X[:, 1] > -0.5
    checks = checked(with_sample(study, y=sample.y[high], X=sample.X[high], area=sample.area[high]))
    row, x, everyone = checks.tables["balance"].iloc[0], sample.X[high, 1], frame.X[:, 1]
    assert (row["sample_mean"], row["frame_mean"]) == pytest.approx((x.mean(), everyone.mean()))
    assert row["difference"] == pytest.approx((x.mean() - everyone.mean()) / everyone.std())
    assert row["outside"] == pytest.approx(np.mean((everyone < x.min()) | (everyone > x.max())))
    assert row["p"] < 1e-10 and "differ from the rest of their areas in x" in checks.verdict[-1]


def test_area_means_serve_for_balance():
    study = unplaced(grid_study())
    means = study.frame.X.reshape(30, 40, 3).mean(axis=1)
    framed, summed = (checked(one).tables["balance"] for one in (study, replace(study, frame=None, means=means)))
    np.testing.assert_allclose(summed[["frame_mean", "p"]], framed[["frame_mean", "p"]])
    assert summed["outside"].isna().all()


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_koenkers_statistic_is_n_times_the_squared_correlation(scale):
    study = unplaced(grid_study())
    study = with_sample(study, y=scale * study.sample.y)
    model = NullModel.of(ModelData.of(study))
    correlation = np.corrcoef(model.data.y - model.marginal_residuals, model.unit_errors**2)[0, 1]
    p = checked(study).results["residuals"]["spread"]["p"]
    assert p == pytest.approx(stats.chi2.sf(300 * correlation**2, 1))


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_near_copy_of_a_covariate_is_reported_in_the_verdict_alone():
    study = unplaced(grid_study())
    X = study.sample.X.copy()
    X[:, 2] = X[:, 1] + 1e-5 * X[:, 2]
    checks = checked(replace(with_sample(study, X=X), frame=None, sizes=None))
    assert checks.results["collinearity"]["largest_vif"] > 1e9
    assert "The covariate x nearly repeats" in checks.verdict[-1]
