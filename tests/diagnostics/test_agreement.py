import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import chi2, f

import engine
from engine.diagnostics.agreement import against_direct, gain_table
from engine.simulation.generators import Grid
from tests.diagnostics.patterned_studies import grid_study


@pytest.fixture(scope="module")
def fit():
    return engine.fit(grid_study(between=2.0, skip=[4, 9]), "eblup")


def test_browns_test_and_the_gain_follow_from_the_two_fits(fit):
    model, direct = (one.estimates.query("sampled") for one in (fit, engine.fit(fit.study, "direct")))
    statistic = ((model["mean"] - direct["mean"]) ** 2 / (model["mean_rmse"] ** 2 + direct["mean_rmse"] ** 2)).sum()
    found = against_direct(fit)
    assert (found["statistic"], found["df"], found["p"]) == pytest.approx((statistic, 28, chi2.sf(statistic, 28)))
    assert found["p"] > 0.05 and found["improved"] == 1
    assert found["gain"] == pytest.approx((direct["mean_rmse"] / model["mean_rmse"]).median())
    assert list(gain_table(fit)["area"]) == list(model["area"])


def test_the_regression_has_the_dense_hc3_covariance(fit):
    table = gain_table(fit)
    X = np.column_stack([np.ones(len(table)), table["model"]])
    y = table["direct"].to_numpy()
    solver = np.linalg.inv(X.T @ X) @ X.T
    beta = solver @ y
    covariance = solver @ np.diag(((y - X @ beta) / (1 - np.diag(X @ solver))) ** 2) @ solver.T
    gap = beta - [0, 1]
    found = against_direct(fit)
    assert (found["intercept"], found["slope"], found["slope_se"]) == pytest.approx((*beta, covariance[1, 1] ** 0.5))
    assert found["identity_p"] == pytest.approx(f.sf(gap @ np.linalg.solve(covariance, gap) / 2, 2, len(y) - 2))


def test_a_biased_model_is_rejected(fit):
    found = against_direct(replace(fit, estimates=fit.estimates.assign(mean=fit.estimates["mean"] / 2)))
    assert found["p"] < 1e-3 and found["identity_p"] < 1e-3 and found["slope"] == pytest.approx(2, abs=0.3)


def test_two_areas_give_a_test_but_no_line():
    found = against_direct(engine.fit(grid_study(grid=Grid(2, 1)), "mq"))
    assert found["df"] == 2 and found["slope"] is None and json.dumps(found, allow_nan=False)


def test_a_fit_with_nothing_to_compare_is_refused(fit):
    with pytest.raises(engine.InputError, match="Fit a model"):
        against_direct(engine.fit(fit.study, "direct"))
    with pytest.raises(engine.InputError, match="corrected"):
        against_direct(engine.fit(grid_study(per_area=1), "mq", mse="published"))
