"""Clustered surveys and tables of direct estimates, from the Data page to every other."""

import numpy as np
import pandas as pd
import pytest

import engine
from engine.examples import EXAMPLES
from pages.components.state.workspace import JobResult

pytestmark = pytest.mark.slow


@pytest.fixture
def survey(tmp_path):
    """A simulated survey of 6 areas with 2 clusters of 5 each, and jackknife weights."""
    rng = np.random.default_rng(12)
    psu = np.repeat(np.arange(12), 5)
    table = pd.DataFrame({"area": psu // 2, "psu": psu, "stratum": psu // 4, "weight": 10.0 + psu})
    table["income"] = rng.normal(50, 5, 60)
    for left_out in range(12):
        table[f"repwt{left_out + 1}"] = np.where(psu == left_out, 0, table["weight"] * 12 / 11)
    table.to_csv(tmp_path / "survey.csv", index=False)
    return tmp_path / "survey.csv"


def test_the_design_is_guessed_but_the_replicates_scale_is_asked_for(app, survey):
    (message,) = app.give(sample=survey).press("Use these data").errors
    assert "“Replicate scale”" in message
    app.set("Replicate scale", "11/12").press("Use these data")
    assert "12 clusters; 3 strata; weights from 10 to 21; 12 replicate weights with the scale 0.9167" in app.text
    design = {"cluster": "psu", "strata": "stratum", "replicate_weights": "repwt", "replicate_scale": 11 / 12}
    study = engine.load_study(survey, formula="income ~ 1", area="area", weights="weight", **design)
    shown = app.go("Fit").press("Fit the model").test.dataframe[0].value
    columns = ["mean", "mean_rmse", "clusters", "design_effect", "effective_n"]
    pd.testing.assert_frame_equal(shown[columns], engine.fit(study, "direct").estimates[columns])


def test_clusters_that_are_not_declared_stand_out_until_they_are_denied(app, survey):
    app.give(sample=survey).set("Replicate weights", "").set("Cluster", []).press("Use these data")
    assert "no clusters are declared" in app.test.warning[0].value
    assert "Set “Cluster” to psu" in app.text
    assert "no clusters are declared" not in app.set("Cluster", ["none"]).press("Use these data").text


@pytest.mark.parametrize("model", ["spatial-fh", "auto"])
def test_every_page_takes_direct_estimates_with_no_sample_sizes(app, grid, tmp_path, model):
    units = pd.read_csv(grid / "sample.csv").groupby("area")
    table = pd.DataFrame({"estimate": units["y"].mean(), "se": units["y"].sem(), "x": units["x"].mean()})
    table.iloc[3, :2] = np.nan
    table.to_csv(tmp_path / "direct.csv")
    files = {"sample": tmp_path / "direct.csv", "areas": grid / "areas.geojson"}
    assert app.give(**files).set("Coordinate system", "planar").press("Use these data").maps
    assert app.go("Fit").set("Model", model).widget("Figures to estimate").options == ["Mean"]
    (fit,) = app.press("Fit the model").work.fits.values()
    study = engine.load_study(**files, formula="estimate ~ x", area="area", standard_error="se", crs="planar")
    pd.testing.assert_frame_equal(fit.estimates, engine.fit(study, model).estimates)
    assert "Sample size not given" in app.view(area=study.areas[0]).go("Maps").text
    assert not app.view(report="Against the survey").go("Fit").errors
    for tab in ("Side by side", "Difference", "Gain in precision"):
        assert not app.view(comparison=tab).go("Compare").errors
    assert len(app.test.dataframe[1].value) == len(table) - 1
    app.view(comparison="Cross-validation").go("Compare")
    if fit.comparison is None:
        app.press("Test all models")
    scores = app.test.dataframe[0].value
    assert scores["area_rmse"].dropna().tolist() == engine.compare(study)["area_rmse"].dropna().tolist()
    for page in ("Surfaces", "Present", "Export"):
        assert not app.go(page).errors
    assert "has none" in app.view(population="My data").go("Simulate").text


def test_fit_starts_on_the_advice_and_says_what_it_did_with_the_weights(app, small):
    study = EXAMPLES["clustered"].load()
    app.work.use(study, "Clustered")
    advice = engine.Checks(
        results={"advised_options": {"regression_weights": "on"}}, tables={}, verdict=(), advised="eblup"
    )
    app.work.checks = JobResult(study, advice)
    app.view(report="Model").go("Fit").press("Fit the model")
    assert app.work.fits["EBLUP"].options["regression_weights"] == "on"
    assert "They enter the regression" in app.text
    assert "Variance between clusters" in app.text
    assert app.set("Model", "fh").widget("Figures to estimate").options == ["Mean", "Total"]
    app.set("Model", "eblup").work.use(small, "Grid")
    assert app.run().widget("Survey weights in the regression").value == "auto"


def test_means_add_up_to_the_users_regional_figures_which_other_data_do_not_inherit(app, grid, small, tmp_path):
    frame = pd.read_csv(grid / "population.csv")
    frame["side"] = np.where(frame["area"].isin(frame["area"].unique()[:10]), "North", "South")
    frame.to_csv(tmp_path / "frame.csv", index=False)
    app.give(sample=grid / "sample.csv", population=tmp_path / "frame.csv").set("Coordinate system", "planar")
    app.set("Region column", "side").press("Use these data").go("Fit").set("Model", "eblup").set("Add up to", "side")
    assert app.widget("Your own regional figures").placeholder == "Such as North=1200"
    (fit,) = app.set("Your own regional figures", "North=5,South=7").press("Fit the model").work.fits.values()
    unit_means = frame["area"].astype(str).map(fit.estimates.set_index("area")["mean"])
    assert unit_means.groupby(frame["side"]).mean().tolist() == pytest.approx([5, 7])
    assert "benchmarked to your own figures" in app.text
    app.work.use(small, "Grid")
    assert app.run().widget("Your own regional figures").value == ""


def test_fits_with_no_boundaries_stand_side_by_side_in_a_table(app, grid):
    study = engine.load_study(grid / "sample.csv", population=grid / "population.csv", formula="y ~ x", area="area")
    fit = engine.fit(study, "fh")
    app.work.use(study, "No boundaries")
    app.work.keep(fit)
    shown = app.view(compared_measure="cv").go("Compare").test.dataframe[0].value
    assert shown["FH"].tolist() == pytest.approx(100 * fit.estimates["mean_cv"].to_numpy())
