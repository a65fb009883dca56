"""The paths that very many areas take agree with those of a small study, and their memory is linear."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import engine
from benchmarks.national import Country
from tests.models.clustered_studies import clustered
from tests.models.studies import close

SIMPLE = Country(64, 200, 1500).study(polygons=True)
SURVEY = Country(64, 400, 1500, survey=True).study(polygons=True)


def figures(fit):
    return fit.estimates[["mean", "mean_rmse"]].to_numpy()


@pytest.mark.parametrize("model", ["mq", "gweblup"])
@pytest.mark.parametrize("study", [SIMPLE, SURVEY, clustered(clusters=(1,) * 12)], ids=["simple", "survey", "lone"])
def test_weights_made_again_in_parts_give_the_same_errors(monkeypatch, model, study):
    options = {"bandwidth": 3.0, "variances": (0.1, 0.4)} if model == "gweblup" else {}
    whole = engine.fit(study, model, **options)
    monkeypatch.setattr("engine.models.linear.prediction.WEIGHTS_AT_ONCE", 4 * len(study.sample.y))
    monkeypatch.setattr("engine.models.linear.prediction.WEIGHTS_KEPT", 10 * len(study.sample.y))
    close(figures(engine.fit(study, model, **options)), figures(whole), relative=1e-7)


@pytest.mark.parametrize(("model", "study"), [("seblup", SIMPLE), ("seblup", SURVEY), ("spatial-fh", SIMPLE)])
def test_fronts_and_newtons_steps_find_what_bands_and_nested_searches_do(monkeypatch, model, study):
    small = engine.fit(study, model)
    monkeypatch.setattr("engine.numerics.patterns.WIDEST_BAND", 0)
    monkeypatch.setattr("engine.numerics.dissection.LARGEST_LEAF", 16)
    for module in ("numerics.mixed", "numerics.twofold", "models.area_level.likelihood"):
        monkeypatch.setattr(f"engine.{module}.MANY_AREAS", 0)
    large = engine.fit(study, model, shortcuts="off")
    close(large.parameters["rho"], small.parameters["rho"], 1e-3)
    close(figures(large), figures(small), relative=2e-3)


@pytest.mark.parametrize("model", ["eblup", "seblup"])
def test_left_out_weights_keep_their_digits_when_areas_explain_nearly_everything(model):
    random = np.random.default_rng(0)
    y = random.normal(size=64)[SIMPLE.sample.area] + random.normal(0, 1e-4, 200)
    fit = engine.fit(replace(SIMPLE, sample=replace(SIMPLE.sample, y=y)), model)
    unsampled = fit.estimates["n"].to_numpy() == 0
    assert unsampled.any()
    close(fit.estimates["mean_rmse"][unsampled], np.full(unsampled.sum(), y.std()), relative=0.3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "code"), [("mq", "shared_lines"), ("seblup", "probed_g3"), ("spatial-fh", "few_nodes")]
)
def test_a_shortcut_is_named_is_close_and_ignores_the_threads(model, code):
    study = Country(600, 4000, 20_000, kind="skewed").study(polygons=True)
    quick, exact = (engine.fit(study, model, shortcuts=setting, threads=1) for setting in ("auto", "off"))
    assert [message.code for message in quick.messages if message.severity == "shortcut"] == [code]
    assert not exact.shortcuts
    assert np.max(np.abs(figures(quick) - figures(exact)) / figures(exact)[:, 1:]) < 0.02
    assert np.array_equal(figures(engine.fit(study, model, threads=2)), figures(quick))


@pytest.mark.slow
@pytest.mark.parametrize(("model", "survey"), [("eblup", True), ("mq", False), ("seblup", False), ("npeblup", False)])
def test_memory_is_linear_in_the_size_of_the_country(model, survey):
    def peak(areas):
        study = Country(areas, 5 * areas, 15 * areas, survey=survey).study(polygons=model == "seblup")
        tracemalloc.start()
        try:
            engine.fit(study, model, threads=1)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    engine.fit(SIMPLE, model)
    assert peak(2700) < 4.5 * peak(900)


def faint_effects(areas, sampled, seed, share):
    study = Country(areas, sampled, 6000).study(seed, polygons=True)
    y = share * study.sample.y + (1 - share) * np.random.default_rng(seed).normal(size=sampled)
    return replace(study, sample=replace(study.sample, y=y))


@pytest.mark.parametrize("model", ["seblup", "spatial-fh"])
def test_the_searches_agree_when_the_effects_are_faint(monkeypatch, model):
    """SEBLUP's likelihood has two peaks here, and the trend in the effects' spread is barely known."""
    study = faint_effects(156, 250, 1, 0.2)
    by_size = engine.fit(study, model)
    for module in ("numerics.mixed", "models.area_level.likelihood"):
        monkeypatch.setattr(f"engine.{module}.MANY_AREAS", 10_000)
    close(figures(by_size), figures(engine.fit(study, model)), relative=0.02)
