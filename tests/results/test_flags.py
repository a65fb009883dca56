"""``publish`` is a promise: no impossible, wild, unconverged or disclosing figure gets it."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import engine
from engine.messages import warning
from tests.models.studies import EVERY_MODEL, LOCAL, REGRESSIONS, close, offered, small, with_sample

CASES = Path(__file__).parents[1] / "data" / "cases"
STUDY = small()


def case(name, **more):
    return engine.load_study(CASES / name / "sample.csv", population=CASES / name / "frame.csv", area="area", **more)


def with_covariate_moved(study, by):
    """In the unsampled area A2."""
    X = study.frame.X.copy()
    X[study.frame.area == 2, 2] += by
    return replace(study, frame=replace(study.frame, X=X))


def test_the_cv_sets_the_flag_when_nothing_else_is_wrong():
    fit = engine.fit(with_sample(STUDY, y=STUDY.sample.y - 12.5), "eblup")
    for table, (low, high) in ((fit.estimates, (0.165, 0.333)), (fit.with_limits(0.1, 0.5).estimates, (0.1, 0.5))):
        expected = [
            ("publish", "")
            if cv <= low
            else ("caution", f"CV above {100 * low:g}%")
            if cv <= high
            else ("suppress", f"CV above {100 * high:g}%")
            for cv in table["mean_rmse"] / table["mean"].abs()
        ]
        assert list(zip(table["mean_flag"], table["mean_reason"], strict=True)) == expected
        assert table["mean_flag"].nunique() == 3
    assert list(fit.estimates["area"][fit.estimates["synthetic"]]) == ["A2", "A9"]


@pytest.mark.parametrize("model", EVERY_MODEL)
def test_a_reason_is_given_just_when_a_figure_is_not_published(model):
    names = offered(model, ["total", "poverty_rate", "gini"])
    fit = engine.fit(STUDY, model, indicators=names, threshold=11, mse="published")
    for name in fit.indicators:
        assert ((fit.estimates[f"{name}_flag"] == "publish") == (fit.estimates[f"{name}_reason"] == "")).all()
    assert fit.with_limits(0.165, 0.333).estimates.equals(fit.estimates)


def test_an_impossible_extrapolated_figure_is_marked_and_named():
    fit = engine.fit(with_covariate_moved(STUDY, -40), "eblup")
    assert list(np.flatnonzero(fit.estimates["out_of_range"] & fit.estimates["extrapolated"])) == [2]
    assert {m.code for m in fit.messages if m.areas == ("A2",)} == {"out_of_range", "far_beyond_sample", "extrapolated"}
    assert fit.estimates["mean_reason"][2] == "outside the possible range; wildly extrapolated; CV above 16.5%"


@pytest.mark.parametrize("model", REGRESSIONS)
def test_a_mean_of_minus_billions_is_suppressed_with_all_its_areas_figures(model):
    study = with_covariate_moved(with_sample(STUDY, y=STUDY.sample.y - 13), -1.1e10)
    fit = engine.fit(study, model, indicators=["total", "median", "poverty_rate"], threshold=0).with_limits(5, 5)
    row = fit.estimates.loc[2]
    assert row["mean"] < -1e9 and row["mean_cv"] < 5
    assert all(row[f"{name}_flag"] == "suppress" and "wildly" in row[f"{name}_reason"] for name in fit.indicators)


def test_a_mild_extrapolation_is_a_caution():
    row = engine.fit(with_covariate_moved(STUDY, 4), "eblup").estimates.loc[2]
    assert row["mean_cv"] < 0.165 and (row["mean_flag"], row["mean_reason"]) == ("caution", "extrapolated")


def test_one_respondents_value_is_not_published():
    fit = engine.fit(case("direct-one-unit", formula="inc ~ age"), "direct")
    assert list(fit.estimates["mean_flag"]) == ["suppress"] + ["publish"] * 5
    assert fit.estimates["mean_reason"][0] == "direct from fewer than 3 units"
    assert [m.areas for m in fit.messages if m.code == "too_few_respondents"] == [("A",)]


@pytest.mark.parametrize(("size", "flag"), [(2, "suppress"), (3, "publish")])
def test_a_tiny_fully_sampled_area_is_direct_under_a_model_too(size, flag):
    table = engine.fit(small(0, counts=[size] + [1] * 23, size=size), "eblup").estimates
    assert table["mean_rmse"][0] == 0 and table["mean_flag"][0] == flag


def test_a_fit_that_did_not_converge_is_suppressed():
    level_of_area = 10.0 + small(6).sample.area % 5
    fit = engine.fit(with_sample(small(6), y=level_of_area), "gweblup")
    assert not fit.parameters["converged"] and (fit.estimates["mean_cv"] < 0.165).all()
    assert set(fit.estimates["mean_reason"]) == {"fit did not converge"}


def test_a_local_failure_suppresses_only_its_areas():
    fit = engine.fit(STUDY, "mqgwr")
    failed = replace(fit, parameters={"converged": False}, messages=(warning("not_converged", "Failed.", ["A3"]),))
    reasons = failed.with_limits(0.165, 0.333).estimates["mean_reason"]
    assert list(np.flatnonzero(reasons.str.contains("converge"))) == [3]


def test_a_figure_with_no_error_is_exact_only_in_a_census():
    table = engine.fit(STUDY, "eblup", indicators=["poverty_rate"], threshold=1).estimates
    assert (table["poverty_rate_rmse"] == 0).all() and set(table["poverty_rate_flag"]) == {"caution"}


@pytest.mark.parametrize("model", LOCAL)
def test_a_locally_constant_covariate_is_named(model):
    study = case("local-dummy-not-named", formula="inc ~ age + east", coords=("x", "y"), crs="EPSG:32633")
    bandwidth = engine.fit(study, "mqgwr").parameters["bandwidth"]
    (message,) = [m for m in engine.fit(study, model, bandwidth=bandwidth).messages if m.code == "kernel_widened"]
    assert message.areas == ("A01", "A05", "A09", "A13")
    assert "'east' hardly varies" in message.text and "'age'" not in message.text and "too little" not in message.text


def test_no_covariate_is_blamed_for_a_place_far_from_the_sample():
    coords = STUDY.frame.coords + 300.0 * (STUDY.frame.area == 9)[:, None]
    fit = engine.fit(replace(STUDY, frame=replace(STUDY.frame, coords=coords)), "mqgwr", bandwidth=1.0)
    (message,) = [m for m in fit.messages if m.code == "kernel_widened"]
    assert "too little of the sample" in message.text and "A9" in message.areas


def test_the_table_counts_persons_beside_units():
    persons = np.arange(480) % 4 + 1.0
    study = with_sample(
        replace(STUDY, frame=replace(STUDY.frame, persons=persons)), persons=persons[STUDY.sample.frame_row]
    )
    table = engine.fit(study, "eblup", indicators=["total"]).estimates
    close(table[["N", "persons"]], [[40, 100]] * 12)
    close(table["total"], 100 * table["mean"], relative=1e-12)
