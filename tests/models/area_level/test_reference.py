"""The area-level models against R's sae and emdi."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array

import engine
from engine.models.area_level.likelihood import AreaRegression
from engine.models.area_level.published import published_mse
from engine.numerics.precision import Precision
from engine.parallel.runner import Runner
from tests.models.area_level.area_studies import area_study
from tests.models.studies import close

pytestmark = pytest.mark.slow
BOTH_METHODS = pytest.mark.parametrize("method", ["reml", "ml"])


@pytest.fixture
def folder(shared):
    return shared / "reference" / "fay_herriot"


def check_parameters(fit, folder, name, tolerance):
    expected = json.loads((folder / "fits.json").read_text())[name]
    close(fit.parameters["sigma2_u"], expected["sigma2_u"], relative=tolerance)
    close(fit.parameters.get("rho", 0), expected.get("rho", 0), relative=tolerance)
    close(fit.coefficients["estimate"], list(expected["beta"].values()), relative=tolerance)
    close(fit.coefficients["se"], list(expected["beta_se"].values()), relative=tolerance)


@BOTH_METHODS
def test_milk_matches_sae(folder, method):
    milk = pd.read_csv(folder / "milk.csv")
    expected = pd.read_csv(folder / "milk_estimates.csv")
    study = area_study(milk["direct"], milk["variance"], pd.get_dummies(milk["major_area"], drop_first=True), milk["n"])
    fit = engine.fit(study, "fh", method=method, mse="published")
    check_parameters(fit, folder, f"milk_{method}", 1e-6)
    close(fit.estimates["mean"], expected[f"eblup_{method}"], relative=1e-6)
    close(fit.estimates["mean_rmse"] ** 2, expected[f"mse_{method}"], relative=1e-6)


def grapes_weights(folder):
    links = pd.read_csv(folder / "grapes_neighbours.csv")
    return csr_array((links["weight"], (links["area"] - 1, links["neighbour"] - 1)))


@BOTH_METHODS
def test_grapes_without_an_intercept_match_sae(folder, method):
    grapes = pd.read_csv(folder / "grapes.csv")
    expected = pd.read_csv(folder / "grapes_estimates.csv")
    columns = (grapes[name].to_numpy() for name in (["surface", "workdays"], "direct", "variance"))
    blup, converged = AreaRegression(*columns, Precision(len(grapes), grapes_weights(folder))).estimate(
        method == "reml"
    )
    assert converged
    close(blup.values, expected[f"eblup_{method}"], relative=1e-6)
    close(published_mse(blup, method == "reml", Runner()), expected[f"mse_{method}"], relative=1e-6)


@BOTH_METHODS
def test_grapes_with_an_intercept_match_sae(folder, method, monkeypatch):
    """The reference lists neighbours, and has no polygons."""
    grapes = pd.read_csv(folder / "grapes.csv")
    expected = pd.read_csv(folder / "grapes_estimates.csv")
    monkeypatch.setattr("engine.models.neighbours.contiguity", lambda *_: grapes_weights(folder) > 0)
    no_shapes = pd.Series([None] * len(grapes))
    study = area_study(grapes["direct"], grapes["variance"], grapes[["surface", "workdays"]], polygons=no_shapes)
    fit = engine.fit(study, "spatial-fh", method=method, mse="published")
    check_parameters(fit, folder, f"grapes_{method}_intercept", 1e-6)
    close(fit.estimates["mean"], expected[f"eblup_{method}_intercept"], relative=1e-6)
    close(fit.estimates["mean_rmse"] ** 2, expected[f"mse_{method}_intercept"], relative=1e-6)


@pytest.fixture
def austria(folder):
    return pd.read_csv(folder / "austria.csv").merge(pd.read_csv(folder / "austria_estimates.csv"))


def fit_incomes(austria, **options):
    study = area_study(
        austria["Mean"].mask(austria["held_out"] == 1), austria["Var_Mean"], austria[["cash", "self_empl"]]
    )
    return engine.fit(study, "fh", mse="published", **options)


@BOTH_METHODS
def test_austrian_incomes_match_emdi(folder, austria, method):
    fit = fit_incomes(austria, method=method)
    check_parameters(fit, folder, f"austria_plain_{method}", 1e-4)
    close(fit.estimates["mean"], austria[f"plain_{method}"], relative=1e-4)
    expected = austria[f"plain_{method}_mse"].to_numpy(copy=True)
    if method == "ml":
        # In an unsampled area emdi adds the bias of A, which is to be subtracted.
        held = austria["held_out"].to_numpy() == 1
        X = fit.study.means[~held]
        weights = 1 / (fit.parameters["sigma2_u"] + austria["Var_Mean"].to_numpy()[~held])
        bias = -np.trace(np.linalg.solve((X.T * weights) @ X, (X.T * weights**2) @ X)) / np.sum(weights**2)
        expected[held] -= 2 * bias
    close(fit.estimates["mean_rmse"] ** 2, expected, relative=1e-4)


def test_the_log_scale_has_emdis_slud_maiti_estimates_and_its_crude_cv(folder, austria):
    sampled = austria["held_out"] == 0
    fit = fit_incomes(austria, method="ml", transform="log")
    check_parameters(fit, folder, "austria_log_sm_ml", 1e-4)
    close(fit.estimates["mean"][sampled], austria["log_sm_ml"][sampled], relative=1e-4)
    fit = fit_incomes(austria, transform="log")
    check_parameters(fit, folder, "austria_log_crude_reml", 1e-4)
    close(fit.estimates["mean_cv"] ** 2, austria["log_crude_reml_mse"] / austria["log_crude_reml"] ** 2, relative=1e-4)


def test_the_arcsin_scale_matches_emdi_where_its_integral_loses_no_mass(folder, austria):
    share = austria["MTMED"].mask(austria["held_out"] == 1)
    study = area_study(share, share * (1 - share) / austria["n"], austria["cash"], austria["n"])
    fit = engine.fit(study, "fh", transform="arcsin", mse="published")
    check_parameters(fit, folder, "austria_arcsin_bc_reml", 1e-4)
    inside = share.notna() & austria["arcsin_naive_reml"].between(0.05, 0.95)
    assert inside.sum() > 70
    close(fit.estimates["mean"][inside], austria["arcsin_bc_reml"][inside], relative=1e-4)
    highest = austria["arcsin_naive_reml"].idxmax()
    close(fit.estimates["mean"][highest], austria["arcsin_naive_reml"][highest], absolute=0.01)
