"""The Gaussian process, against dense textbook formulas and limit cases."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, special
from scipy.spatial.distance import cdist

import engine
from engine.data.model_data import ModelData
from engine.data.sorted_units import SortedUnits
from engine.models.gp.anisotropy import Anisotropy
from engine.models.gp.covariance import Hyperparameters
from engine.models.gp.layout import Layout
from engine.models.gp.likelihood import LaplaceLikelihood, NormalLikelihood
from engine.models.gp.neighbourhood import NEIGHBOURS, Neighbourhoods
from engine.models.gp.posterior import Posterior
from engine.models.gp.search import usual_start
from engine.models.latent.mode import sampled_outcomes
from engine.parallel.runner import Runner
from engine.simulation.experiment import prepare
from engine.simulation.truth import true_values
from tests.diagnostics.patterned_studies import grid_study
from tests.models.studies import area_means, close, fitted_model, small, with_sample
from tests.models.test_generalised import counts, with_outcome, yes_or_no


def clustered(study):
    cluster = np.arange(len(study.frame.area)) // 5
    sample = with_sample(study, cluster=cluster[study.sample.frame_row])
    return replace(sample, frame=replace(study.frame, cluster=cluster))


def distances_of(anisotropy, first, second):
    """Mahalanobis distances, from the ellipse's bearing and the ratio of its axes."""
    bearing = np.radians(anisotropy.bearing)
    along, across = np.array([[np.sin(bearing), np.cos(bearing)], [np.cos(bearing), -np.sin(bearing)]])
    metric = np.outer(along, along) / anisotropy.ratio + np.outer(across, across) * anisotropy.ratio
    return cdist(first, second, "mahalanobis", VI=metric)


def textbook_covariance(fitted, first, second):
    """From the model's formula, with the basis of the bends and the neighbourhood means taken as given."""
    regression = fitted.regression
    hyper, features = regression.estimate.hyper, regression.layout.features
    one, other = features.points(first), features.points(second)
    distances = distances_of(hyper.anisotropy, first.coords, second.coords) / features.radius
    u = np.sqrt(3) * distances / hyper.reach
    K = sum(
        variance * np.outer(one.varying[:, k], other.varying[:, k]) * (1 + u) * np.exp(-u)
        for k, variance in enumerate(hyper.surfaces)
    )
    K = K + hyper.short * np.exp(-distances / hyper.short_reach) + hyper.area * (first.area[:, None] == second.area)
    if first.cluster is not None:
        K += hyper.cluster * (first.cluster[:, None] == second.cluster)
    return K + one.smooth * hyper.smooths[features.term_of_column] @ other.smooth.T


def universal_kriging(fitted):
    """The frame's predictions and their covariance (Cressie 1993, section 3.4)."""
    data = fitted.data
    sample, frame = data.sample, data.frame
    noise = 1 / fitted.regression.posterior.evidence.precisions
    inverse = np.linalg.inv(textbook_covariance(fitted, sample, sample) + np.diag(noise))
    cross = textbook_covariance(fitted, frame, sample)
    of_beta = np.linalg.inv(sample.X.T @ inverse @ sample.X)
    beta = of_beta @ sample.X.T @ inverse @ data.y
    gap = frame.X - cross @ inverse @ sample.X
    covariance = textbook_covariance(fitted, frame, frame) - cross @ inverse @ cross.T + gap @ of_beta @ gap.T
    return frame.X @ beta + cross @ inverse @ (data.y - sample.X @ beta), covariance


@pytest.mark.parametrize("study", [small(1), clustered(small(2))], ids=["plain", "clustered"])
def test_means_and_variances_are_those_of_universal_kriging(study):
    fit = engine.fit(study, "gp", transform="none", mse="published")
    fitted = fitted_model(fit)
    data = fitted.data
    predictions, covariance = universal_kriging(fitted)
    close(fitted.predicted, predictions, 1e-7)
    averaging = (data.frame.area == np.arange(12)[:, None]) / 40
    f = study.sample_sizes / 40
    variances = np.diag(averaging @ covariance @ averaging.T)
    close(fit.estimates["mean_rmse"] ** 2, (1 - f) ** 2 * variances + (1 - f) * fit.parameters["sigma2_e"] / 40, 1e-8)
    observed = predictions + fitted.regression.left_out.alone.errors.mean()
    observed[data.frame_row] = data.y
    close(fit.estimates["mean"], averaging @ observed, 1e-7)


