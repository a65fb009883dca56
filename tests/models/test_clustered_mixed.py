"""Mixed models with cluster effects and survey weights, against lme4, emdi and dense formulas."""

import json

import numpy as np
import pytest
from numpy.linalg import inv
from scipy.optimize import minimize

import engine
from engine.data.model_data import ModelData
from engine.data.sorted_units import SortedUnits
from engine.models.linear.spline_choice import chosen_spline
from engine.models.neighbours import neighbour_weights
from tests.models.clustered_studies import clustered, two_stage
from tests.models.studies import (
    GRID,
    area_means,
    close,
    fitted_model,
    gaussian,
    options_of,
    reference,
    small,
    with_sample,
)

FITS = json.loads((GRID / "twofold" / "fits.json").read_text())


@pytest.mark.parametrize("method", ["reml", "ml"])
@pytest.mark.parametrize("outcome", ["y2", "y"])
def test_cluster_effects_against_lme4(outcome, method):
    study = two_stage(outcome, frame_clusters=True)
    fit = engine.fit(study, "eblup", method=method, regression_weights="off")
    expected = FITS[f"twofold_{outcome}_{method}"]
    found = [fit.parameters[name] for name in ("sigma2_u", "sigma2_cluster", "sigma2_e")]
    close(found, [expected[name] for name in ("sigma2_area", "sigma2_cluster", "sigma2_e")], relative=1e-5)
    close(fit.parameters["loglik"], expected["loglik"], 1e-5)
    close(fit.coefficients["estimate"], list(expected["beta"].values()), 1e-5)
    close(fit.coefficients["se"], list(expected["beta_se"].values()), 1e-5)
    areas = reference("twofold/twofold_areas.csv").query("outcome == @outcome and method == @method")
    close(fit.area_coefficients["Intercept"] - expected["beta"]["intercept"], areas["u"].fillna(0), 1e-5)
    close(fit.estimates["mean"], areas["mean_observed"], 1e-5)

    # A frame that does not name its clusters gets their effects in the sampled units alone.
    unnamed = engine.fit(two_stage(outcome), "eblup", method=method, regression_weights="off")
    observed = np.bincount(study.sample.area, unnamed.units["residual"], 30) / study.sizes
    close(unnamed.estimates["mean"] - observed, areas["mean_area_effect"], 1e-5)


@pytest.mark.parametrize("outcome", ["y2", "y"])
def test_the_pseudo_eblup_against_emdi(outcome):
    study = two_stage(outcome, clusters=False, strata=None)
    fit = engine.fit(study, "eblup", regression_weights="on")
    expected = FITS[f"you_rao_{outcome}"]
    close(
        [fit.parameters["sigma2_u"], fit.parameters["sigma2_e"]],
        [expected["sigma2_u"], expected["sigma2_e"]],
        relative=1e-5,
    )
    close(fit.coefficients["estimate"], list(expected["beta_weighted"].values()), 1e-5)
    observed = np.bincount(study.sample.area, fit.units["residual"], 30) / study.sizes
    areas = reference("twofold/you_rao_areas.csv").query("outcome == @outcome")
    close(fit.estimates["mean"] - observed, areas["pseudo_eblup_derived"], 1e-5)
    close(engine.fit(study, "eblup").coefficients["estimate"], list(expected["beta_unweighted"].values()), 1e-5)


def dense_model(fit):
    """Return the frame's fixed columns, and its covariance as a function of the fit's parameters."""
    study = fit.study
    frame = study.frame
    Z = frame.area[:, None] == np.arange(len(study.areas))
    X, S = frame.X, np.zeros((len(frame.X), 0))
    if fit.model == "npeblup":
        data = ModelData.of(study)
        spline = chosen_spline(study, data, options_of(fit))[0]
        X, S = np.split(
            spline(SortedUnits(frame.X, frame.area, frame.coords - data.origin)), [-spline.penalised], axis=1
        )
    W = neighbour_weights(study, "rook")[0].toarray()

    def covariance(p, rows=slice(None)):
        effects = Z[rows] @ inv(np.eye(len(W)) - p.get("rho", 0) * W)
        same_cluster = frame.cluster[rows, None] == frame.cluster[rows]
        random = p["sigma2_u"] * effects @ effects.T + p.get("sigma2_spline", 0) * S[rows] @ S[rows].T
        return random + p["sigma2_cluster"] * same_cluster + p["sigma2_e"] * np.eye(len(effects))

    return X, covariance


