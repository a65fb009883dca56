"""Loading files: guesses, refusals that keep the user's choices, and the controls for how a file is read."""

import numpy as np
import pandas as pd
import pytest

import engine
from pages.components.widgets import uploads

pytestmark = pytest.mark.slow


@pytest.fixture
def files(grid):
    return {"sample": grid / "sample.csv", "population": grid / "population.csv", "areas": grid / "areas_shapefile.zip"}


def changed(source, folder, change):
    change(pd.read_csv(source)).to_csv(folder / source.name, index=False)
    return folder / source.name


def test_guessed_roles_load_the_same_study_as_python(app, files):
    app.give(**files).press("Use these data")
    expected = engine.load_study(files["sample"], population=files["population"], formula="y ~ x", area="area")
    np.testing.assert_array_equal(app.work.study.sample.y, expected.sample.y)
    np.testing.assert_array_equal(app.work.study.frame.X, expected.frame.X)
    assert "30 of 30" in app.text
    assert len(app.maps) == 1


@pytest.mark.parametrize(
    ("role", "change", "cause"),
    [
        ("population", lambda table: table.drop(columns="x"), "'x'"),
        ("sample", lambda table: table.assign(y=table["y"].astype(str).mask(table.index == 3, "high")), "high"),
        ("sample", lambda table: table.assign(area="Z" + table["area"].astype(str) + "q"), "area"),
        ("population", lambda table: table.groupby("area").head(5), "more"),
    ],
)
def test_bad_input_gives_one_message_and_keeps_choices_and_work(fitted, study, files, tmp_path, role, change, cause):
    fitted.give(**files).set("Formula", "y ~ x").set("Unit id", []).set("Area code", ["area"])
    fitted.give(**{role: changed(files[role], tmp_path, change)}).press("Use these data")
    (message,) = fitted.errors
    assert cause in message
    assert fitted.work.study is study
    assert list(fitted.work.fits) == ["EBLUP", "MQGWR"]
    fitted.go("Maps").go("Data")
    assert (fitted.widget("Formula").value, fitted.widget("Unit id").value) == ("y ~ x", [])


def test_an_unreadable_file_is_named(app, files, tmp_path):
    (tmp_path / "broken.zip").write_bytes(files["areas"].read_bytes()[:300])
    (message,) = app.give(**files | {"areas": tmp_path / "broken.zip"}).errors
    assert "broken.zip" in message
    assert app.widget("Use these data").disabled


def test_a_control_answers_an_open_question_and_the_repair_is_counted(app, files, tmp_path):
    def with_gaps(frame):
        unsampled = frame.index[~frame["unit_id"].isin(pd.read_csv(files["sample"])["unit_id"])]
        return frame.assign(x=frame["x"].mask(frame.index.isin(unsampled[:7])))

    app.give(**files | {"population": changed(files["population"], tmp_path, with_gaps)}).press("Use these data")
    assert app.work.study is None
    assert "“Frame rows with missing values”" in app.errors[0]
    folded = next(box for box in app.test.expander if box.label == "How the files are read")
    assert "Frame rows with missing values" not in [box.label for box in folded.selectbox]
    app.set("Frame rows with missing values", "drop").press("Use these data")
    assert app.work.study.sizes.sum() == 10_500 - 7
    assert any("7" in note and note in app.text for note in app.work.study.notes)


def test_area_means_are_told_from_a_frame(app, files, tmp_path):
    def as_means(frame):
        return frame.groupby("area").agg(N=("x", "size"), x=("x", "mean")).reset_index()

    app.give(**files | {"population": changed(files["population"], tmp_path, as_means)}).press("Use these data")
    app.go("Fit").set("Model", "eblup").press("Fit the model")
    assert app.work.study.frame is None
    assert app.work.fits["EBLUP"].estimates["mean"].notna().all()


@pytest.mark.parametrize("allowed", [True, False])
def test_paths_are_read_only_when_allowed(app, files, monkeypatch, allowed):
    monkeypatch.setattr(uploads, "is_private", lambda: allowed)
    app.test.session_state["by_path"] = True
    app.test.session_state["path_sample"] = str(files["sample"])
    assert ("Which column is which" in app.go("Data").text) == allowed
