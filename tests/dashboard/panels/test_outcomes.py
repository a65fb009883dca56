"""Yes/no outcomes, counts and labelled amounts, from the Data page to the results."""

import numpy as np
import pandas as pd
import pytest

from engine.exporting.combined import combined_estimates

pytestmark = pytest.mark.slow


@pytest.fixture
def survey(app, tmp_path):
    """A simulated survey with an amount, a yes or no, a category and a count."""
    random = np.random.default_rng(4)
    frame = pd.DataFrame({"area": np.repeat(list("ABCDEF"), 80), "age": random.uniform(20, 70, 480).round(1)})
    frame["days"] = random.integers(200, 900, 480)
    sample = frame[::3].assign(
        income=lambda rows: (20 * rows["age"] + random.gamma(4, 100, 160)).round(),
        insured=lambda rows: np.where(random.uniform(0, 100, 160) < rows["age"], "yes", "no"),
        tenure=random.choice(["owner", "tenant", "lodger"], 160),
        visits=lambda rows: random.poisson(0.004 * rows["days"]),
    )
    sample.to_csv(tmp_path / "survey.csv", index=False)
    frame.to_csv(tmp_path / "frame.csv", index=False)
    app.give(sample=tmp_path / "survey.csv", population=tmp_path / "frame.csv")
    return app.set("Outcome", "income").set("Covariates", ["age"])


def fitted_now(app):
    app.press("Use these data").go("Fit").set("Model", "eblup").press("Fit the model")
    assert not app.errors
    return list(app.work.fits.values())[-1]


def test_a_yes_or_no_is_fitted_as_binomial_and_shown_in_per_cent(survey):
    assert "shares with insured = yes" in survey.set("Outcome", "insured").text
    assert sorted(survey.widget("Value to count").options) == ["no", "yes"]
    fit = fitted_now(survey.set("Value to count", "no"))
    assert (fit.study.event, fit.parameters["family"]) == ("no", "binomial")
    assert "Share with insured = no" in survey.text
    np.testing.assert_allclose(survey.test.dataframe[0].value["mean"], 100 * fit.estimates["mean"])
    assert "Survey shares against model shares" in survey.view(report="Against the survey").run().text
    assert "Scale on which the effects add up (link)" in survey.view(report="Model").run().text
    assert not survey.view(area="A").go("Maps").errors
    for tab in ("Side by side", "Difference", "Gain in precision"):
        assert not survey.view(comparison=tab).go("Compare").errors


def test_a_count_is_shown_as_a_rate(survey):
    fit = fitted_now(survey.set("Outcome", "visits").set("Exposure column", "days"))
    assert fit.parameters["family"] == "poisson"
    np.testing.assert_allclose(survey.test.dataframe[0].value["rate"], 1000 * fit.estimates["rate"])
    assert "per 1,000" in survey.view(area="A").go("Maps").text


def test_a_name_a_unit_and_a_shift_belong_to_one_outcome(survey):
    survey.set("Name in titles", "weekly income").set("Unit of measure", "€")
    study = survey.set("Model the logarithm", True).set("Add before", 50.0).press("Use these data").work.study
    assert (study.formula, study.outcome_label, study.outcome_unit) == ("log(income + 50) ~ age", "weekly income", "€")
    survey.set("Model the logarithm", False).set("Outcome", "tenure").set("Value to count", "owner")
    study = survey.press("Use these data").work.study
    assert (study.event, study.outcome_label, study.outcome_unit) == ("owner", None, None)


def test_a_poverty_line_can_be_a_share_of_the_median(survey):
    survey.press("Use these data").go("Fit").set("Model", "eblup")
    survey.set("Figures to estimate", ["poverty_rate", "quintile_share"]).set("Given as", "% of the median")
    (fit,) = survey.press("Fit the model").work.fits.values()
    assert fit.options["threshold"] == pytest.approx(0.6 * np.median(fit.study.sample.y), rel=0.01)


def test_outcomes_are_fitted_in_turn_and_joined_until_a_file_changes(survey, tmp_path):
    income = fitted_now(survey)
    insured = fitted_now(survey.go("Data").set("Outcome", "insured"))
    assert survey.widget("Fit").options == ["income: EBLUP", "insured=yes: EBLUP (2)"]
    assert "Stale" not in survey.view(fit="EBLUP", unit="tons", area="A").go("Maps").text
    assert " tons" not in survey.text
    assert "different outcomes" not in survey.go("Compare").text
    names = survey.go("Export").widget("Fits in the table").value
    table = combined_estimates({name: survey.work.fits[name] for name in names})
    assert table["area"].tolist() == list("ABCDEF")
    assert table["income_mean"].tolist() == income.estimates["mean"].tolist()
    assert table["insured=yes_mean_flag"].tolist() == insured.estimates["mean_flag"].tolist()

    path = tmp_path / "survey.csv"
    path.write_text(path.read_text().replace("owner", "buyer"))
    survey.give(sample=path).set("Outcome", "visits").press("Use these data")
    assert not survey.work.current_fits()