def test_a_large_areas_variance_is_found_from_some_of_its_units():
    fitted = fitted_model(engine.fit(small(1, size=150), "gp", transform="none"))
    averaging = (fitted.data.frame.area == np.arange(12)[:, None]) / 150
    exact = np.diag(averaging @ universal_kriging(fitted)[1] @ averaging.T)
    close(np.sqrt(fitted.variances.of_mean), np.sqrt(exact), relative=0.04)


def test_left_out_errors_are_those_of_refits():
    regression = fitted_model(engine.fit(small(1), "gp", transform="none")).regression
    data = regression.data
    for held, errors in (
        (np.arange(len(data.y)) == 7, regression.left_out.alone.errors),
        (data.sample.area == 3, regression.left_out.with_area.errors),
    ):
        gaps = data.y[held] - regression.predict_held_out(held) - errors[held]
        assert np.ptp(gaps) < 1e-6 and abs(gaps[0]) < 0.02  # the refit adds its own mean residual


def numerical_gradient(value, point):
    steps = 1e-5 * np.eye(len(point))
    return np.array([(value(point + step) - value(point - step)) / 2e-5 for step in steps])


def likelihood_slopes(study, units, hyper):
    """Return the likelihood as a function of the parameters and the power, which here only adds a covariate."""
    data = ModelData.of(study)
    zeros = np.zeros(len(data.y))
    by_power = data.sample.coords[:, 0] ** 2

    def likelihood(point):
        if study.family.name == "gaussian":
            z = data.y - data.y.mean() + point[-1] * by_power
            return NormalLikelihood(units, hyper.at(point[:-1]), z, 1 + data.sample.area / 9)
        outcomes = sampled_outcomes(data, study.family)
        return LaplaceLikelihood(replace(units, mode_tolerance=1e-9), hyper.at(point[:-1]), outcomes, zeros, zeros)

    at = likelihood(np.append(hyper.vector, 0))
    return likelihood, at.slopes(by_power) if study.family.name == "gaussian" else at.slopes()


def stretched_start(layout):
    return replace(usual_start(layout.features), anisotropy=Anisotropy(0.5, -0.8))


EACH_FAMILY = pytest.mark.parametrize(
    "study", [small(1), yes_or_no(1), counts(1)], ids=["normal", "binomial", "poisson"]
)


@EACH_FAMILY
def test_the_gradient_is_that_of_the_likelihood(study):
    study = clustered(study)
    layout = Layout.of(ModelData.of(study), "auto")
    hyper = stretched_start(layout)
    likelihood, slopes = likelihood_slopes(study, layout.likelihood_units(hyper, Runner()), hyper)
    close(slopes.gradient, numerical_gradient(lambda point: likelihood(point).value, np.append(hyper.vector, 0)), 1e-4)


def test_the_search_ends_at_the_top_of_the_dense_restricted_likelihood(monkeypatch):
    monkeypatch.setattr("engine.models.gp.outliers.SURPRISING", np.inf)
    fitted = fitted_model(engine.fit(small(4), "gp", transform="none"))
    data, estimate = fitted.data, fitted.regression.estimate

    def deviance(vector):
        hyper = estimate.hyper.at(vector)
        other = replace(fitted, regression=replace(fitted.regression, estimate=replace(estimate, hyper=hyper)))
        V = textbook_covariance(other, data.sample, data.sample) + hyper.noise * np.eye(len(data.y))
        X, inverse = data.sample.X, np.linalg.inv(V)
        residuals = data.y - X @ np.linalg.solve(X.T @ inverse @ X, X.T @ inverse @ data.y)
        prior = np.sum(((vector[-4:] - np.log([0.5, 0.1, 1, 1])) / [1.5, 2.0, 0.5, 0.5]) ** 2)
        return (
            np.linalg.slogdet(V)[1] + np.linalg.slogdet(X.T @ inverse @ X)[1] + residuals @ inverse @ residuals + prior
        )

    start = estimate.hyper.vector
    bounds = [(0, None)] * (len(start) - 5) + [(1e-3, None)] + [(None, None)] * 4
    assert deviance(start) - optimize.minimize(deviance, start, bounds=bounds, options={"maxiter": 15}).fun < 0.3


