from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import engine
from engine.data.region import of_areas
from engine.models.mquantile import mqgwr
from engine.models.protocol import AreaLevelModel
from engine.models.registry import MODELS
from engine.parallel.runner import running
from engine.results.fitting import fit_model
from engine.selection import indicator_scores, validation_sample
from engine.selection.comparison import ModelComparison
from engine.simulation.generators import Grid
from tests.diagnostics.patterned_studies import disguised, grid_study, tilt, unplaced, wave, with_sample


@pytest.fixture(scope="module")
def study():
    return grid_study(lambda *place: wave(*place) + tilt(*place), per_area=6, skip=[3, 10, 17])


@pytest.fixture(scope="module")
def table(study):
    return engine.compare(study, threads=2)


def of_units(table):
    """The table without the area-level models."""
    is_kept = [not isinstance(MODELS[name], AreaLevelModel) for name in table["model"]]
    return table[is_kept].reset_index(drop=True)


def test_every_model_is_ranked_by_its_error_over_sampled_and_unsampled_areas(table):
    assert set(table["model"]) == set(MODELS)
    scored, direct = table.iloc[:-1], table.iloc[-1]
    ranking = scored["score"] / np.where(scored["model"] == "gp", 1.1, 1.0)
    assert ranking.is_monotonic_increasing and set(of_units(scored)["model"][-2:]) == {"eblup", "mq"}
    np.testing.assert_allclose(scored["score"], 0.9 * scored["unit_rmse"] + 0.1 * scored["area_rmse"])
    assert direct["model"] == "direct" and np.isnan(direct["score"]) and "3 unsampled areas" in direct["note"]


@pytest.mark.parametrize("between", [0.1, 0.5])
def test_the_errors_are_those_that_theory_gives_for_area_means(between):
    """A unit's own error is at least 0.4: several times these."""
    study = unplaced(grid_study(grid=Grid(20, 20), per_area=5, size=100, between=between))
    found = engine.compare(study, models="eblup,mq,direct").set_index("model")
    noise = 0.16 / 5 * 0.95
    assert found["unit_rmse"]["eblup"] == pytest.approx((1 / between**2 + 1 / noise) ** -0.5, rel=0.15)
    assert found["unit_rmse"]["mq"] == pytest.approx(noise**0.5, rel=0.15)
    assert found["area_rmse"]["eblup"] == pytest.approx(between, rel=0.25)
    errors = study.sample.y.reshape(400, 5).std(axis=1, ddof=1) * np.sqrt(0.95 / 5)
    assert found["score"]["direct"] == pytest.approx(errors.mean())


def test_gp_has_a_head_start_only_where_it_finds_a_pattern(study):
    def comparison(study):
        with running(threads=1) as runner:
            return ModelComparison.of(study, ["eblup", "gp"], {}, runner)

    assert comparison(grid_study(per_area=6)).scores["gp"].head_start == 1
    patterned = comparison(study)
    gp = patterned.scores["gp"]
    for share, first in ((0.93, "gp"), (0.89, "eblup")):
        patterned.scores["eblup"] = replace(patterned.scores["eblup"], score=share * gp.score)
        assert patterned.ranked()[0].model == first
    assert "keeps the lead" in gp.note


def test_auto_fits_the_first_model(study, table):
    fit = engine.fit(study, "auto", threads=1)
    pd.testing.assert_frame_equal(fit.comparison, of_units(table), check_exact=True)
    pd.testing.assert_frame_equal(fit.estimates, engine.fit(study, table["model"][0]).estimates)


def test_the_table_does_not_depend_on_rows_labels_or_units(study, table):
    pd.testing.assert_frame_equal(engine.compare(disguised(study)), table, rtol=1e-3)


def test_each_model_gets_the_options_that_it_takes(study, table):
    usual = table.set_index("model")["score"]
    wide = engine.compare(study, models=["eblup", "mq", "mqgwr"], bandwidth=1e6).set_index("model")["score"]
    assert wide["eblup"] == usual["eblup"] and wide["mqgwr"] == pytest.approx(usual["mq"], rel=0.01)


def test_a_local_model_that_finds_nothing_local_does_not_win_by_chance():
    found = engine.compare(grid_study(between=0.0), models=["mqgwr-li", "mq"])
    assert list(found["model"]) == ["mq", "mqgwr-li"] and "comes down to mq" in found["note"][1]
    alone = engine.compare(grid_study(between=0.0), models=["mqgwr-li"])
    assert alone["note"][0] == "" and alone["score"][0] == pytest.approx(found["score"][1], rel=0.01)


def test_a_coarse_grid_is_named_and_hardly_moves_the_score(study, table, monkeypatch):
    monkeypatch.setattr(mqgwr, "FINE_GRID_UP_TO", 100)
    found = engine.compare(study, models=["mqgwr"]).iloc[0]
    assert "13 quantiles" in found["note"]
    assert found["score"] == pytest.approx(table.set_index("model")["score"]["mqgwr"], rel=0.02)


def test_a_log_model_is_scored_on_the_outcomes_scale(study, table):
    raised = replace(with_sample(study, y=1000 * np.exp(study.sample.y / 1000)), log_outcome=True)
    found = engine.compare(raised, models=["eblup"])["score"][0]
    assert found == pytest.approx(table.set_index("model")["score"]["eblup"], rel=0.01)


