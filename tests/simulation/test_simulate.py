import threading
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import engine
from engine.simulation import replicates
from engine.simulation.experiment import prepare
from engine.simulation.truth import true_values
from engine.simulation.variants import variants_of
from tests.simulation.known_population import small_study

STUDY = small_study()


def test_true_values_match_their_definitions():
    truth = true_values(STUDY, ["mean", "total", "median", "q12.5", "poverty_rate", "poverty_gap", "gini"], 15.0)
    for area in range(6):
        y = STUDY.frame.truth[STUDY.frame.area == area]
        rank = (y[:, None] >= y).sum(axis=1)
        quantiles = [np.median(y), (min(y[rank >= len(y) / 8]) + min(y[rank > len(y) / 8])) / 2]
        poor = [value for value in y if value < 15]
        gap = sum((15 - value) / 15 for value in poor) / len(y)
        gini = np.abs(y[:, None] - y).mean() / (2 * y.mean())
        np.testing.assert_allclose(truth[:, area], [y.mean(), y.sum(), *quantiles, len(poor) / len(y), gap, gini])


def test_the_truth_per_person_is_that_of_a_frame_of_persons_and_samples_keep_their_persons():
    frame = STUDY.frame
    persons = np.random.default_rng(0).integers(1, 6, len(frame.area))
    households = replace(STUDY, frame=replace(frame, persons=persons.astype(float)))
    rows = np.repeat(np.arange(len(persons)), persons)
    expanded = replace(STUDY, frame=replace(frame, X=frame.X[rows], area=frame.area[rows], truth=frame.truth[rows]))
    indicators = ["mean", "total", "median", "q10", "poverty_rate", "poverty_gap", "gini"]
    found, expected = (true_values(study, indicators, 15.0) for study in (households, expanded))
    np.testing.assert_allclose(found, expected, equal_nan=False)
    sample = prepare(households).draw(0).sample
    np.testing.assert_array_equal(sample.persons, persons[sample.frame_row])


def test_true_quantiles_are_numpys_averaged_inverse():
    percents = np.arange(1, 100)
    found = true_values(STUDY, [f"q{percent}" for percent in percents])
    for area in range(6):
        y = STUDY.frame.truth[STUDY.frame.area == area]
        np.testing.assert_allclose(found[:, area], np.quantile(y, percents / 100, method="averaged_inverted_cdf"))


def test_scores_equal_those_of_separate_fits():
    label = "mq:predictor=plugin"
    result = engine.simulate(STUDY, models=["eblup", label], replicates=6, indicators=["mean", "median"], seed=2)
    experiment = prepare(STUDY, seed=2)
    fits = [
        engine.fit(experiment.draw(index), "mq", predictor="plugin", indicators=["mean", "median"], seed=seed)
        for index, seed in enumerate(map(experiment.fit_seed, range(6)))
    ]
    for name, truth in zip(("mean", "median"), true_values(STUDY, ["mean", "median"]), strict=True):
        value, rmse, lower, upper = (
            np.array([fit.estimates[name + end] for fit in fits]) for end in ("", "_rmse", "_lower", "_upper")
        )
        expected = pd.DataFrame(
            {
                "bias": (value - truth).mean(axis=0),
                "rmse": np.sqrt(((value - truth) ** 2).mean(axis=0)),
                "relative_rmse": np.sqrt(((value / truth - 1) ** 2).mean(axis=0)),
                "estimated_rmse": rmse.mean(axis=0),
                "coverage": ((lower <= truth) & (truth <= upper)).mean(axis=0),
                "width": (upper - lower).mean(axis=0),
            }
        )
        rows = result.areas.query("model == @label and indicator == @name").sort_values("area")
        np.testing.assert_allclose(rows[expected.columns], expected)
        summary = result.summary.query("model == @label and indicator == @name")
        assert summary[["sampled", "areas", "failed"]].to_numpy().tolist() == [[True, 5, 0], [False, 1, 0]]
        np.testing.assert_allclose(summary[expected.columns], [expected.drop(3).mean(), expected.loc[3]])


@pytest.mark.slow
def test_the_direct_estimate_has_the_error_that_sampling_theory_gives():
    result = engine.simulate(STUDY, models="direct", per_area=10, replicates=400)
    variances = pd.Series(STUDY.frame.truth).groupby(STUDY.frame.area).var()
    np.testing.assert_allclose(result.areas["rmse"], np.sqrt((1 / 10 - 1 / STUDY.sizes) * variances), rtol=0.12)
    assert (result.areas["bias"].abs() < 0.2 * result.areas["rmse"]).all()


@pytest.mark.slow
def test_results_are_identical_at_any_number_of_threads_and_change_with_the_seed():
    def run(threads, seed=0):
        models = ["mqgwr", "eblup:mse=bootstrap:replicates=4"]
        return engine.simulate(small_study(truth=False), models=models, replicates=8, threads=threads, seed=seed)

    one, three = run(1), run(3)
    assert_frame_equal(one.areas, three.areas, check_exact=True)
    assert one.warnings == three.warnings
    assert not one.areas["rmse"].equals(run(1, seed=1).areas["rmse"])