def test_local_coefficients_and_their_errors_are_the_posteriors():
    study = small(1)
    fit = engine.fit(study, "gp", transform="none")
    fitted = fitted_model(fit)
    data, hyper = fitted.data, fitted.regression.estimate.hyper
    place = np.array([[2.2, 1.1]])
    X = study.sample.X[data.study_row]
    inverse = np.linalg.inv(
        textbook_covariance(fitted, data.sample, data.sample)
        + np.diag(1 / fitted.regression.posterior.evidence.precisions)
    )
    u = (
        np.sqrt(3)
        * distances_of(hyper.anisotropy, place, study.sample.coords[data.study_row])[0]
        / fit.parameters["range"]
    )
    deviation = X[:, 1].std()
    cross = hyper.surfaces[1] * (1 + u) * np.exp(-u) * (X[:, 1] - X[:, 1].mean()) / deviation**2
    of_beta = np.linalg.inv(X.T @ inverse @ X)
    beta = of_beta @ X.T @ inverse @ data.y
    gap = np.array([0, 1, 0]) - cross @ inverse @ X
    variance = hyper.surfaces[1] / deviation**2 - cross @ inverse @ cross + gap @ of_beta @ gap
    found = fit.local_coefficients(place).iloc[0]
    assert hyper.surfaces[1] > 0
    close(found[["a", "a_se"]], [beta[1] + cross @ inverse @ (data.y - X @ beta), np.sqrt(variance)], 1e-6)


def test_a_neighbourhood_is_the_weighted_mean_of_the_nearest_units():
    random = np.random.default_rng(0)
    frame = SortedUnits(random.normal(size=(300, 2)), np.zeros(300, int), random.random((300, 2)))
    distances = cdist([[0.4, 0.6]], frame.coords)[0]
    weights = np.maximum(1 - (distances / np.sort(distances)[NEIGHBOURS]) ** 2, 0)
    close(
        Neighbourhoods.of(frame.coords, frame.X, None).at(np.array([[0.4, 0.6]]))[0],
        weights @ frame.X / weights.sum(),
        1e-8,
    )


@pytest.mark.slow
def test_it_says_which_relation_varies_and_finds_the_true_slopes():
    study = small(0, counts=[40] * 12, size=60)
    fit = engine.fit(study, "gp")
    (text,) = (message.text for message in fit.messages if message.code == "what_varies")
    assert "The slope of a varies" in text and "No clear variation shows in the slope of b" in text
    found = fit.local_coefficients([[0.5, 1.5], [2.0, 1.5], [3.5, 1.5]])
    assert (np.abs(found["a"] - [1.5, 3.0, 4.5]) < 3 * found["a_se"]).all() and found["a_se"].max() < 0.4


@pytest.mark.slow
def test_it_seldom_takes_area_effects_for_a_pattern():
    studies = [grid_study(per_area=6, seed=seed, between=0.5) for seed in range(20)]
    found = [fitted_model(engine.fit(study, "gp")).regression.estimate.varies for study in studies]
    assert np.mean(found, axis=0).max() <= 0.1


def test_a_few_huge_values_move_their_own_areas_little():
    study = small(0, counts=[20] * 12, size=400)
    y = study.sample.y.copy()
    y[[3, 47, 101]] += 60
    clean, spoiled = (engine.fit(each, "gp", transform="none") for each in (study, with_sample(study, y=y)))
    moves = spoiled.estimates["mean"] - clean.estimates["mean"]
    assert np.ptp(moves) < 0.35  # each outlier would move its area's sample mean by 3
    close(moves.mean(), 180 / 240, 0.1)
    assert spoiled.units["outlier_weight"][[3, 47, 101]].max() < 0.01


def test_it_finds_the_direction_of_a_ridge():
    study = small(5, counts=[25] * 12)
    east, north = study.frame.coords.T
    ridges = 3 * np.sin(2 * (east + north)) + np.random.default_rng(0).normal(0, 0.5, len(east))
    fit = engine.fit(with_outcome(study, ridges), "gp", transform="none")
    close(fit.parameters["range_bearing"], 135, 5)
    assert fit.parameters["range_ratio"] > 3
    assert any("From north-west to south-east" in message.text for message in fit.messages)


def test_it_finds_the_logarithm():
    study = small(5, counts=[20] * 12)
    fit = engine.fit(with_outcome(study, np.exp(study.frame.truth / 3)), "gp")
    close(fit.parameters["lambda"], 0, 0.15)