def test_a_model_that_cannot_be_scored_says_why(study):
    notes = engine.compare(unplaced(study), models=["seblup", "mqgwr", "mq"]).set_index("model")["note"]
    assert list(notes.index) == ["mq", "seblup", "mqgwr"] and "polygons" in notes["seblup"]
    alone = engine.compare(replace(study, frame=None, sizes=None))
    assert alone["score"].isna().all() and alone["note"].str.contains("needs a frame").sum() == len(MODELS) - 1


def test_one_unit_an_area_gives_a_ranking():
    found = engine.compare(grid_study(per_area=1, grid=Grid(8, 8)), models=["mq", "eblup", "direct"])
    assert list(found["model"]) == ["eblup", "mq", "direct"] and "ranking" in found["note"][0]


def test_a_category_with_one_unit_does_not_upset_a_refit(study):
    def with_rare(X):
        return np.column_stack([X, np.arange(len(X)) == 0])

    frame = replace(study.frame, X=with_rare(study.frame.X))
    rare = replace(with_sample(study, X=with_rare(study.sample.X)), frame=frame, terms=(*study.terms, "kind[rare]"))
    found = engine.compare(rare).set_index("model")["score"].drop("direct")
    of_unit_models = found[[MODELS[name].needs.units for name in found.index]]
    assert found.notna().all() and of_unit_models.max() < 1.2 * found["eblup"]


def test_a_part_leaves_the_rest_of_the_map_out_of_the_spatial_models(monkeypatch):
    monkeypatch.setattr(validation_sample, "PART_UNITS", 300)
    study = grid_study(wave, grid=Grid(30, 30), per_area=3, size=10)
    sample = validation_sample.ValidationSample.of(study, 0, "auto")
    assert len(sample.data.y) == 300 and 150 < len(sample.study.areas) == len(sample.study.polygons) < 400
    codes = np.array(sample.study.areas)[sample.data.sample.area]
    assert set(zip(codes, sample.y, strict=True)) <= set(
        zip(np.array(study.areas)[study.sample.area], study.sample.y, strict=True)
    )
    on_part = engine.compare(study, models="seblup")["score"]
    monkeypatch.setattr(validation_sample, "with_surroundings", lambda study, areas: np.ones(len(areas), bool))
    np.testing.assert_allclose(on_part, engine.compare(study, models="seblup")["score"], rtol=0.02)


def test_a_part_keeps_the_direct_figures_and_the_links_to_the_frame_of_its_areas():
    study = grid_study(wave, per_area=6, size=40)
    study = with_sample(study, frame_row=np.flatnonzero(np.arange(len(study.frame.area)) % 40 < 6))
    areas = np.arange(len(study.areas)) % 3 == 1
    part = of_areas(study, areas)
    np.testing.assert_array_equal(part.frame.X[part.sample.frame_row], part.sample.X)
    whole, of_part = (engine.fit(each, "direct", indicators=["mean", "median"]).estimates for each in (study, part))
    columns = ["mean", "mean_rmse", "median"]
    np.testing.assert_allclose(of_part[columns], whole.loc[areas, columns])


def test_the_leaders_other_figures_are_compared_on_the_part_at_the_whole_poverty_line(monkeypatch):
    monkeypatch.setattr(validation_sample, "PART_UNITS", 300)
    study = grid_study(wave, grid=Grid(20, 20), per_area=3, size=12)
    options = {"models": ["eblup", "mq"], "indicators": ["mean", "poverty_rate"], "threshold": "90%"}
    whole = engine.compare(study, shortcuts="off", **options).set_index("model")["indicator_score"]
    fits = []

    def recorded(*arguments):
        fits.append(fit_model(*arguments))
        return fits[-1]

    monkeypatch.setattr(indicator_scores, "fit_model", recorded)
    part = engine.compare(study, **options).set_index("model")["indicator_score"]
    assert len(fits) == 2 and all(len(fit.estimates) < 300 for fit in fits)
    assert [fit.options["threshold"] for fit in fits] == pytest.approx([0.9 * np.median(study.sample.y)] * 2, rel=1e-3)
    np.testing.assert_allclose(part[whole.index], whole, rtol=0.05)


def test_a_large_sample_is_compared_on_a_named_part(monkeypatch):
    monkeypatch.setattr(validation_sample, "PART_UNITS", 300)
    study, models = grid_study(wave, grid=Grid(12, 10), per_area=5, size=20), ["eblup", "mq"]
    part, whole = (engine.compare(study, models=models, shortcuts=choice) for choice in ("auto", "off"))
    assert "300 of the 600 sampled units, in 60 areas" in part["note"][0] and whole["note"][0] == ""
    np.testing.assert_allclose(part["unit_rmse"], whole["unit_rmse"], rtol=0.15)
    pd.testing.assert_frame_equal(engine.compare(disguised(study), models=models), part, rtol=1e-4)
    few = engine.compare(grid_study(grid=Grid(2, 2), per_area=150, size=200), models=models)
    assert "300 of the 600 sampled units, in 4 areas" in few["note"][0]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"models": ["auto"]}, "no model 'auto'"),
        ({"models": []}, "No model is named"),
        ({"models": ["mq"], "bandwidth": 3}, "does not apply to mq"),
        ({"bandwith": 3}, "bandwidth"),
        ({"huber": -1}, "huber must be"),
        ({"adaptive": True, "bandwidth": 2.5}, "whole number of neighbours"),
        ({"seed": 0.5}, "seed must be"),
    ],
)
def test_bad_choices_are_refused(study, options, words):
    with pytest.raises(engine.InputError, match=words):
        engine.compare(study, **options)