def test_a_sample_that_misses_a_rare_category_is_counted_as_failed():
    rare = (np.arange(len(STUDY.frame.area)) < 10).astype(float)
    frame = replace(STUDY.frame, X=np.column_stack([STUDY.frame.X, rare]))
    study = replace(STUDY, frame=frame, terms=(*STUDY.terms, "rare"))
    missed = [index for index in range(20) if not prepare(study).draw(index).sample.X[:, 2].any()]
    result = engine.simulate(study, models="eblup", replicates=20)
    assert missed and result.failures["replicate"].tolist() == missed
    assert set(result.summary["failed"]) == {len(missed)} and set(result.areas["scored"]) == {20 - len(missed)}
    assert f"eblup failed in {len(missed)} of 20" in result.warnings[0] and "no variation in rare" in result.warnings[0]


def test_a_model_that_breaks_is_reported_and_no_model_sees_the_truth(monkeypatch):
    fit_choice = replicates.fit_choice

    def breaking(runner, study, model, options):
        assert study.frame.truth is None
        if model == "mq":
            raise np.linalg.LinAlgError("Singular matrix")
        return fit_choice(runner, study, model, options)

    monkeypatch.setattr(replicates, "fit_choice", breaking)
    result = engine.simulate(STUDY, models=["mq", "eblup"], replicates=3)
    assert result.failures.to_numpy().tolist() == [["mq", index, "LinAlgError: Singular matrix"] for index in range(3)]
    assert "mq failed in 3 of 3 replicates, and has no scores" in result.warnings[0]
    assert set(result.summary["model"]) == {"eblup"}
    with pytest.raises(engine.InputError, match="Every fit failed.*Singular matrix"):
        engine.simulate(STUDY, models="mq", replicates=3)


def test_all_that_the_summary_leaves_out_is_named():
    study = small_study((40, 4, 50, 30), (5, 4, 5, 0))
    result = engine.simulate(study, models="direct", replicates=3, indicators=["mean", "poverty_rate"], threshold=12)
    text = " ".join(result.warnings)
    assert "leaves out 1 area sampled in full: b." in text
    assert "2 areas whose true poverty_rate is 0: c, d." in text
    assert "direct has no figure to score for the mean in 3 of 9 cases, in 1 area: d." in text
    coded = {(message.code, message.areas) for message in result.messages}
    assert coded >= {("sampled_in_full", ("b",)), ("true_value_zero", ("c", "d")), ("no_figure_to_score", ("d",))}
    assert result.warnings == tuple(message.text for message in result.messages)
    means = result.summary.query("indicator == 'mean'")
    assert means["areas"].tolist() == [2, 0] and means["rmse"].isna().tolist() == [False, True]


def test_progress_rises_to_one_and_cancel_stops_the_run():
    seen, cancel = [], threading.Event()
    engine.simulate(small_study(truth=False), models="direct", replicates=5, progress=lambda done, _: seen.append(done))
    assert np.all(np.diff(seen) > -1e-12) and seen[-1] == pytest.approx(1)

    def stop_midway(done, step):
        seen.append(done)
        if done > 0.05:
            cancel.set()

    with pytest.raises(engine.Cancelled):
        engine.simulate(STUDY, models="direct", replicates=100, progress=stop_midway, cancel=cancel)
    assert seen[-1] < 0.07


def test_common_options_go_to_the_models_that_take_them():
    texts = ["eblup", "mq", "mq:predictor=robust:huber=2", "gweblup:variances=1,4:adaptive=true:replicates=9"]
    assert [variant.options for variant in variants_of(texts, {"predictor": "plugin", "kernel": None})] == [
        {},
        {"predictor": "plugin"},
        {"predictor": "robust", "huber": "2"},
        {"variances": "1,4", "adaptive": True, "replicates": "9"},
    ]


@pytest.mark.parametrize(
    ("choices", "words"),
    [
        ({"models": 5}, "as text"),
        ({"replicates": "9"}, "whole number"),
        ({"models": []}, "No model was chosen"),
        ({"models": ["mq", "mq"]}, "more than once: mq"),
        ({"models": ["gwr"]}, "no model 'gwr'"),
        ({"models": [("mq", {})]}, "as text"),
        ({"models": "mq:plugin"}, "mq:predictor=plugin"),
        ({"models": "eblup:huber=2"}, "huber does not apply to eblup"),
        ({"models": "mq:huber=big"}, "huber must be a number"),
        ({"models": ["eblup", "mq:predictor=best"]}, "adjusted"),
        ({"models": "mq:indicators=median"}, "every model of a run"),
        ({"models": "eblup", "kernel": "bisquare"}, "takes the option kernel"),
        ({"models": ["eblup", "seblup"]}, "polygons"),
        ({"indicators": ["poverty_rate"]}, "threshold"),
        ({"replicates": 1}, "at least 2"),
    ],
)
def test_bad_models_and_options_are_refused_before_the_run(choices, words):
    with pytest.raises(engine.InputError, match=words):
        engine.simulate(STUDY, **choices)


def test_the_figure_plots_true_against_estimated_rmse():
    result = engine.simulate(STUDY, models=["direct", "eblup"], replicates=4)
    direct, eblup = result.figure().axes
    points = np.vstack([marks.get_offsets() for marks in eblup.collections])
    np.testing.assert_array_equal(points, result.areas.query("model == 'eblup'")[["rmse", "estimated_rmse"]])
    assert len(direct.collections) == 1
    with pytest.raises(engine.InputError, match="did not score 'gini'"):
        result.figure("gini")
