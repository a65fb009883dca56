"""Intervals, the bootstrap, flags and chances."""

import threading
from dataclasses import replace

import numpy as np
import pytest

import engine
from tests.models.studies import (
    EVERY_MODEL,
    REGRESSIONS,
    area_means,
    close,
    close_with_gaps,
    grid_study,
    offered,
    small,
    with_sample,
    without_figures,
)


@pytest.mark.parametrize("model", ["eblup", "mq", "mqgwr"])
@pytest.mark.slow
def test_corrected_intervals_cover_with_many_one_or_no_sampled_units(model):
    random, study, hits = np.random.default_rng(0), small(0, counts=[8, 8, 1, 0] * 10, size=50), []
    for _ in range(60):
        level = 5 * study.frame.X[:, 1]
        truth = level + random.normal(0, 0.5, 40)[study.frame.area] + random.normal(0, 0.5 + 0.2 * level)
        table = engine.fit(with_sample(study, y=truth[study.sample.frame_row]), model).estimates
        hits.append((table["mean_lower"] < area_means(study, truth)) & (area_means(study, truth) < table["mean_upper"]))
    close(np.reshape(hits, (-1, 4)).mean(axis=0), 0.95, 0.035)


@pytest.mark.slow
def test_errors_of_other_indicators_match_their_true_ones():
    random, study = np.random.default_rng(0), small(0, counts=[12] * 20, size=200)
    names, squares, claimed = ["median", "q90", "poverty_rate", "poverty_gap", "gini"], 0, 0
    for _ in range(25):
        truth = 8 + 3 * study.frame.X[:, 1] + random.normal(0, 0.5, 20)[study.frame.area] + random.normal(size=4000)
        table = engine.fit(
            with_sample(study, y=truth[study.sample.frame_row]), "mq", indicators=names, threshold=9
        ).estimates
        y = np.sort(truth.reshape(20, 200))
        gini = y @ (2 * np.arange(200) - 199) / y.sum(axis=1) / 200
        true = [*np.quantile(y, [0.5, 0.9], axis=1), (y < 9).mean(axis=1), np.maximum(1 - y / 9, 0).mean(axis=1), gini]
        squares += ((table[names].to_numpy() - np.transpose(true)) ** 2).sum(axis=0)
        claimed += (table[[f"{name}_rmse" for name in names]].to_numpy() ** 2).sum(axis=0)
    close(np.sqrt(claimed / squares), 1, 0.15)


@pytest.mark.slow
def test_the_parametric_bootstrap_agrees_with_prasad_rao():
    study = grid_study("seblup/sample_sar.csv")
    drawn, formula = (engine.fit(study, "eblup", mse=mse).estimates for mse in ("bootstrap", "published"))
    close((drawn["mean_rmse"] / formula["mean_rmse"]).groupby(drawn["sampled"]).mean(), 1, 0.07)


@pytest.mark.parametrize("model", EVERY_MODEL)
@pytest.mark.slow
def test_every_bootstrap_is_near_the_corrected_error(model):
    study = small(1, counts=[15] * 11 + [0], size=100)
    drawn, formula = (
        engine.fit(study, model, mse=mse, replicates=30, indicators=offered(model, ["median"])).estimates
        for mse in ("bootstrap", "corrected")
    )
    close_with_gaps(drawn["mean"], formula["mean"], without_figures(study, model))
    close((drawn.filter(like="_rmse") / formula.filter(like="_rmse")).median(), 1, 0.3)


def test_the_seed_moves_only_the_errors():
    first, second = (engine.fit(small(), "mq", mse="bootstrap", replicates=5, seed=seed).estimates for seed in (1, 2))
    assert first["mean"].equals(second["mean"]) and (first["mean_rmse"] != second["mean_rmse"]).all()


@pytest.mark.parametrize("model", REGRESSIONS)
def test_progress_rises_to_one(model):
    shares = []
    engine.fit(small(), model, progress=lambda share, _: shares.append(share))
    assert shares[-1] == 1 and (np.diff(shares) > -1e-12).all()


def test_a_bootstrap_can_be_cancelled():
    cancel = threading.Event()
    with pytest.raises(engine.Cancelled):
        engine.fit(
            small(),
            "mqgwr",
            mse="bootstrap",
            replicates=100_000,
            cancel=cancel,
            progress=lambda _, step: "bootstrap" in step and cancel.set(),
        )


@pytest.mark.parametrize("log", [False, True])
def test_chances_agree_with_the_interval(log):
    fit = engine.fit(replace(small(), log_outcome=log), "mq")
    for j in (0, 2):
        row = fit.estimates.loc[j]
        close(
            [fit.exceedance(row[name]).iloc[j] for name in ("mean_lower", "mean", "mean_upper")],
            [0.975, 0.5, 0.025],
            1e-4,
        )
