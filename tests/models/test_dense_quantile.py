"""M-quantile options that have no reference figures, against plain reweighted least squares and peer libraries."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.optimize import brentq
from scipy.special import expit, logit

import engine
from engine.data.model_data import ModelData
from engine.numerics.bandwidth import kernel_of, select_bandwidth
from engine.numerics.splines import gcv_penalty
from engine.parallel.runner import Runner
from tests.models.studies import area_means, close, gaussian, small, wave, with_sample

STUDY = small(1)
X, Y, AREA = STUDY.sample.X, STUDY.sample.y, STUDY.sample.area
POINT = np.array([1.7, 1.2])


def irls(y, k, q, c=1.345, mass=None):
    beta = np.linalg.lstsq(X, y)[0]
    for _ in range(500):
        r = y - X @ beta
        middle = np.median(abs(r)) if mass is None else np.quantile(abs(r), 0.5, weights=mass, method="inverted_cdf")
        w = k * np.where(r > 0, q, 1 - q) * np.minimum(1, c * middle / 0.6745 / np.maximum(abs(r), 1e-300))
        beta = np.linalg.solve(X.T * w @ X, X.T * w @ y)
    return beta, middle / 0.6745


def at_point(q, **options):
    return engine.fit(STUDY, "mqgwr", **options).local_coefficients([POINT], q=q).iloc[0]


@pytest.mark.parametrize("kernel", ["gaussian", "bisquare"])
@pytest.mark.parametrize("adaptive", [False, True])
def test_kernels(kernel, adaptive):
    d = np.linalg.norm(STUDY.sample.coords - POINT, axis=1)
    b = np.sort(d)[39] * 1.0000001 if adaptive else 1.4
    k = np.exp(-0.5 * (d / b) ** 2) if kernel == "gaussian" else np.maximum(1 - (d / b) ** 2, 0) ** 2
    close(
        at_point(0.3, kernel=kernel, adaptive=adaptive, bandwidth=40 if adaptive else b)[:3], irls(Y, k, 0.3)[0], 1e-7
    )


def test_kernel_weighted_scale():
    k = gaussian(STUDY, POINT, 1.0)
    close(at_point(0.7, bandwidth=1, scale="kernel")[:3], irls(Y, k, 0.7, mass=k / k.max() + 3 / len(Y))[0], 1e-7)


def test_local_intercept_with_kernel_weighted_scale():
    k, beta = gaussian(STUDY, POINT, 1.0), irls(Y, 1.0, 0.7)[0]
    r = Y - X @ beta
    limit = 1.345 / 0.6745 * np.quantile(abs(r), 0.5, weights=k, method="inverted_cdf")
    beta[0] += np.average(r, weights=k * np.where(r > 0, 0.7, 0.3) * np.minimum(1, limit / abs(r)))
    fit = engine.fit(STUDY, "mqgwr-li", bandwidth=1, scale="kernel")
    close(fit.local_coefficients([POINT], q=0.7).iloc[0, :3], beta, 1e-7)


@pytest.mark.slow
def test_restricted_line_follows_the_papers_four_steps():
    k = gaussian(STUDY, POINT, 2.0)
    centre, scale = irls(Y, k, 0.5)
    spread = irls(abs(Y - X @ centre), k, 0.5)[0]

    def score(kappa):
        r = Y - X @ (centre + kappa * spread)
        return k * np.where(r > 0, 0.8, 0.2) @ np.clip(r, -1.345 * scale, 1.345 * scale)

    close(at_point(0.8, bandwidth=2, crossing="he")[:3], centre + brentq(score, -9, 9) * spread, 1e-6)


@pytest.mark.parametrize("model", ["mq", "spatial-mq", "spline-mq", "mqgwr", "mqgwr-li"])
@pytest.mark.slow
def test_restriction_ends_crossing(model):
    free, restricted = (
        engine.fit(small(0, counts=[3] * 12), model, crossing=crossing) for crossing in ("report", "he")
    )
    assert free.parameters["crossings"] > 0 == restricted.parameters["crossings"]
    assert any("Quantile lines cross" in text for text in free.warnings)
    assert (abs(free.estimates["mean"] - restricted.estimates["mean"]) < 2 * free.estimates["mean_rmse"]).all()


def test_bisection_agrees_with_the_whole_grid():
    bisected, scanned = (engine.fit(wave(), "mqgwr", bandwidth=5, shortcuts=value) for value in ("auto", "off"))
    close(bisected.units["q"], scanned.units["q"], 1e-7)


def test_a_large_huber_constant_gives_least_squares_and_its_sandwich_errors():
    found, peer = engine.fit(STUDY, "mq", huber=1e6).coefficients, sm.OLS(Y, X).fit(cov_type="HC1")
    close(found[["estimate", "se"]].T, [peer.params, peer.bse], 1e-8)
    k = gaussian(STUDY, POINT, 1.0)
    peer, effective = sm.WLS(Y, X, k).fit(cov_type="HC0"), k.sum() ** 2 / (k @ k)
    close(
        at_point(0.5, bandwidth=1, huber=1e6)[:6],
        [*peer.params, *peer.bse * (effective / (effective - 3)) ** 0.5],
        1e-8,
    )


def test_robust_predictor_clips_at_three_scales():
    y = Y.copy()
    y[0] += 100
    study = with_sample(STUDY, y=y)
    fit = engine.fit(study, "mq", predictor="robust")
    r, lines = fit.units["residual"].to_numpy(), fit.area_coefficients.iloc[:, 1:].to_numpy()
    limit = 3 * np.median(abs(r)) / 0.6745
    shift = np.bincount(AREA, np.clip(r, -limit, limit)) / np.maximum(study.sample_sizes, 1)
    close(fit.estimates["mean"], area_means(study, (study.frame.X * lines[study.frame.area]).sum(axis=1)) + shift, 1e-9)
    assert engine.fit(study, "mq").estimates["mean"][0] - fit.estimates["mean"][0] > 10


@pytest.mark.parametrize("variant", ["population", "conditional"])
def test_other_errors_of_mq(variant):
    options = {"mse": "published", "residuals": "population"} if variant == "population" else {"mse": "conditional"}
    fit, operators = engine.fit(STUDY, "mq", **options), []
    for q in fit.estimates["theta"]:
        beta, scale = irls(Y, 1.0, q)
        w = np.where(X @ beta < Y, q, 1 - q) * np.minimum(1, 1.345 * scale / abs(Y - X @ beta))
        operators.append(np.linalg.solve(X.T * w @ X, X.T * w))
    H, own = np.array([x @ operators[j] for x, j in zip(X, AREA, strict=True)]), AREA == 0
    N, n, total = 40, own.sum(), STUDY.frame.X[:40].sum(axis=0)
    w = N / n * own + (total - N / n * X[own].sum(axis=0)) @ operators[0]
    if variant == "population":
        mse = ((w - own) ** 2 + own * (N - n) / (n - 1)) @ (Y - X @ irls(Y, 1.0, 0.5)[0]) ** 2
    else:
        variances = (Y - H @ Y) ** 2 / ((np.eye(len(Y)) - H) ** 2).sum(axis=1)
        mse = ((w - own) ** 2 + (N - n) / len(Y)) @ variances + (w @ H @ Y - total @ operators[0] @ Y) ** 2
    close(fit.estimates["mean_rmse"][0] ** 2, mse / N**2, relative=1e-6)


def test_spatial_mq_takes_theta_from_a_sar_model_of_logit_q():
    fit = engine.fit(STUDY, "spatial-mq")
    lines = engine.fit(with_sample(STUDY, y=logit(fit.units["q"].to_numpy())), "seblup").area_coefficients
    means = np.column_stack([area_means(STUDY, x) for x in STUDY.frame.X.T])
    close(fit.estimates["theta"], expit((means * lines.iloc[:, 1:].to_numpy()).sum(axis=1)), 1e-6)
    close(fit.area_coefficients.iloc[2, 1:], irls(Y, 1.0, fit.estimates["theta"][2])[0], 1e-7)


def test_gcv_finds_the_least_dense_score():
    random = np.random.default_rng(0)
    x, w = random.random(80), random.uniform(0.5, 1, 80)
    y, C = (
        np.sin(6 * x) + random.normal(0, 0.2, 80),
        np.column_stack([x**0, x, np.maximum(x[:, None] - np.arange(1, 10) / 10, 0)]),
    )

    def score(penalty):
        S = C @ np.linalg.solve(C.T * w @ C + penalty * np.diag([0, 0] + [1] * 9), C.T * w)
        return w @ (y - S @ y) ** 2 / (1 - np.trace(S) / 80) ** 2

    assert score(gcv_penalty(C, y, w, 9)[0]) <= min(map(score, np.geomspace(1e-6, 1e4, 300)))


@pytest.mark.parametrize("model", ["spline-mq", "npeblup"])
def test_a_spline_in_a_covariate_follows_a_curve(model):
    study = small(2, counts=[25] * 12)
    curve = 3 * np.sin(2 * np.pi * study.frame.X[:, 1])
    study = with_sample(study, y=curve[study.sample.frame_row] + np.random.default_rng(0).normal(0, 0.1, 300))
    close(engine.fit(study, model, spline="a").estimates["mean"], area_means(study, curve), 0.05)


@pytest.mark.parametrize("leave", ["location", "area"])
def test_the_bandwidth_minimises_the_dense_left_out_score(leave):
    coords = STUDY.sample.coords.round(0) if leave == "location" else STUDY.sample.coords
    study = with_sample(STUDY, coords=coords)

    def score(b):
        total = 0.0
        for i, point in enumerate(coords):
            k = gaussian(study, point, b) * ((coords != point).any(axis=1) if leave == "location" else AREA[i] != AREA)
            total += (Y[i] - X[i] @ np.linalg.solve(X.T * k @ X, X.T * k @ Y)) ** 2
        return total

    found = select_bandwidth(ModelData.of(study), kernel_of(1, guard=False), leave, Runner())
    close(found.curve[found.bandwidth], score(found.bandwidth), relative=1e-9)
    assert score(found.bandwidth) <= min(map(score, np.geomspace(0.4, 8, 30)))
