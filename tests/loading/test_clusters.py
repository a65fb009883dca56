import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from engine import InputError
from engine.loading.rezone import rezone
from tests.loading.clustered_survey import assert_same_groups, assert_true_blocks, blocks, codes, load_blocks, survey
from tests.loading.simulated_survey import CRS, SOUTH, WEST, assert_noted


def test_clusters_and_strata_reach_both_tables():
    study = load_blocks(cluster="block", strata="layer")
    assert_true_blocks(study)
    np.testing.assert_array_equal(study.sample.stratum, survey()["layer"] - 1)
    assert study.notes == ()


@pytest.mark.parametrize(
    ("design", "noted"),
    [
        ({"cluster": "in_layer", "strata": "layer"}, {"clusters_nested_in_strata"}),
        ({"cluster": "in_area", "repeated_clusters": "nest"}, {"clusters_nested_in_areas"}),
        ({"cluster": "area,in_area"}, set()),
        ({"cluster": ["layer", "in_layer"]}, set()),
    ],
)
def test_numbers_that_restart_are_nested(design, noted):
    study = load_blocks(**design)
    assert_true_blocks(study)
    assert codes(study) == noted


@pytest.mark.parametrize(
    "design", [{"cluster": "in_area"}, {"cluster": "in_area", "strata": "layer"}, {"cluster": "in_layer"}]
)
def test_numbers_that_recur_in_most_areas_are_asked_about(design):
    with pytest.raises(InputError, match="recur in many areas") as caught:
        load_blocks(population=None, **design)
    assert caught.value.setting == "repeated_clusters"


def test_the_frame_shows_a_restart_that_the_sample_hides():
    population = blocks().assign(number=np.arange(240) % 20 // 2)
    sampled = population[population["number"] == np.arange(240) // 20]
    with pytest.raises(InputError, match="The frame: the same cluster codes"):
        load_blocks(sampled, population=population, cluster="number")


def test_clusters_may_cross_areas():
    study = load_blocks(cluster="in_area", repeated_clusters="cross")
    assert_same_groups(study.sample.cluster, survey()["in_area"])
    merged = {"block": {106: 104}}
    study = load_blocks(survey().replace(merged), population=blocks().replace(merged), cluster="block")
    (message,) = study.messages
    assert (message.code, message.areas) == ("clusters_cross_areas", study.areas[:2])


@pytest.mark.parametrize(("keyword", "column"), [("cluster", "block"), ("strata", "layer")])
def test_a_missing_code_is_refused_only_in_a_row_that_is_used(keyword, column):
    table = survey()
    table[column] = table[column].mask(table.index.isin([2, 6]))
    table.loc[2, "income"] = np.nan
    with pytest.raises(InputError, match="missing in 1 row, first in data row 7"):
        load_blocks(table, **{keyword: column})


def test_codes_are_matched_across_spellings_and_are_never_missing_codes():
    table = survey().assign(block=survey()["block"].map("{:05}".format))
    assert_true_blocks(load_blocks(table, cluster="block"))
    assert_true_blocks(load_blocks(cluster="block", missing=[102]))
    table.loc[0, "block"] = "102"
    assert "look_alike_design_codes" in codes(load_blocks(table, cluster="block"))
    assert_true_blocks(load_blocks(table, cluster="block", merge_codes=True))


def test_a_single_cluster_is_refused_and_clusters_of_one_are_noted():
    with pytest.raises(InputError, match="a single cluster"):
        load_blocks(survey().assign(one=1), cluster="one")
    study = load_blocks(cluster="id")
    assert "clusters_of_one_unit" in codes(study)
    assert not study.sample.design.has_clusters


@pytest.mark.parametrize(
    ("change", "design", "reason"),
    [
        (lambda table: table.drop(columns="block"), {}, "has no usable cluster column"),
        (lambda table: table.assign(block=table["block"] + 4), {}, "are there in the same area"),
        (lambda table: table.assign(block=(table["block"] - 101 ^ 1) + 101), {}, "have another cluster"),
        (lambda table: table.assign(block=(table["block"] - 101 ^ 1) + 101), {"unit_id": "id"}, "have another cluster"),
        (lambda table: table.drop(columns="layer"), {"cluster": "in_layer", "strata": "layer"}, "has no strata"),
    ],
)
def test_a_frame_whose_codes_do_not_serve_is_left_without_clusters(change, design, reason):
    study = load_blocks(population=change(blocks()), **{"cluster": "block"} | design)
    assert study.frame.cluster is None
    assert_same_groups(study.sample.cluster, survey()["block"])
    assert_noted(study, reason, "applies to its sampled units only")


def test_a_frame_row_without_a_cluster_is_in_none():
    population = blocks().assign(block=lambda table: table["block"].mask(table.index == 0))
    study = load_blocks(population=population, cluster="block")
    assert np.flatnonzero(study.frame.cluster == -1).tolist() == [0]


def test_a_frame_of_unsampled_units_is_checked_on_its_own_rows():
    rest = blocks()[~blocks()["id"].isin(survey()["id"]) & (blocks()["block"] != 102)]
    study = load_blocks(population=rest, cluster="in_layer", strata="layer", frame_excludes_sample=True)
    assert_true_blocks(study, population=pd.concat([rest, survey()]))
    for shift in (4, 1000):
        renumbered = rest.assign(block=rest["block"] + shift)
        assert load_blocks(population=renumbered, cluster="block", frame_excludes_sample=True).frame.cluster is None


def test_cells_and_dropped_rows_keep_their_clusters():
    cells = blocks().groupby(["area", "block", "kind"]).size().rename("N").reset_index()
    table = survey().assign(income=lambda table: table["income"].mask(table["block"] == 102))
    study = load_blocks(table, population=cells, count="N", formula="income ~ kind", cluster="block")
    assert_true_blocks(study, table.dropna(), cells)


def test_other_boundaries_renumber_the_clusters_that_remain():
    shapes = [shapely.box(WEST + x, SOUTH + 1000, WEST + x + 1500, SOUTH + 3000) for x in (0, 1500, 3000)]
    strips = gpd.GeoDataFrame({"code": list("abc")}, geometry=shapes, crs=CRS)
    study = rezone(load_blocks(cluster="block", strata="layer"), strips, outside="drop")
    assert_true_blocks(study, survey().query("layer > 1"), blocks().query("layer > 1"))
    assert set(study.sample.stratum) == {0, 1}
    assert "clusters_cross_areas" in codes(study)
