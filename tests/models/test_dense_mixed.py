"""Errors of mixed models against textbook formulas with n x n matrices."""

import numpy as np
import pytest
from numpy.linalg import inv

import engine
from engine.data.model_data import ModelData
from engine.data.sorted_units import SortedUnits
from engine.models.linear.prediction import predict
from engine.models.linear.spline_choice import chosen_spline
from engine.parallel.runner import Runner
from tests.models.studies import close, fitted_model, gaussian, options_of, small, unsampled_rows

STUDY = small(1)
X, Y, M = STUDY.sample.X, STUDY.sample.y, len(STUDY.areas)
Z = np.eye(M)[STUDY.sample.area]
N, COUNTS = STUDY.sizes, STUDY.sample_sizes


def derivatives(f, theta):
    return [(f(theta + step) - f(theta - step)) / (2 * step.sum()) for step in np.diag(1e-5 * np.abs(theta))]


def prasad_rao(fixed, R, G, theta, targets):
    """The last of theta is the unit variance. Each target is the fixed and random rows of an area's unsampled units."""

    def V(t):
        return R @ G(t) @ R.T + t[-1] * np.eye(len(Y))

    P, slopes = inv(V(theta)), derivatives(V, theta)
    variance = inv(np.array([[np.trace(P @ a @ P @ b) / 2 for a in slopes] for b in slopes]))
    terms = []
    for x, z in targets:

        def b(t, z=z):
            return z @ G(t) @ R.T @ inv(V(t))

        d, moves = x - b(theta) @ fixed, np.array(derivatives(b, theta))
        g1, g2 = z @ G(theta) @ z - b(theta) @ R @ G(theta) @ z, d @ inv(fixed.T @ P @ fixed) @ d
        terms.append(g1 + g2 + 2 * np.trace(moves @ V(theta) @ moves.T @ variance))
    return (1 - COUNTS / N) ** 2 * np.array(terms) + (1 - COUNTS / N) * theta[-1] / N, variance


def rest_means(values):
    return np.array([values[unsampled_rows(STUDY, j)].mean(axis=0) for j in range(M)])


def test_eblup_published_error():
    fit = engine.fit(STUDY, "eblup", mse="published")
    theta = np.array([fit.parameters["sigma2_u"], fit.parameters["sigma2_e"]])
    mse, _ = prasad_rao(X, Z, lambda t: t[0] * np.eye(M), theta, zip(rest_means(STUDY.frame.X), np.eye(M), strict=True))
    close(fit.estimates["mean_rmse"] ** 2, mse, relative=1e-6)


@pytest.mark.parametrize(("rule", "reach"), [("rook", 1.1), ("queen", 1.5)])
def test_seblup_published_error_and_rho(rule, reach):
    fit = engine.fit(STUDY, "seblup", mse="published", contiguity=rule)
    gaps = np.linalg.norm(STUDY.centroids[:, None] - STUDY.centroids, axis=2)
    W = (gaps > 0) & (gaps < reach)
    W = W / W.sum(axis=1, keepdims=True)

    def G(t):
        return t[0] * inv((np.eye(M) - t[1] * W).T @ (np.eye(M) - t[1] * W))

    theta = np.array([fit.parameters[name] for name in ("sigma2_u", "rho", "sigma2_e")])
    mse, variance = prasad_rao(X, Z, G, theta, zip(rest_means(STUDY.frame.X), np.eye(M), strict=True))
    close(fit.estimates["mean_rmse"] ** 2, mse, relative=1e-5)
    close(fit.parameters["rho_se"], np.sqrt(variance[1, 1]), relative=1e-5)


def test_npeblup_published_error():
    fit, data = engine.fit(STUDY, "npeblup", mse="published", knots=8), ModelData.of(STUDY)
    frame = STUDY.frame
    basis = chosen_spline(STUDY, data, options_of(fit))[0](SortedUnits(frame.X, frame.area, frame.coords - data.origin))
    sampled, rest = basis[STUDY.sample.frame_row], rest_means(basis)
    theta = np.array([fit.parameters[name] for name in ("sigma2_spline", "sigma2_u", "sigma2_e")])
    targets = zip(rest[:, :5], np.hstack([rest[:, 5:], np.eye(M)]), strict=True)
    mse, _ = prasad_rao(
        sampled[:, :5], np.hstack([sampled[:, 5:], Z]), lambda t: np.diag([t[0]] * 8 + [t[1]] * M), theta, targets
    )
    assert theta.min() > 0
    close(fit.estimates["mean_rmse"] ** 2, mse, relative=1e-5)


def local_parts(point, bandwidth, su, se):
    """Eqs. 7 and 8: V(u), and the weights of beta(u) and of the area effects."""
    V = su * Z @ Z.T + se * np.diag(1 / gaussian(STUDY, point, bandwidth))
    H = inv(X.T @ inv(V) @ X) @ X.T @ inv(V)
    return V, H, su * Z.T @ inv(V) @ (np.eye(len(Y)) - X @ H)


def prediction_rows(bandwidth, su, se, synthetic=False):
    frame = STUDY.frame
    parts = [local_parts(point, bandwidth, su, se) for point in frame.coords]
    return np.array(
        [x @ H + (not synthetic) * C[j] for x, j, (_, H, C) in zip(frame.X, frame.area, parts, strict=True)]
    )