@pytest.mark.parametrize("crossing", [False, True])
@pytest.mark.parametrize("model", ["eblup", "seblup", "npeblup"])
def test_the_variances_maximise_the_dense_restricted_likelihood(model, crossing):
    study = clustered(1, crossing=crossing)
    fit = engine.fit(study, model)
    rows, y = study.sample.frame_row, study.sample.y
    X, covariance = dense_model(fit)
    X = X[rows]
    names = [name for name in fit.parameters if name.startswith("sigma2") or name == "rho"]

    def deviance(values):
        V = covariance(dict(zip(names, values, strict=True)), rows)
        P = inv(V)
        r = y - X @ inv(X.T @ P @ X) @ X.T @ P @ y
        return np.linalg.slogdet(V)[1] + np.linalg.slogdet(X.T @ P @ X)[1] + r @ P @ r

    found = [fit.parameters[name] for name in names]
    bounds = [(-0.999, 0.999) if name == "rho" else (0, None) for name in names]
    assert fit.parameters["sigma2_cluster"] > 0
    assert (
        deviance(found)
        < minimize(deviance, found, method="Nelder-Mead", bounds=bounds, options={"maxfev": 150}).fun + 1e-6
    )


@pytest.mark.parametrize("model", ["eblup", "seblup", "npeblup"])
def test_the_estimate_and_its_variance_are_those_of_the_dense_blup(model):
    study = clustered(1)
    fit = engine.fit(study, model, mse="published")
    rows = study.sample.frame_row
    X, covariance = dense_model(fit)
    V = covariance(fit.parameters)
    P = inv(V[np.ix_(rows, rows)])
    H = inv(X[rows].T @ P @ X[rows]) @ X[rows].T @ P
    truth = (study.frame.area == np.arange(12)[:, None]) / 80
    weights = truth @ (X @ H + V[:, rows] @ P @ (np.eye(len(rows)) - X[rows] @ H))
    close(fit.estimates["mean"], weights @ study.sample.y, 1e-6)
    error = -truth
    error[:, rows] += weights
    g3 = fitted_model(fit).terms.g3 * (1 - study.sample_sizes / 80) ** 2
    close(fit.estimates["mean_rmse"] ** 2, np.einsum("ju,uv,jv->j", error, V, error) + 2 * g3, relative=1e-6)


def test_g3_is_the_delta_methods_in_a_balanced_design():
    study = clustered(1, clusters=[3] * 12)
    kept = np.concatenate([np.flatnonzero(study.sample.cluster == c)[:3] for c in range(36)])
    names = ("y", "X", "area", "coords", "frame_row", "cluster")
    study = with_sample(study, **{name: getattr(study.sample, name)[kept] for name in names})
    fit = engine.fit(study, "eblup")
    theta = su, sc, se = np.array([fit.parameters[name] for name in ("sigma2_u", "sigma2_cluster", "sigma2_e")])
    slopes = [np.ones((9, 9)), np.kron(np.eye(3), np.ones((3, 3))), np.eye(9)]
    P = inv(sum(t * slope for t, slope in zip(theta, slopes, strict=True)))
    information = 6 * np.array([[np.trace(P @ a @ P @ b) for a in slopes] for b in slopes])
    psi = sc / 3 + se / 9
    gradient = np.array([psi, -su / 3, -su / 9]) / (su + psi) ** 2
    close(fitted_model(fit).terms.g3, (su + psi) * gradient @ inv(information) @ gradient, relative=1e-8)


@pytest.mark.parametrize("weighted", [False, True])
def test_gweblup_by_its_dense_formula(weighted):
    study = clustered(1, in_frame=False, weighted=weighted)
    fit = engine.fit(study, "gweblup", bandwidth=1.5, regression_weights="on")
    su, sc, se = (fit.parameters[name] for name in ("sigma2_u", "sigma2_cluster", "sigma2_e"))
    sample, frame = study.sample, study.frame
    w = sample.weights if weighted else np.ones(len(sample.y))
    w = w * (np.bincount(sample.area, w) / np.maximum(np.bincount(sample.area, w**2), 1e-9))[sample.area]
    random = su * (sample.area[:, None] == sample.area) + sc * (sample.cluster[:, None] == sample.cluster)
    predictions = []
    for x, area, point in zip(frame.X, frame.area, frame.coords, strict=True):
        P = inv(random + se * np.diag(1 / (w * gaussian(study, point, 1.5))))
        beta = np.linalg.solve(sample.X.T @ P @ sample.X, sample.X.T @ P @ sample.y)
        predictions.append(x @ beta + su * (sample.area == area) @ P @ (sample.y - sample.X @ beta))
    values = np.array(predictions)
    values[sample.frame_row] = sample.y
    assert min(su, sc) > 0
    close(fit.estimates["mean"], area_means(study, values), 1e-7)


def test_gweblups_variances_are_near_the_eblups_with_a_flat_kernel():
    local, flat = engine.fit(two_stage(), "gweblup", bandwidth=1e9), engine.fit(two_stage(), "eblup")
    for name in ("sigma2_u", "sigma2_cluster", "sigma2_e"):
        close(local.parameters[name], flat.parameters[name], relative=0.03)


def test_weights_that_differ_only_between_areas_leave_seblup_as_it_is():
    study = small(1)
    weights = np.random.default_rng(0).lognormal(3, 1, 12)[study.sample.area]
    plain = engine.fit(study, "seblup", rho=0.99).estimates["mean"]
    weighted = engine.fit(with_sample(study, weights=weights), "seblup", rho=0.99, regression_weights="on")
    close(weighted.estimates["mean"], plain, 1e-6)
