"""Every model under clusters and informative weights."""

from dataclasses import replace

import numpy as np
import pytest

import engine
from engine.data.model_data import ModelData
from engine.models.informative_weights import weight_test
from engine.models.linear.model import LinearModel
from engine.models.registry import MODELS
from engine.numerics.bandwidth import kernel_of, select_bandwidth
from engine.parallel.runner import Runner
from engine.selection.validation_sample import ValidationSample
from tests.models.clustered_studies import clustered
from tests.models.studies import (
    LOCAL,
    area_means,
    close,
    close_with_gaps,
    fitted_model,
    gaussian,
    small,
    with_sample,
    without_figures,
)

LINEAR = [name for name, model in MODELS.items() if isinstance(model, LinearModel)]
UNIT_LEVEL = ["direct", *LINEAR]
DESIGNS = {
    "nested": lambda: clustered(2),
    "crossing and weighted": lambda: clustered(2, crossing=True, weighted=True),
    "not in the frame": lambda: clustered(2, in_frame=False),
    "one cluster an area": lambda: clustered(2, clusters=[1] * 11 + [0]),
    "the areas themselves": lambda: with_sample(
        small(), cluster=np.unique(small().sample.area, return_inverse=True)[1]
    ),
}


def weighted(model):
    return {"regression_weights": "on"} if model in LINEAR else {}


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("model", UNIT_LEVEL)
def test_every_kind_of_error_is_finite_under_every_design(model, design):
    study = DESIGNS[design]()
    estimated = ~without_figures(study, model)
    for options in ({}, {"mse": "bootstrap", "replicates": 2}):
        with np.errstate(divide="raise", invalid="raise", over="raise"):
            fit = engine.fit(study, model, indicators=["median"], **weighted(model), **options)
        table = fit.estimates[estimated]
        assert fit.parameters["converged"] and (table[["mean_rmse", "median_rmse"]] > 0).all(axis=None)
        assert (
            abs(table["mean"] - area_means(study, study.frame.truth)[estimated]).mean() < 0.6 * study.frame.truth.std()
        )


@pytest.mark.parametrize("model", UNIT_LEVEL)
def test_the_order_of_rows_and_the_clusters_numbers_change_nothing(model):
    study = clustered(2, crossing=True, weighted=True)
    random = np.random.default_rng(0)
    rows, label = random.permutation(len(study.sample.y)), random.permutation(study.frame.cluster.max() + 1)
    moved = {name: getattr(study.sample, name)[rows] for name in ("y", "X", "area", "coords", "frame_row", "weights")}
    other = replace(study, frame=replace(study.frame, cluster=label[study.frame.cluster]))
    other = with_sample(other, cluster=label[study.sample.cluster[rows]], **moved)
    found, expected = (
        engine.fit(each, model, **weighted(model)).estimates[["mean", "mean_lower"]] for each in (other, study)
    )
    close_with_gaps(found, expected, without_figures(study, model), 1e-9)


@pytest.mark.parametrize("model", LINEAR)
def test_clusters_of_one_unit_and_equal_weights_change_nothing(model):
    study = small()
    n = len(study.sample.y)
    same = engine.fit(with_sample(study, cluster=np.arange(n), weights=np.full(n, 7.0)), model, regression_weights="on")
    close(same.estimates["mean"], engine.fit(study, model).estimates["mean"], 1e-6)


@pytest.mark.parametrize("model", LINEAR)
def test_the_linear_weights_still_give_the_estimate(model):
    fitted = fitted_model(engine.fit(clustered(2, crossing=True, weighted=True), model, regression_weights="on"))
    data = fitted.data
    weights = fitted.linear.error_weights(adjusted=fitted.options.predictor == "adjusted")
    close(weights.times(data.y) + data.sampled_part(data.y), fitted.predictions.means, 1e-5)


@pytest.mark.parametrize("model", ["mq", "mqgwr", "mqgwr-li"])
def test_a_case_weight_of_two_is_a_repeated_unit(model):
    """With a large Huber constant, the unweighted scale plays no part."""
    study = with_sample(small(), frame_row=None)
    weights = np.random.default_rng(0).integers(1, 4, len(study.sample.y))
    rows = np.repeat(np.arange(len(weights)), weights)
    repeated = with_sample(study, **{name: getattr(study.sample, name)[rows] for name in ("y", "X", "area", "coords")})
    options = {"huber": 1e6} | ({"bandwidth": 2, "guard": False} if model in LOCAL else {})
    found = engine.fit(with_sample(study, weights=weights * 1.0), model, regression_weights="on", **options)
    expected = engine.fit(replace(repeated, sizes=study.sizes * 10), model, **options)
    close(found.estimates[["mean", "theta"]], expected.estimates[["mean", "theta"]], 1e-6)