@pytest.mark.parametrize("synthetic", [False, True])
def test_gweblup_mean_and_conditional_error(synthetic):
    fit = engine.fit(STUDY, "gweblup", bandwidth=1.2, mse="conditional", synthetic=synthetic)
    su, n = fit.parameters["sigma2_u"], len(Y)
    rows = prediction_rows(1.2, su, fit.parameters["sigma2_e"], synthetic)
    delta = rest_means(rows) * (N - COUNTS)[:, None]
    weights = (Z.T + delta) / N[:, None]
    close(fit.estimates["mean"], weights @ Y, 1e-8)
    # Eqs. 13 to 17 and 24, on the areas with more than one unit. Their lambda is exact for each area's sum.
    left = np.eye(n) - rows[STUDY.sample.frame_row]
    average = Z.T / np.maximum(COUNTS, 1)[:, None]
    centred = left - Z @ average @ left
    lam = (left**2).sum(axis=1)
    lam *= Z @ (Z.T @ (centred**2).sum(axis=1) / np.maximum(Z.T @ lam, 1e-300))
    single = COUNTS[STUDY.sample.area] == 1
    variances = (centred @ Y) ** 2 / np.where(single, 1, lam)
    data = ModelData.of(STUDY)
    pooled = fitted_model(fit).variance.unit_variances[np.argsort(data.study_row)]
    variances[single] = pooled[single]
    variance = (delta**2 + ((N - COUNTS) / n)[:, None]) @ variances / N**2
    bias = weights @ (Y - centred @ Y) - np.bincount(STUDY.frame.area, rows @ Y) / N - average @ left @ Y
    close(fit.estimates["mean_rmse"] ** 2, variance + bias**2 + su * (COUNTS == 0), relative=1e-6)


def test_gweblup_unconditional_error():
    fit = engine.fit(STUDY, "gweblup", bandwidth=1.2, mse="published")
    theta = su, se = np.array([fit.parameters["sigma2_u"], fit.parameters["sigma2_e"]])
    _, variance = prasad_rao(X, Z, lambda t: t[0] * np.eye(M), theta, zip(X[:M], np.eye(M), strict=True))
    for j in (0, 2, 4):
        terms, x = [], rest_means(STUDY.frame.X)[j]
        for point in STUDY.frame.coords[STUDY.frame.area == j]:

            def c(t, point=point, j=j):
                return t[0] * Z[:, j] @ inv(local_parts(point, 1.2, *t)[0])

            V, moves = local_parts(point, 1.2, su, se)[0], np.array(derivatives(c, theta))
            d, nearest = x - c(theta) @ X, gaussian(STUDY, point, 1.2).max()
            M2 = nearest * d @ inv(X.T @ inv(V) @ X) @ d
            terms.append(su - su * c(theta) @ Z[:, j] + M2 + 2 * np.trace(moves @ V @ moves.T @ variance))
        rest = 1 - COUNTS[j] / N[j]
        close(fit.estimates["mean_rmse"][j] ** 2, rest**2 * np.mean(terms) + rest * se / N[j], relative=1e-5)


def test_gweblup_ml_variances_maximise_the_likelihood_of_its_residuals():
    fit = engine.fit(STUDY, "gweblup", bandwidth=3, method="ml")
    theta = np.array([fit.parameters["sigma2_u"], fit.parameters["sigma2_e"]])
    r = Y - prediction_rows(3, *theta, synthetic=True)[STUDY.sample.frame_row] @ Y

    def deviance(t):
        V = t[0] * Z @ Z.T + t[1] * np.eye(len(Y))
        return np.linalg.slogdet(V)[1] + r @ inv(V) @ r

    close(derivatives(deviance, theta), [0, 0], 1e-4)


def test_gweblup_local_coefficients():
    fit, points = engine.fit(STUDY, "gweblup", bandwidth=1.2), np.array([[0.3, 0.2], [2.5, 1.5]])
    su, se = fit.parameters["sigma2_u"], fit.parameters["sigma2_e"]
    for point, (_, row) in zip(points, fit.local_coefficients(points).iterrows(), strict=True):
        H = local_parts(point, 1.2, su, se)[1]
        close(row[:6], [*(H @ Y), *np.sqrt(np.diag(H @ (su * Z @ Z.T + se * np.eye(len(Y))) @ H.T))], 1e-8)


def test_leaving_an_area_out_equals_refitting_without_it():
    data, fit = ModelData.of(STUDY), engine.fit(STUDY, "eblup")
    smoother = fitted_model(fit).regression.smoother
    found = predict(smoother, data, data.sample, Runner(), mode="left_out").values[np.argsort(data.study_row)]
    for j in np.flatnonzero(COUNTS):
        kept = STUDY.sample.area != j
        P = inv(fit.parameters["sigma2_u"] * Z[kept] @ Z[kept].T + fit.parameters["sigma2_e"] * np.eye(kept.sum()))
        close(found[~kept], X[~kept] @ inv(X[kept].T @ P @ X[kept]) @ X[kept].T @ P @ Y[kept], 1e-7)