def test_a_binomial_fit_is_the_dense_variational_posterior(monkeypatch):
    monkeypatch.setattr("engine.models.gp.regression._VARIATIONAL_ROUNDS", 8)
    fitted = fitted_model(engine.fit(yes_or_no(2), "gp"))
    data, regression = fitted.data, fitted.regression
    K = textbook_covariance(fitted, data.sample, data.sample) + 100 * data.sample.X @ data.sample.X.T
    nodes, weights = np.polynomial.hermite_e.hermegauss(30)
    latent, variances = np.zeros((2, len(K)))
    for _ in range(40):
        p = special.expit((regression.offset + latent)[:, None] + np.sqrt(variances)[:, None] * nodes)
        mean, W = (each @ weights / weights.sum() for each in (p, p * (1 - p)))
        covariance = K @ np.linalg.inv(np.eye(len(K)) + W[:, None] * K)
        latent, variances = covariance @ (W * latent + data.y - mean), covariance.diagonal()
    close(regression.posterior.latent, latent, 2e-3)
    close(regression.outcomes.variances, variances, 2e-3)


def test_area_means_stand_in_for_a_frame():
    study = small(0, counts=[15] * 11 + [0])
    means = np.column_stack([area_means(study, column) for column in study.frame.X.T])
    fit = engine.fit(replace(with_sample(study, frame_row=None), frame=None, means=means), "gp")
    table, truth = fit.estimates, area_means(study, study.frame.truth)
    assert ((table["mean_lower"] < truth) & (truth < table["mean_upper"])).sum() >= 10
    assert "sample_at_centroids" in {message.code for message in fit.messages}


@pytest.mark.slow
def test_it_beats_mqgwr_on_the_papers_design():
    sampler = prepare("mqgwr-nonstationary", seed=3)
    studies = [sampler.draw(index) for index in range(3)]
    gp, mqgwr = (
        np.sqrt(
            np.mean(
                [(engine.fit(each, model).estimates["mean"] - true_values(each, ["mean"])[0]) ** 2 for each in studies]
            )
        )
        for model in ("gp", "mqgwr")
    )
    assert gp < 0.095 and gp < 0.92 * mqgwr


@pytest.mark.slow
def test_the_likelihood_and_the_posterior_are_those_of_gpboost():
    """The models coincide when ours has no bends, no neighbourhood terms and no short-range surface."""
    gpboost = pytest.importorskip("gpboost")
    data = ModelData.of(small(1))
    layout = Layout.of(data, "auto")
    sample, frame = layout.points, layout.features.points(data.frame[::7])
    surfaces = np.array([0.9, 0.3, 0.1])
    hyper = Hyperparameters(
        surfaces=surfaces, smooths=np.zeros(4), short=0, area=0.4, cluster=0, noise=0.25, reach=0.7, short_reach=1
    )
    posterior = Posterior.of(layout.prior(hyper), np.full(len(data.y), 4.0), data.y, Runner())
    beta = posterior.coefficients.means[:3]
    residuals = data.y - sample.X @ beta

    peer = gpboost.GPModel(
        group_data=sample.area,
        gp_coords=sample.coords,
        gp_rand_coef_data=sample.varying[:, 1:],
        cov_function="matern",
        cov_fct_shape=1.5,
        num_parallel_threads=1,
    )
    theirs = np.concatenate([[0.25, 0.4], np.column_stack([surfaces, np.full(3, 0.7)]).ravel()])
    block = posterior.evidence.block(0)
    deviance = (
        block.D.log_determinant() + len(data.y) * np.log(2 * np.pi * 0.25) + residuals @ posterior.blocks[0].alpha
    )
    close(deviance / 2, peer.neg_log_likelihood(theirs, residuals), 1e-7)
    predicted = peer.predict(
        y=residuals,
        cov_pars=theirs,
        group_data_pred=frame.area,
        gp_coords_pred=frame.coords,
        gp_rand_coef_data_pred=frame.varying[:, 1:],
        predict_var=True,
        predict_response=False,
    )
    close(posterior.means(0, frame)[0] - frame.X @ beta, predicted["mu"], 1e-7)
    prior = posterior.prior
    variances = prior.local(frame, frame).diagonal()
    given_beta, _ = posterior.uncertainty(block, prior.plain_columns(frame), prior.local(frame, sample), variances)
    close(given_beta, predicted["var"], 1e-7)
