"""Outcomes that are a yes or no, a count with an exposure, or a shifted logarithm."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import engine
from engine.loading.rezone import rezone
from engine.project.project import Project, save_project
from tests.loading.simulated_survey import CODES, assert_noted, csv, frame, load, polygons, refused, sample

IS_LARGE = (frame()["size"] > 2500).to_numpy()
SAMPLED = np.arange(0, 200, 4)
GROUP = np.arange(240) % 3


def tables(values):
    """The town's sample and frame with another outcome."""
    units = frame().assign(income=values)
    return units.iloc[SAMPLED].reset_index(drop=True), units


def answers(no, yes):
    return np.where(IS_LARGE, yes, no)


def stata(table, path, labels, **options):
    pyreadstat.write_dta(table, str(path), variable_value_labels={"income": labels}, **options)
    return path


def codes_of(study):
    return [message.code for message in study.messages]


@pytest.mark.parametrize(
    ("left", "shift"),
    [
        ("log(income)", 0),
        ("log(income + 500)", 500),
        ("np.log(2.5e2+income)", 250),
        ("log(income - 0.5)", -0.5),
        ("log(income + -3)", -3),
        ("log1p(income)", 1),
    ],
)
def test_a_logarithm_may_be_shifted(left, shift):
    study = load(formula=f"{left} ~ size")
    assert (study.log_outcome, study.log_shift) == (True, shift)
    np.testing.assert_array_equal(study.sample.y, sample()["income"])


def test_a_value_with_no_logarithm_is_refused_with_the_remedies():
    survey = sample()
    survey.loc[:1, "income"] = [0, -40]
    remedies = ("log(income + c) with a c above 40", "log-shift or auto")
    refused("zero or negative in 2 rows", *remedies, survey=survey, formula="log(income) ~ size")
    refused("above -40", "1 row", *remedies, survey=survey, formula="log(income + 40) ~ size")
    assert load(survey, formula="log(income + 41) ~ size").log_shift == 41


@pytest.mark.parametrize("carried", [lambda table: table, csv], ids=["frame", "csv"])
@pytest.mark.parametrize(
    ("no", "yes", "event"),
    [
        (0, 1, "1"),
        (0.0, 1.0, "1"),
        (False, True, "true"),
        ("no", "yes", "yes"),
        ("Nein", "Ja", "Ja"),
        ("Employed", "Unemployed", "Unemployed"),
        ("not poor", "Poor", "Poor"),
        ("without car", "car", "car"),
        ("F", "M", "M"),
    ],
)
def test_two_answers_are_coded_and_either_may_be_counted(no, yes, event, carried):
    survey, units = map(carried, tables(answers(no, yes)))
    study = load(survey, population=units)
    assert study.event == event
    assert_noted(study, f"count '{event}'", f"{IS_LARGE[SAMPLED].sum()} of 50 rows")
    flipped = load(survey, population=units, event=no)
    for found, expected in ((study, IS_LARGE), (flipped, ~IS_LARGE)):
        np.testing.assert_array_equal(found.sample.y, expected[SAMPLED])
        np.testing.assert_array_equal(found.frame.truth, expected)


def test_an_amount_has_no_event():
    assert load().event is None


def test_spellings_of_one_answer_are_one():
    survey, _ = tables(np.where(GROUP == 0, answers("N", "YES"), answers("no", "yes")))
    np.testing.assert_array_equal(load(survey).sample.y, IS_LARGE[SAMPLED])


@pytest.mark.parametrize(
    ("no", "yes", "labels"),
    [(2, 1, ("No", "Yes")), (1, 0, ("No", "Yes")), (0, 1, ("Male", "Female")), (2, 1, ("Employed", "Unemployed"))],
)
def test_value_labels_say_what_is_counted(no, yes, labels, tmp_path):
    survey, bare = tables(answers(no, yes))
    path = stata(survey, tmp_path / "sample.dta", {no: labels[0], yes: labels[1], 9: "Refused"})
    renumbered = stata(tables(answers(yes, no))[1], tmp_path / "frame.dta", {yes: labels[0], no: labels[1]})
    for units in (bare, renumbered, tables(answers(*labels))[1]):
        study = load(path, population=units)
        assert study.event == labels[1]
        np.testing.assert_array_equal(study.sample.y, IS_LARGE[SAMPLED])
        np.testing.assert_array_equal(study.frame.truth, IS_LARGE)
    for event in (no, labels[0].lower()):
        assert load(path, event=event).event == labels[0]


