"""version1.areawise holds simulated data in project format 1. Every release must open it, so it is never rewritten."""

import json
import zipfile
from pathlib import Path

import pytest

import engine
from engine.exporting.formats import FORMATS, export_bytes
from engine.project.project import save_project


@pytest.fixture(scope="module")
def project():
    return engine.open_project(Path(__file__).with_name("version1.areawise"))


def test_it_opens_as_it_was_saved(project):
    study, local = project.study, project.fits["Local"]
    assert (study.formula, study.areas[0], study.names[0]) == ("income ~ size", "01", "Square 01")
    assert (len(study.sample.y), study.sizes.sum(), list(study.spare_polygons.index)) == (88, 384, ["13"])
    assert study.polygons[0].bounds == (500_000, 5_200_000, 510_000, 5_210_000) and study.crs == "EPSG:32633"
    assert [(name, fit.model) for name, fit in project.fits.items()] == [("Local", "mqgwr"), ("Global", "eblup")]
    assert local.indicators == ["mean", "median"] and local.options["bandwidth"] == 6000
    assert local.estimates.loc[0, ["mean", "mean_rmse"]].tolist() == [33.50589368303561, 0.5379485546386064]
    assert project.checks.advised == "mqgwr" and project.view == {"fit": "Local", "credit": "Simulated data"}


def test_its_study_can_be_fitted_again(project):
    assert engine.fit(project.study, "direct").estimates["mean"][:2].tolist() == pytest.approx([33.20125, 33.93375])
    saved = project.fits["Global"]
    again = engine.fit(project.study, saved.model, **saved.options)
    assert again.estimates["mean"].tolist() == pytest.approx(saved.estimates["mean"].tolist(), rel=1e-5)


@pytest.mark.slow
def test_its_fits_can_be_written_in_every_format(project):
    written = {suffix: export_bytes(project.fits["Local"], suffix, checks=project.checks) for suffix in FORMATS}
    assert all(written.values())
    assert b"33.50589368303561" in written[".csv"] and b"Square 01" in written[".html"]


def test_its_notes_become_unclassified_messages(project):
    assert project.study.notes
    assert [(one.code, one.text) for one in project.study.messages] == [
        ("unclassified", text) for text in project.study.notes
    ]


def test_it_is_saved_again_as_version_2_with_nothing_lost(project, tmp_path):
    def manifest(path):
        with zipfile.ZipFile(path) as archive:
            return json.loads(archive.read("project.json"))

    save_project(project, tmp_path / "again.areawise")
    before = manifest(Path(__file__).with_name("version1.areawise"))
    after = manifest(tmp_path / "again.areawise")
    assert (before["version"], after["version"]) == (1, 2)
    for old, new in zip(
        [*before["studies"], *before["fits"], before["checks"]],
        [*after["studies"], *after["fits"], after["checks"]],
        strict=True,
    ):
        assert {key: new[key] for key in old if key != "options"} == {key: old[key] for key in old if key != "options"}
        assert old.get("options", {}).items() <= new.get("options", {}).items()
    again = engine.open_project(tmp_path / "again.areawise")
    assert all(again.fits[name].estimates.equals(fit.estimates) for name, fit in project.fits.items())
