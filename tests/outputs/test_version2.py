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


def test_its_other_studies_keep_their_designs(project):
    clustered, replicated, direct = (project.fits[name].study for name in ("Clustered", "Replicated", "Area-level"))
    assert clustered.sample.cluster[:5].tolist() == clustered.frame.cluster[:5].tolist() == [0, 0, 1, 1, 2]
    assert (clustered.sample.stratum[:5].tolist(), clustered.frame.cluster[-1]) == ([0, 0, 1, 1, 0], -1)
    assert (replicated.sample.replicate_weights.shape, replicated.sample.replicate_scale) == ((40, 20), 0.95)
    assert direct.sample.variances.tolist() == [0.9, 0.5, 0.8, 0.3, 0.4]
    assert (direct.respondents.tolist(), direct.sizes) == ([8, 12, 9, 20, 15, 0], None)


def test_its_events_and_exposures_are_kept(project):
    event, exposure = (project.fits[name].study for name in ("Event", "Exposure"))
    assert (event.event, event.outcome_label, event.family.name) == ("yes", "Has insurance", "binomial")
    assert exposure.sample.exposure[3:5].tolist() == exposure.frame.exposure[3:5].tolist() == [400, 1200]
    assert (exposure.outcome_unit, project.fits["Exposure"].indicators) == ("visits", ["mean", "rate"])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Mixed", "Clustered", "Replicated", "Area-level", "Event", "Exposure"])
def test_its_studies_can_be_fitted_again(project, name):
    saved = project.fits[name]
    again = engine.fit(saved.study, saved.model, **saved.options)
    assert again.estimates["mean"].tolist() == pytest.approx(saved.estimates["mean"].tolist(), rel=1e-5, nan_ok=True)


@pytest.mark.slow
def test_its_fits_can_be_written_in_every_format(project):
    written = {suffix: export_bytes(project.fits["Mixed"], suffix, checks=project.checks) for suffix in FORMATS}
    assert all(written.values())
    assert b"Mean income per person" in written[".html"] and b"mean_reason" in written[".geojson"]
