"""Two-stage and unequal-probability samples have the probabilities, weights and design that they claim."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import engine
from engine.errors import InputError
from engine.simulation.blocks import cut_blocks
from engine.simulation.experiment import prepare
from engine.simulation.sampling import inclusion_probabilities, systematic_sample
from engine.simulation.variants import parse_variant
from tests.simulation.known_population import SIZES, small_study

TWO_STAGE = {"clusters_per_area": 2, "per_cluster": 3}


def with_frame_clusters(study):
    """Give each area four clusters, with a tenth, two, three and four tenths of its units."""
    cluster = np.empty(len(study.frame.area), int)
    for area, size in enumerate(SIZES):
        cluster[study.frame.area == area] = 4 * area + np.repeat(np.arange(4), np.arange(1, 5) * size // 10)
    return replace(study, frame=replace(study.frame, cluster=cluster))


def areas_by_code(sampler):
    return {message.code: message.areas for message in sampler.messages}


def test_blocks_halve_the_longer_side_first():
    coords = np.array([(x, y) for x in range(8) for y in range(2)], float)
    block = cut_blocks(np.zeros(16, int), coords, 4)
    assert sorted(sorted(coords[block == each, 0]) for each in range(4)) == [[x, x, x + 1, x + 1] for x in (0, 2, 4, 6)]


def test_blocks_hold_about_the_size_asked_even_where_units_share_a_place():
    area = np.repeat([0, 1, 2], [1000, 333, 7])
    block = cut_blocks(area, np.zeros((len(area), 2)), 25)
    assert set(np.bincount(block)[block[area < 2]]) == {20, 21, 31, 32}
    assert np.bincount(block)[block[-1]] == 7


def test_probabilities_over_one_are_capped_and_the_rest_shared():
    np.testing.assert_allclose(inclusion_probabilities(np.array([100.0, 10, 1, 3]), 3), [1, 1, 0.25, 0.75])
    np.testing.assert_array_equal(inclusion_probabilities(np.array([5.0, 1]), 3), [1, 1])


def test_a_systematic_sample_has_its_inclusion_probabilities():
    probability = np.array([1, 0.05, 0.95, 0.3, 0.5, 0.2])
    rng = np.random.default_rng(0)
    samples = np.array([systematic_sample(probability, rng) for _ in range(4000)])
    assert all(len(set(sample)) == 3 for sample in samples)
    np.testing.assert_allclose(np.bincount(samples.ravel()) / 4000, probability, atol=0.025)


def test_two_stage_weights_are_the_inverse_of_both_stages_probabilities():
    study = with_frame_clusters(small_study())
    cluster = study.frame.cluster
    sample = prepare(study, **TWO_STAGE).draw(0).sample
    np.testing.assert_allclose(sample.weights, 4 / 2 * np.bincount(cluster)[cluster[sample.frame_row]] / 3)
    self_weighting = prepare(study, pps=True, **TWO_STAGE).draw(0).sample
    np.testing.assert_allclose(self_weighting.weights, np.array(SIZES)[self_weighting.area] / 6)


def test_informative_weights_follow_the_rank_of_the_outcome():
    study = small_study()
    sample = prepare(study, per_area=5, informative=0.5).draw(0).sample
    rows = np.flatnonzero(study.frame.area == 1)
    measure = np.exp(0.5 * np.sqrt(12) * ((stats.rankdata(study.frame.truth[rows]) - 0.5) / 60 - 0.5))
    expected = (measure.sum() / (5 * measure))[np.isin(rows, sample.frame_row)]
    np.testing.assert_allclose(sample.weights[sample.area == 1], expected)
    assert sample.cluster is None and sample.stratum is None


@pytest.mark.slow
@pytest.mark.parametrize(
    "design",
    [
        TWO_STAGE,
        TWO_STAGE | {"cluster_size": 10},
        TWO_STAGE | {"pps": True, "informative": 0.7},
        {"clusters_per_area": 3, "per_cluster": 8, "pps": True},
        {"per_area": 20, "informative": -1},
    ],
)
def test_horvitz_thompson_totals_are_unbiased(design):
    study = with_frame_clusters(small_study())
    sampler = prepare(study, **design)
    centred = study.frame.truth - (np.bincount(study.frame.area, study.frame.truth) / SIZES)[study.frame.area]
    errors = []
    for index in range(600):
        sample = sampler.draw(index).sample
        errors.append([sample.weights @ centred[sample.frame_row], sample.weights.sum() - sum(SIZES)])
    assert np.all(np.abs(np.mean(errors, axis=0)) <= 3.5 * stats.sem(errors) + 1e-9)


def test_a_two_stage_sample_carries_its_design():
    sampler = prepare(small_study(), cluster_size=10, skip_every=3, **TWO_STAGE)
    study = sampler.draw(1)
    np.testing.assert_array_equal(study.sample_sizes, [6, 6, 0, 6, 6, 0])
    np.testing.assert_array_equal(np.bincount(study.sample.cluster), np.full(8, 3))
    np.testing.assert_array_equal(np.array([0, 1, 3, 4])[study.sample.stratum], study.sample.area)
    assert len(set(zip(study.sample.cluster, study.sample.stratum, strict=True))) == 8
    assert study.frame.cluster is None and not sampler.messages

    told = prepare(small_study(), cluster_size=10, skip_every=3, frame_clusters=True, **TWO_STAGE).draw(1)
    np.testing.assert_array_equal(told.frame.cluster[study.sample.frame_row], study.sample.cluster)


@pytest.mark.parametrize(
    ("design", "sizes"), [({"clusters_per_area": 2}, [4, 2, 6, 0, 6, 4]), ({"per_cluster": 3}, [6, 3, 6, 0, 6, 3])]
)
def test_one_stage_size_follows_from_the_other_and_the_surveys_own_sizes(design, sizes):
    np.testing.assert_array_equal(prepare(small_study(), cluster_size=10, **design).draw(0).sample_sizes, sizes)


def test_areas_too_small_for_the_design_give_all_they_have_and_are_named():
    sampler = prepare(small_study((40, 60, 50, 5, 80, 20)), clusters_per_area=2, per_cluster=8)
    assert areas_by_code(sampler) == {"too_few_clusters": ("d", "f"), "small_clusters": ("d",)}
    sample = sampler.draw(0).sample
    np.testing.assert_array_equal(sample.weights[sample.area == 3], np.ones(5))
    np.testing.assert_allclose(sample.weights[sample.area == 5], np.full(8, 20 / 8))


def test_clusters_that_cross_areas_are_cut_with_a_warning():
    study = small_study()
    study = replace(study, frame=replace(study.frame, cluster=np.arange(sum(SIZES)) % 3))
    sampler = prepare(study, **TWO_STAGE)
    assert "clusters_cut_at_borders" in areas_by_code(sampler)
    np.testing.assert_array_equal(np.bincount(sampler.draw(0).sample.cluster), np.full(12, 3))


def test_rotation_leaves_each_area_out_in_turn_and_scores_it_both_ways():
    sampler = prepare(small_study(), per_area=4, skip_every=3, rotate=True)
    skipped = [list(np.flatnonzero(sampler.draw(index).sample_sizes == 0)) for index in range(4)]
    assert skipped == [[2, 5], [1, 4], [0, 3], [2, 5]]
    areas = engine.simulate(small_study(), models="eblup", replicates=3, per_area=4, skip_every=3, rotate=True).areas
    assert len(areas) == 12
    assert set(zip(areas["sampled"], areas["fitted"], areas["n"], strict=True)) == {(True, 2, 4), (False, 1, 0)}


@pytest.mark.parametrize(("ignore", "clusters", "weights"), [("clusters", 0, 1), ("weights", 1, 0), ("both", 0, 0)])
def test_a_variant_is_not_told_what_it_ignores(ignore, clusters, weights):
    drawn = prepare(small_study(), frame_clusters=True, **TWO_STAGE).draw(0)
    seen = parse_variant(f"eblup:ignore={ignore}").view_of(drawn)
    parts = (seen.sample.cluster, seen.sample.stratum, seen.frame.cluster, seen.sample.weights)
    assert [part is not None for part in parts] == [clusters, clusters, clusters, weights]


def test_ignoring_informative_weights_scores_the_plain_sample_mean():
    design = {"per_area": 10, "informative": 1}
    study = small_study()
    result = engine.simulate(study, models=["direct", "direct:ignore=weights"], replicates=4, **design)
    samples = [prepare(study, **design).draw(index).sample for index in range(4)]
    weighted, plain = result.summary["bias"]
    truth = np.mean(np.bincount(study.frame.area, study.frame.truth) / SIZES)
    assert plain == pytest.approx(np.mean([sample.y for sample in samples]) - truth)
    assert abs(weighted) < plain / 2


def test_a_survey_whose_design_is_not_copied_is_told_so():
    study = small_study(sampled=(6,) * 6)
    clustered = replace(study, sample=replace(study.sample, cluster=np.arange(36) // 3))
    (message,) = prepare(clustered).messages
    assert message.code == "design_not_copied"
    assert "(--clusters-per-area) to 2 and per_cluster (--per-cluster) to 3" in message.text
    assert not prepare(clustered, cluster_size=10, **TWO_STAGE).messages
    for weights, codes in ((1.0 + np.arange(36), ["design_not_copied"]), (1.0 + study.sample.area, [])):
        assert list(areas_by_code(prepare(replace(study, sample=replace(study.sample, weights=weights))))) == codes


def test_the_clustered_design_has_its_block_variance():
    frames = [prepare("clustered-stationary", frame_clusters=True, seed=seed).draw(0).frame for seed in range(3)]
    variances = []
    for frame in frames:
        noise = frame.truth - 1 - 2 * frame.X[:, 1]
        blocks = noise[np.lexsort((frame.cluster, frame.area))].reshape(30, 16, 25)
        variances.append(blocks.mean(axis=2).var(axis=1, ddof=1).mean())
    assert np.mean(variances) == pytest.approx(0.04 + 0.16 / 25, rel=0.12)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"rotate": True}, "Set skip_every"),
        ({"pps": True}, "Only a sample of clusters takes pps"),
        ({"pps": "yes", **TWO_STAGE}, "pps must be True"),
        ({"per_cluster": 0}, "per_cluster must be a whole number"),
        ({"informative": 9}, "from -3 to 3"),
        ({"per_area": 5, **TWO_STAGE}, "already set each area's sample size"),
        ({"models": "eblup:ignore=clusters"}, "nothing for eblup:ignore=clusters to ignore"),
        ({"models": "eblup:ignore=all"}, "ignore must be one of"),
    ],
)
def test_bad_keywords_are_refused(keywords, words):
    with pytest.raises(InputError, match=words):
        engine.simulate(small_study(), **keywords)


def test_studies_that_cannot_be_sampled_so_are_refused():
    study = small_study()
    with pytest.raises(InputError, match="one direct estimate for each area"):
        prepare(replace(study, sample=replace(study.sample, variances=np.ones(20))))
    with pytest.raises(InputError, match="this population has none"):
        prepare("spline-linear", **TWO_STAGE)
    with pytest.raises(InputError, match="no cluster for 1 unit"):
        prepare(replace(study, frame=replace(study.frame, cluster=np.arange(sum(SIZES)) - 1)), **TWO_STAGE)
