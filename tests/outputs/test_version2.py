"""version2.areawise holds simulated data in project format 2. ``make_version2`` wrote it."""

import json
import zipfile

import numpy as np
import pytest

import engine
from engine.exporting.formats import FORMATS, export_bytes
from tests.outputs.make_version2 import PATH


@pytest.fixture(scope="module")
def project():
    return engine.open_project(PATH)


def test_it_opens_as_it_was_saved(project):
    with zipfile.ZipFile(PATH) as archive:
        assert json.loads(archive.read("project.json"))["version"] == 2
    study = project.study
    assert study.frame.counts[:3].tolist() == [4.2, 5.2, 6.2]
    assert study.sizes[0] == pytest.approx(46.6)
    assert study.frame.persons[:8].tolist() == study.sample.persons[:8].tolist() == [1, 1, 1, 1, 3, 3, 3, 3]
    assert (study.source["area"], study.source["missing"]) == (["state", "county"], {"income": [-9, -8]})
    assert [(message.code, message.areas) for message in study.messages] == [("simulated", ("A", "B"))]
    assert project.view == {"fit": "Mixed", "credit": "Simulated data"}


def test_its_fits_hold_persons_reasons_and_messages(project):
    study = project.study
    table = project.fits["Mixed"].estimates
    assert table["persons"].tolist() == pytest.approx(
        np.bincount(study.frame.area, study.frame.counts * study.frame.persons)
    )
    assert (table["mean_reason"] == "").tolist() == (table["mean_flag"] == "publish").tolist()
    assert table["mean_reason"].str.contains("CV above").any()
    codes = [message.code for fit in project.fits.values() for message in fit.messages]
    assert codes and "unclassified" not in codes


@pytest.mark.slow
def test_its_study_can_be_fitted_again(project):
    saved = project.fits["Mixed"]
    again = engine.fit(project.study, saved.model, **saved.options)
    assert again.estimates["mean"].tolist() == pytest.approx(saved.estimates["mean"].tolist(), rel=1e-5)


@pytest.mark.slow
def test_its_fits_can_be_written_in_every_format(project):
    written = {suffix: export_bytes(project.fits["Mixed"], suffix, checks=project.checks) for suffix in FORMATS}
    assert all(written.values())
    assert b"Mean income per person" in written[".html"] and b"mean_reason" in written[".geojson"]
