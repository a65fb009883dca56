"""Indicators against the full table of predictions by residuals, and against numpy."""

from dataclasses import replace

import numpy as np
import pytest

import engine
from engine.data.transform import IDENTITY
from engine.indicators.distribution import AreaDistribution
from engine.indicators.weighted_values import NO_VALUES, WeightedValues
from tests.models.studies import REGRESSIONS, area_means, close, small, unsampled_rows, with_sample

STUDY = small(5)
NAMES = ["median", "q10", "q97.5", "poverty_rate", "poverty_gap", "gini"]
LINE = 13.0


def by_definition(values):
    quantiles = np.quantile(values, [0.5, 0.1, 0.975], method="averaged_inverted_cdf")
    gini = np.abs(values[:, None] - values).mean() / (2 * values.mean())
    return [*quantiles, np.mean(values < LINE), np.mean(np.maximum(1 - values / LINE, 0)), gini]


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("linked", [False, True])
def test_chambers_dunstan(linked, log, monkeypatch):
    # On the log scale, the textbook's estimator takes each area's own residuals alone, and has no guard.
    monkeypatch.setattr("engine.models.linear.fitted.POOL_WORTH", 0)
    monkeypatch.setattr("engine.models.scale_choice.Guarded", lambda scale, largest: scale)
    study = replace(STUDY if linked else with_sample(STUDY, frame_row=None), log_outcome=log)
    fit, back = engine.fit(study, "mq", indicators=[*NAMES, "total"], threshold=LINE), np.exp if log else np.asarray
    for j in (0, 1, 11):
        own, line = study.sample.area == j, fit.area_coefficients.iloc[j, 1:].to_numpy(float)
        residuals = fit.units["residual"][own].to_numpy()

        def smeared(rows, line=line, residuals=residuals):
            return back((study.frame.X[rows] @ line)[:, None] + residuals).ravel()

        known = np.append(smeared(unsampled_rows(STUDY, j)), np.repeat(study.sample.y[own], own.sum()))
        close(fit.estimates.loc[j, NAMES], by_definition(known if linked else smeared(study.frame.area == j)), 1e-9)
        close(fit.estimates.loc[j, ["mean", "total"]], [known.mean(), 40 * known.mean()], 1e-9)
    close(fit.distribution["q50"], fit.estimates["median"])


def test_direct_figures_are_the_samples_own():
    table = engine.fit(STUDY, "direct", indicators=NAMES, threshold=LINE).estimates
    for j, count in enumerate(STUDY.sample_sizes):
        y = STUDY.sample.y[STUDY.sample.area == j]
        if count:
            close(table.loc[j, ["mean", *NAMES]], [y.mean(), *by_definition(y)], 1e-12)
        else:
            assert table.loc[j, ["mean", *NAMES]].isna().all()
        if count > 1:
            close(table["mean_rmse"][j] ** 2, (1 - count / 40) * y.var(ddof=1) / count, 1e-12)
    assert table["mean_rmse"][4] > 0 and table["mean_flag"][2] == "suppress"


def test_survey_weights():
    weights = np.random.default_rng(0).integers(1, 6, len(STUDY.sample.y)).astype(float)
    study, own = with_sample(STUDY, weights=weights), STUDY.sample.area == 0
    repeated = np.repeat(study.sample.y[own], weights[own].astype(int))
    direct = engine.fit(study, "direct", indicators=NAMES, threshold=LINE).estimates
    close(direct.loc[0, ["mean", *NAMES]], [repeated.mean(), *by_definition(repeated)], 1e-12)
    weighted, plain = engine.fit(study, "mqgwr"), engine.fit(STUDY, "mqgwr")
    r = plain.units["residual"][own]
    close(
        weighted.estimates["mean"][0] - plain.estimates["mean"][0], np.average(r, weights=weights[own]) - r.mean(), 1e-9
    )
    assert "weights_not_in_regression" in {message.code for message in engine.fit(study, "eblup").messages}


def test_a_large_area_is_searched_not_tabulated():
    random = np.random.default_rng(0)
    predictions, residuals = np.sort(random.lognormal(size=20_000)), random.random(30)
    area, values = (
        AreaDistribution(WeightedValues.of(predictions), residuals, np.full(30, 1 / 30), NO_VALUES, IDENTITY),
        np.sort((predictions[:, None] + residuals).ravel()),
    )
    close(
        area.quantiles(np.array([0.01, 0.5])), np.quantile(values, [0.01, 0.5], method="averaged_inverted_cdf"), 1e-12
    )
    close(area.gini(), (2 * np.arange(len(values)) + 1 - len(values)) @ values / values.sum() / len(values), 1e-4)


def test_unsampled_areas_borrow_residuals_and_are_not_too_narrow():
    study = small(0, counts=[30] * 11 + [0], size=400)
    truth = 10 + np.random.default_rng(1).normal(size=4800)
    table = engine.fit(with_sample(study, y=truth[study.sample.frame_row]), "mq", indicators=["q10", "q90"]).estimates
    close(table["q90"][11] - table["q10"][11], 2 * 1.2816, 0.3)


@pytest.mark.parametrize("model", ["eblup", "mq"])
@pytest.mark.slow
def test_log_models_return_without_bias(model):
    random, ratios = np.random.default_rng(0), []
    study = replace(small(0, counts=[12, 12, 3, 0] * 10, size=100), log_outcome=True)
    for _ in range(60):
        truth = np.exp(study.frame.X[:, 1] + random.normal(0, 0.4, 40)[study.frame.area] + random.normal(0, 0.6, 4000))
        estimates = engine.fit(with_sample(study, y=truth[study.sample.frame_row]), model).estimates["mean"]
        ratios.append([estimates, area_means(study, truth)])
    estimated, true = np.mean(ratios, axis=0).reshape(2, 10, 4).mean(axis=1)
    close(estimated / true, 1, 0.04)  # the plain exponential would be 16 to 23% low


@pytest.mark.parametrize("model", ["direct", *REGRESSIONS])
def test_a_fully_sampled_area_is_exact(model):
    study = small(0, counts=[40] + [8] * 11)
    table = engine.fit(with_sample(study, frame_row=None), model, indicators=NAMES, threshold=LINE).estimates
    close(table.loc[0, ["mean", *NAMES]], [study.sample.y[:40].mean(), *by_definition(study.sample.y[:40])], 1e-12)
    assert (table.filter(like="_rmse").loc[0] == 0).all()