def test_bare_codes_keep_their_scale_until_the_event_is_named():
    survey, units = tables(answers(2, 1))
    study = load(survey)
    assert study.event is None and set(study.sample.y) == {1, 2}
    assert "outcome_codes_as_amounts" in codes_of(study)
    np.testing.assert_array_equal(load(survey, population=units, event=1).frame.truth, IS_LARGE)
    assert load(survey, population=tables(answers(0, 1))[1], event=1).frame.truth is None
    refused("no value 'yes'", "'1', '2'", survey=survey, event="yes")


@pytest.mark.parametrize("kind", ["str", "category"])
def test_one_level_of_a_category_is_counted_once_it_is_named(kind):
    survey, units = tables(pd.Series(np.array(["own", "rent", "free"])[GROUP], dtype=kind))
    assert refused("3 different values", "--event", survey=survey).setting == "event"
    study = load(survey, population=units, event="Rent")
    assert study.event == "rent"
    np.testing.assert_array_equal(study.frame.truth, GROUP == 1)
    refused("no value 'rnet'", survey=survey, event="rnet")


def test_a_labelled_scale_stays_a_scale(tmp_path):
    path = stata(tables(GROUP + 1)[0], tmp_path / "sample.dta", {1: "Bad", 2: "Fair", 3: "Good"})
    assert set(load(path).sample.y) == {1, 2, 3}
    assert "outcome_codes_as_amounts" in codes_of(load(path))
    np.testing.assert_array_equal(load(path, event=3).sample.y, GROUP[SAMPLED] == 2)


@pytest.mark.parametrize(("no", "yes", "odd"), [("no", "yes", "Don't know"), (2, 1, 9), (0, 1, -1), (2, 1, 98)])
def test_no_answer_is_never_counted_as_a_no(no, yes, odd):
    survey, _ = tables(answers(no, yes))
    survey.loc[0, "income"] = odd
    survey["income"] = survey["income"].mask(survey.index == 1)
    assert refused(str(odd), survey=survey, event=yes).setting == "missing"
    study = load(survey, event=yes, missing={"income": [odd]})
    np.testing.assert_array_equal(study.sample.y, IS_LARGE[SAMPLED][2:])
    assert len(load(survey, event=yes, missing="income=none").sample.y) == 49


def test_a_labelled_non_answer_is_named(tmp_path):
    survey, _ = tables(answers(2, 1))
    survey.loc[0, "income"] = 3
    path = stata(survey, tmp_path / "sample.dta", {1: "Yes", 2: "No", 3: "Refused"})
    refused("Refused", "income=3", survey=path)
    refused("Refused", "income=3", survey=path, event="Yes")
    np.testing.assert_array_equal(load(path, missing="Refused").sample.y, IS_LARGE[SAMPLED][1:])


@pytest.mark.parametrize(("value", "y"), [(0, 0), (1, 1), ("no", 0), ("yes", 1), (False, 0)])
def test_a_sample_with_one_answer_loads(value, y):
    study = load(sample().assign(income=value), population=tables(answers(0, 1))[1])
    assert study.event is not None and set(study.sample.y) == {y}
    np.testing.assert_array_equal(study.frame.truth, IS_LARGE)


def test_a_sample_of_ones_is_not_published_as_certain():
    table = engine.fit(load(sample().assign(income=1)), "mq", threads=1).estimates
    assert not ((table["mean_flag"] == "publish") & (table["mean_rmse"] < 1e-9)).any()


def test_a_yes_or_no_has_no_logarithm():
    refused("no logarithm", survey=tables(answers(0, 1))[0], formula="log1p(income) ~ size")


def counts():
    return tables(GROUP)


