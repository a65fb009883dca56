"""No field of a study or a fit is lost in a project."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd
import pytest

import engine
from engine.arrays import Flags, Floats
from engine.data.study import Frame, Sample, Study
from engine.project.layout import Layout
from engine.project.project import Project, project_bytes
from engine.results.fit import Fit
from tests.loading.clustered_survey import load_blocks
from tests.outputs.make_version2 import area_level_study, clustered_study, replicated_study, study_of_cells
from tests.project.test_project import assert_same, first_cell, opened, with_entry, with_table

STUDIES = {
    "clustered": (clustered_study, "eblup"),
    "loaded": (lambda: load_blocks(weights="weight", cluster="in_layer", strata="layer"), "eblup"),
    "replicated": (replicated_study, "direct"),
    "area-level": (area_level_study, "fh"),
    "no respondents": (lambda: area_level_study(None), "direct"),
    "known sizes": (lambda: replace(area_level_study(None), sizes=np.full(6, 50)), "fh"),
}
FIT_FIELDS = {"study", "model", "options", "estimates", "parameters", "messages"}
DERIVED_FROM_MESSAGES = {"warnings", "shortcuts"}


@pytest.mark.parametrize("name", STUDIES)
def test_a_reopened_study_gives_the_same_fit(name):
    make, model = STUDIES[name]
    fit = engine.fit(make(), model)
    project = Project(fit.study, {"fit": fit})
    again = opened(project_bytes(project))
    assert_same(again, project)
    refit = engine.fit(again.study, model, **again.fits["fit"].options)
    pd.testing.assert_frame_equal(refit.estimates, fit.estimates, rtol=1e-12)


@pytest.mark.parametrize("owner", [Study, Sample, Frame])
def test_every_field_is_written(owner, study, monkeypatch):
    read = set()

    def watched(instance, name):
        read.add(name)
        return object.__getattribute__(instance, name)

    monkeypatch.setattr(owner, "__getattribute__", watched)
    project_bytes(Project(study))
    assert {field.name for field in fields(owner)} <= read


@pytest.mark.parametrize("owner", [Study, Sample, Frame])
def test_every_field_with_a_value_is_restored(owner, study, monkeypatch):
    written = [project_bytes(Project(one)) for one in (replace(study, names=study.areas), replicated_study())]
    given = set()
    original = owner.__init__

    def watched(instance, **arguments):
        given.update(arguments)
        original(instance, **arguments)

    monkeypatch.setattr(owner, "__init__", watched)
    for data in written:
        opened(data)
    # An array that is None has no column. Its layout restores it when it has one.
    is_array = {field.name for field in fields(owner) if field.type in ("Floats | None", "Ints | None", "Flags | None")}
    assert {field.name for field in fields(owner)} - given - is_array <= {"notes"}


def test_every_field_of_a_fit_is_saved_or_derived():
    assert {field.name for field in fields(Fit) if field.type != "pd.DataFrame | None"} == (
        FIT_FIELDS | DERIVED_FROM_MESSAGES
    )


def test_new_fields_find_their_place_or_are_refused():
    @dataclass
    class Grown:
        shift: float = 0.0
        event: str | float | None = None
        withheld: tuple[str, ...] = ()
        exposure: Floats | None = None
        marked: Flags | None = None

    @dataclass
    class Odd:
        pairs: set[complex]

    layout = Layout.of(Grown, apart=(), columns={})
    grown = Grown(0.5, "yes", ("A",), np.array([1.0, 2.5]), np.array([True, False]))
    record = layout.values_of(grown) | {"withheld": ["A"]}
    assert_same(Grown(**layout.read(record, pd.DataFrame(layout.columns_of(grown)))), grown)
    assert layout.read({}, pd.DataFrame()) == {}
    with pytest.raises(TypeError, match="no place for Odd.pairs"):
        Layout.of(Odd, apart=(), columns={})


def test_parameters_of_any_shape_come_back():
    parameters = {"family": "poisson", "lambda": -0.5, "terms": {"rooms": {"variance": 0.0, "ranges": [1.5, 2.0]}}}
    fit = replace(engine.fit(study_of_cells(), "direct"), parameters=parameters)
    assert opened(project_bytes(Project(fit.study, {"fit": fit}))).fits["fit"].parameters == parameters


@pytest.mark.parametrize(
    ("make", "name", "change", "cause"),
    [
        (clustered_study, "sample", first_cell("cluster", -1), "out of range"),
        (clustered_study, "sample", first_cell("stratum", 10**12), "out of range"),
        (clustered_study, "sample", first_cell("stratum", 1), "two strata"),
        (clustered_study, "sample", lambda table: table.drop(columns="cluster"), "only its frame"),
        (clustered_study, "frame", first_cell("cluster", -2), "out of range"),
        (replicated_study, "replicate_weights", first_cell("r3", np.inf), "r3"),
        (replicated_study, "replicate_weights", lambda table: table[1:], "replicate weights"),
        (area_level_study, "sample", first_cell("variances", -1.0), "variances"),
        (area_level_study, "sample", first_cell("area", 1), "two direct estimates"),
        (area_level_study, "sample", first_cell("respondents", 0), "no respondents"),
        (area_level_study, "areas", lambda table: table.drop(columns=["x0", "x1"]), "covariates"),
    ],
)
def test_a_design_that_disagrees_is_refused(make, name, change, cause):
    with pytest.raises(engine.InputError, match=f"damaged.*{cause}"):
        opened(with_table(project_bytes(Project(make())), f"studies/0/{name}", change))


@pytest.mark.parametrize("scale", [None, 0, "1"])
def test_replicate_weights_need_their_scale(scale):
    data = project_bytes(Project(replicated_study()))
    with pytest.raises(engine.InputError, match="damaged.*replicate"):
        opened(with_entry(data, ["studies", 0, "sample_values", "replicate_scale"], scale))