def test_the_bandwidth_search_leaves_out_whole_clusters():
    study = clustered(2, crossing=True)
    sample = study.sample
    curve = select_bandwidth(ModelData.of(study), kernel_of(1, guard=False), "location", Runner()).curve
    bandwidth = sorted(curve)[-3]
    total = 0
    for x, y, point, cluster in zip(sample.X, sample.y, sample.coords, sample.cluster, strict=True):
        k = gaussian(study, point, bandwidth) * (sample.cluster != cluster)
        total += (y - x @ np.linalg.solve((sample.X.T * k) @ sample.X, (sample.X.T * k) @ sample.y)) ** 2
    close(curve[bandwidth], total, relative=1e-8)


def test_a_fold_holds_whole_clusters_and_not_a_whole_area():
    sample = ValidationSample.of(clustered(2, crossing=True), 0, "auto")
    cluster, area = sample.data.design.cluster, sample.data.sample.area
    assert all(len(set(sample.folds[cluster == c])) == 1 for c in set(cluster))
    assert all(len(set(sample.folds[area == j])) > 1 for j in (5, 6, 7, 8, 10, 11))


def simulated(random, study, cluster_sd):
    frame = study.frame
    effects = (
        random.normal(0, 0.5, len(study.areas))[frame.area] + random.normal(0, cluster_sd, len(frame.X))[frame.cluster]
    )
    truth = 5 + 2 * frame.X[:, 1] + effects + random.normal(0, 0.7, len(frame.X))
    return with_sample(study, y=truth[study.sample.frame_row]), area_means(study, truth)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["direct", "eblup", "gweblup", "mq", "mqgwr"])
def test_intervals_cover_in_clustered_samples_only_when_the_clusters_are_declared(model):
    random, study = np.random.default_rng(0), clustered(0, clusters=[2, 3, 2, 2, 0] * 8)
    covered = {True: [], False: []}
    for _ in range(25):
        drawn, truth = simulated(random, study, 0.8)
        for declared, each in ((True, drawn), (False, with_sample(drawn, cluster=None))):
            table = engine.fit(each, model).estimates
            covered[declared].append(((table["mean_lower"] < truth) & (truth < table["mean_upper"]))[table["sampled"]])
    assert 0.92 < np.mean(covered[True]) < 0.985 and np.mean(covered[False]) < 0.9


@pytest.mark.slow
@pytest.mark.parametrize("mse", ["bootstrap", "published", "conditional"])
@pytest.mark.parametrize("model", ["eblup", "mq"])
def test_the_other_errors_allow_for_clusters_too(model, mse):
    drawn, _ = simulated(np.random.default_rng(0), clustered(0, clusters=[3] * 40), 0.8)
    other, default = (
        engine.fit(drawn, model, mse=each, replicates=60).estimates["mean_rmse"] for each in (mse, "corrected")
    )
    close(other.mean() / default.mean(), 1, 0.2)


def informative_sample(random, strength):
    """Thirty areas of 400 units, sampled with chances that rise with the outcome."""
    study = small(0, counts=[1] * 30, size=400)
    frame = study.frame
    noise = random.normal(size=len(frame.X))
    truth = 5 + 2 * frame.X[:, 1] + random.normal(0, 0.5, 30)[frame.area] + noise
    chances = 0.05 * np.exp(strength * noise + 0.3 * random.normal(size=len(noise)))
    rows = np.flatnonzero(random.random(len(noise)) < chances)
    taken = {"X": frame.X[rows], "area": frame.area[rows], "coords": frame.coords[rows], "frame_row": rows}
    return with_sample(study, y=truth[rows], weights=1 / chances[rows], **taken), area_means(study, truth)


@pytest.mark.slow
@pytest.mark.parametrize("model", LINEAR)
def test_weights_remove_most_of_the_bias_of_informative_selection(model):
    random, weighted_bias, plain_bias = np.random.default_rng(0), 0, 0
    for _ in range(4):
        study, truth = informative_sample(random, 0.5)
        weighted_bias += (engine.fit(study, model, regression_weights="on").estimates["mean"] - truth).mean()
        plain_bias += (engine.fit(with_sample(study, weights=None), model).estimates["mean"] - truth).mean()
    assert abs(weighted_bias) < 0.25 * plain_bias


def test_the_fit_says_what_it_did_with_informative_weights():
    study, _ = informative_sample(np.random.default_rng(0), 0.5)
    undeclared, declared = (
        engine.fit(each, "eblup") for each in (study, with_sample(study, stratum=study.sample.area))
    )
    assert not undeclared.parameters["weighted"] and "set regression_weights to on" in undeclared.warnings[0]
    assert declared.parameters["weighted"] and "weights_in_regression" in {
        message.code for message in declared.messages
    }


@pytest.mark.slow
def test_the_test_of_the_weights_holds_its_level():
    random = np.random.default_rng(0)
    p = np.array([weight_test(ModelData.of(informative_sample(random, 0)[0], with_frame=False)).p for _ in range(100)])
    assert np.mean(p < 0.05) < 0.11 and 0.35 < np.mean(p < 0.5) < 0.65