def test_exposures_stay_with_their_units():
    survey, units = counts()
    survey["income"] = survey["income"].mask(survey.index == 0)
    study = load(survey, population=units, exposure="rate")
    assert study.event is None and study.source["exposure"] == "rate"
    for found in (study, rezone(study, polygons())):
        np.testing.assert_array_equal(found.sample.exposure, survey["rate"][1:])
        np.testing.assert_array_equal(found.frame.exposure, units["rate"])
    rest = units.drop(index=SAMPLED)
    added = load(survey, population=rest, exposure="rate", frame_excludes_sample=True)
    np.testing.assert_array_equal(added.frame.exposure, [*rest["rate"], *survey["rate"]])


def test_area_means_give_the_mean_exposure():
    survey, units = counts()
    means = units.groupby("area").agg(N=("rate", "size"), rate_mean=("rate", "mean")).reset_index()
    arguments = {"formula": "income ~ 1", "exposure": "rate"}
    study = load(survey, area_means=means[::-1], **arguments)
    assert study.areas == tuple(CODES) and "scales_differ" not in codes_of(study)
    np.testing.assert_array_equal(study.mean_exposures, means["rate_mean"])
    totals = means.assign(rate_mean=20 * means["rate_mean"])
    assert "scales_differ" in codes_of(load(survey, area_means=totals, **arguments))


@pytest.mark.parametrize(
    ("column", "value", "words"),
    [
        ("rate", -0.5, "exposure is negative"),
        ("rate", np.nan, "exposure is missing"),
        ("rate", 0, "exposure of 0"),
        ("income", 1.5, "not a whole number"),
        ("income", -1, "not a whole number"),
    ],
)
def test_impossible_counts_and_exposures_are_refused(column, value, words):
    survey, units = (table.astype({"income": float}) for table in counts())
    arguments = {"formula": "income ~ size", "exposure": "rate"}
    survey.loc[1, column] = value
    refused(words, "data row 2", survey=survey, **arguments)
    if "exposure is" in words:
        units.loc[1, column] = value
        refused(words, "The frame", survey=counts()[0], population=units, **arguments)


def test_an_exposure_of_zero_suits_a_count_of_zero():
    survey, units = counts()
    survey.loc[0, "rate"] = units.loc[0, "rate"] = units.loc[1, "rate"] = 0
    assert load(survey, population=units, exposure="rate").sample.exposure[0] == 0
    refused("Leave out event", survey=survey, exposure="rate", event=1)


@pytest.mark.parametrize("suffix", ["dta", "sav", "xport"])
def test_a_variable_label_names_the_outcome(suffix, tmp_path):
    path = tmp_path / f"sample.{suffix.replace('xport', 'xpt')}"
    getattr(pyreadstat, f"write_{suffix}")(sample(), str(path), column_labels={"income": "Revenu du ménage"})
    assert load(path).outcome_label == "Revenu du ménage"


def test_a_row_of_labels_names_the_outcome():
    labels = "Number,Place,East,North,Yearly income,Floor space,Tax rate,Tenure"
    survey = csv(sample(), change=lambda text: text.replace("\n", f"\n{labels}\n", 1))
    assert load(survey).outcome_label == "Yearly income"
    assert load().outcome_label is None


def test_a_project_keeps_the_outcomes_description(tmp_path):
    path = stata(tables(answers(2, 1))[0], tmp_path / "s.dta", {1: "Yes", 2: "No"}, column_labels={"income": "Poor"})
    survey, units = counts()
    means = units.groupby("area").agg(N=("rate", "size"), rate=("rate", "mean")).reset_index()
    studies = [
        load(path),
        load(formula="log(income + 5) ~ size"),
        load(survey, population=units, exposure="rate"),
        load(survey, area_means=means, formula="income ~ 1", exposure="rate"),
    ]
    for study in studies:
        save_project(Project(study=study), tmp_path / "study.areawise")
        opened = engine.open_project(tmp_path / "study.areawise").study
        for name in ("event", "outcome_label", "log_shift", "mean_exposures"):
            np.testing.assert_equal(getattr(opened, name), getattr(study, name))
        np.testing.assert_equal(opened.sample.exposure, study.sample.exposure)
        np.testing.assert_equal(opened.frame and opened.frame.exposure, study.frame and study.frame.exposure)
