"""Diagnosing a table of direct estimates, and a sample with area means."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from statsmodels.regression.linear_model import WLS

import engine
from engine.diagnostics.agreement import against_direct, gain_table
from engine.diagnostics.covariates import spline_bases
from tests.diagnostics.patterned_studies import GRID, checked, grid_study
from tests.diagnostics.test_diagnose import only_means
from tests.models.area_level.area_studies import Lattice, area_study


def test_residuals_and_tests_are_those_of_weighted_least_squares():
    lattice = Lattice()
    study, kept = lattice.study(), lattice.sampled
    checks = checked(study)
    found = checks.results["area_level"]
    assert found["sigma2_u"] == engine.fit(study, "fh").parameters["sigma2_u"]
    y, X, variances = lattice.direct[kept], lattice.X[kept], found["sigma2_u"] + lattice.psi[kept]
    line = WLS(y, X, 1 / variances).fit(cov_type="fixed scale", use_t=True)
    z = line.resid / np.sqrt(variances - np.diag(X @ line.cov_params() @ X.T))
    np.testing.assert_allclose(checks.tables["area_level_residuals"]["z"], z)
    np.testing.assert_allclose([found["covariates_p"], found["terms"]["x1"]], line.pvalues[1], rtol=1e-6)

    links = (lattice.W > 0)[kept][:, kept]
    linked = links.any(axis=1)
    links, z = links[linked][:, linked], z[linked] - z[linked].mean()
    assert checks.results["residual_moran"]["statistic"] == pytest.approx(z @ (links @ z / links.sum(axis=1)) / (z @ z))
    curved = WLS(y, np.column_stack([X, spline_bases(study.terms, X, X)["x1"]]), 1 / variances).fit()
    assert checks.results["curvature"]["p"] == pytest.approx(curved.compare_f_test(WLS(y, X, 1 / variances).fit())[1])


@pytest.mark.parametrize(("rho", "polygons", "model"), [(0.9, True, "spatial-fh"), (0.9, False, "fh")])
def test_the_advice_follows_the_residuals_neighbours(rho, polygons, model):
    study = Lattice(side=9, rho=rho).study()
    checks = engine.diagnose(study if polygons else replace(study, polygons=None))
    assert checks.advised == model and checks.results["stationarity"] is None
    assert "checks_need_units" in [message.code for message in checks.messages]


def test_a_spatial_model_is_not_advised_for_unlike_neighbours_without_saying_so():
    checks = engine.diagnose(Lattice(side=9, rho=0).study())
    assert checks.results["residual_moran"]["p"] > 0.05
    assert checks.advised == "fh" or "would suggest a model with no spatial part" in " ".join(checks.verdict)


def test_an_outlying_area_and_a_curve_are_named():
    lattice = Lattice(rho=0)
    outlying = checked(area_study(lattice.direct + 12 * (np.arange(36) == 8), lattice.psi, lattice.x))
    assert outlying.results["area_level"]["outlying_areas"] == ["A8"] and "(A8)" in " ".join(outlying.verdict)
    curved = checked(area_study(lattice.direct + 2 * lattice.x**2, lattice.psi, lattice.x))
    assert "x1 is curved" in " ".join(curved.verdict)


X = np.arange(12.0)
NOISY = X + 2 * np.cos(X**2)
AWKWARD = {
    "four areas": (area_study(NOISY[:4], np.ones(4), X[:4]), "direct", "at least 5 sampled areas"),
    "five areas": (area_study(NOISY[:5], np.ones(5), X[:5]), "fh", "Curvature is not tested"),
    "exact fit": (area_study(X, np.ones(12), X), "fh", "exactly"),
    "no variances": (area_study(NOISY, np.zeros(12), X), "direct", "No area has a sampling variance"),
    "a variance of 0": (area_study(NOISY, X / 9, X), "fh", "It is smoothed"),
    "no covariate": (area_study(NOISY, np.ones(12), np.empty((12, 0))), "fh", "no covariate"),
    "a category of one": (area_study(NOISY, np.ones(12), X == 3), "fh", "Curvature is not tested"),
    "no area variance": (area_study(NOISY, np.full(12, 99), X), "fh", "not too large"),
    "log": (area_study(np.exp(NOISY / 4), np.ones(12), X, log_outcome=True), "fh", "explain part"),
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("case", AWKWARD)
def test_an_awkward_table_gets_a_reason(case):
    study, model, words = AWKWARD[case]
    checks = engine.diagnose(study)
    assert json.dumps(checks.to_dict(), allow_nan=False)
    assert checks.advised == model and words in " ".join([*checks.warnings, *checks.verdict])


@pytest.mark.slow
def test_a_sample_with_area_means_is_checked_at_both_levels():
    with_frame = grid_study(between=GRID.sar_effects(0.9, 1, np.random.default_rng(0)))
    study = replace(only_means(with_frame), polygons=with_frame.polygons, centroids=with_frame.centroids)
    checks = checked(study)
    assert checks.results["area_level"]["sigma2_u"] == engine.fit(study, "fh").parameters["sigma2_u"]
    assert checks.results["residual_moran"]["p"] < 0.05 and checks.results["area_level"]["moran"]["p"] < 0.05


def test_a_fit_with_no_sample_sizes_is_set_against_its_direct_estimates():
    lattice = Lattice()
    fit = engine.fit(lattice.study(), "fh")
    np.testing.assert_allclose(gain_table(fit)["direct"], lattice.direct[lattice.sampled])
    assert against_direct(fit)["df"] == lattice.sampled.sum()


@pytest.mark.slow
def test_milk_has_the_area_variance_of_sae(shared):
    folder = shared / "reference" / "fay_herriot"
    milk = pd.read_csv(folder / "milk.csv")
    checks = engine.diagnose(
        engine.load_study(milk, formula="direct ~ C(major_area)", area="area", variance="variance")
    )
    expected = json.loads((folder / "fits.json").read_text())["milk_reml"]["sigma2_u"]
    assert checks.advised == "fh" and checks.results["area_level"]["sigma2_u"] == pytest.approx(expected, rel=1e-6)
