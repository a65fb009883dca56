"""Samples from a user's frame, and populations imputed from donors."""

from dataclasses import replace

import numpy as np
import pytest

from engine import InputError
from engine.parallel.runner import Runner
from engine.simulation.donors import choose_donors, impute
from engine.simulation.experiment import prepare
from tests.simulation.known_population import SIZES, small_study


@pytest.mark.parametrize(
    ("choices", "sizes"),
    [
        ({}, [4, 2, 6, 0, 5, 3]),
        ({"at_least": 5}, [5, 5, 6, 0, 5, 5]),
        ({"per_area": 35}, [35, 35, 35, 30, 35, 35]),
        ({"per_area": 3, "skip_every": 5}, [3, 3, 3, 3, 0, 3]),
    ],
)
def test_sample_sizes(choices, sizes):
    assert prepare(small_study(), **choices).draw(0).sample_sizes.tolist() == sizes


@pytest.mark.slow
def test_each_unit_of_an_area_has_the_same_chance():
    experiment = prepare(small_study(), per_area=10)
    rows = np.concatenate([experiment.draw(index).sample.frame_row for index in range(1500)])
    chance = 10 / np.array(SIZES)[small_study().frame.area]
    np.testing.assert_allclose(np.bincount(rows) / 1500, chance, atol=0.045)


def test_donors_are_drawn_in_proportion_to_the_gaussian_kernel():
    donors = np.array([[0.0, 0], [1, 0], [0, 2]])
    chosen = choose_donors(donors, np.zeros((6000, 2)), np.full(3, 10**6), np.random.default_rng(0), Runner())
    weights = np.exp(-np.array([0, 1, 4]) / 2)
    np.testing.assert_allclose(np.bincount(chosen) / 6000, weights / weights.sum(), atol=0.02)


def test_a_donor_retires_when_its_allowance_is_spent_even_if_all_others_are_far():
    donors = np.array([[0.0, 0], [1e3, 0], [2e3, 0]])
    chosen = choose_donors(donors, np.zeros((7, 2)), np.array([2, 3, -1]), np.random.default_rng(0), Runner())
    assert chosen.tolist() == [0, 0, 1, 1, 1, 0, 1]


@pytest.mark.parametrize("linked", [True, False])
@pytest.mark.parametrize("scale", [None, 1.0, 0.013])
def test_each_sampled_value_appears_as_often_as_its_weight(linked, scale):
    study = small_study(sampled=(4, 2, 5, 3, 8, 5), truth=False, linked=linked)
    weights = (study.sizes / study.sample_sizes)[study.sample.area]
    if scale:
        study = replace(study, sample=replace(study.sample, weights=weights * scale))
    truth = impute(study, 3.0, np.random.default_rng(0), Runner())
    assert [np.sum(truth == y) for y in study.sample.y] == weights.tolist()
    assert np.corrcoef(truth, study.frame.coords[:, 0])[0, 1] > 0.7
    if linked:
        np.testing.assert_array_equal(truth[study.sample.frame_row], study.sample.y)


def test_an_imputed_population_stays_fixed_and_is_called_simulated():
    experiment = prepare(small_study(truth=False))
    np.testing.assert_array_equal(experiment.draw(0).frame.truth, experiment.draw(1).frame.truth)
    assert "truth is simulated: 280 of the 300 frame units" in experiment.messages[0].text
    assert prepare(small_study()).messages == ()
    assert set(prepare(small_study(), impute=True).draw(0).frame.truth) <= set(small_study().sample.y)


def without_places():
    study = small_study(truth=False)
    return replace(study, sample=replace(study.sample, coords=None), frame=replace(study.frame, coords=None))


def in_cells():
    study = small_study()
    return replace(study, frame=replace(study.frame, counts=np.full(300, 2.0)), sizes=2 * study.sizes)


def with_negatives():
    study = small_study()
    return replace(study, log_outcome=True, frame=replace(study.frame, truth=study.frame.truth - 12))


@pytest.mark.parametrize(
    ("design", "choices", "words"),
    [
        ("nowhere", {}, "no design 'nowhere'.*mqgwr-stationary"),
        ("spline-jump", {"impute": True}, "makes its own population"),
        ("spline-jump", {"per_area": 0}, "per_area must be a whole number of at least 1"),
        ("spline-jump", {"per_area": 2.5}, "per_area must be a whole number"),
        ("spline-jump", {"skip_every": 1}, "skip_every must be a whole number of at least 2"),
        ("spline-jump", {"seed": -1}, "seed must be"),
        (small_study(), {"per_area": 10**30}, "whole population"),
        (small_study((9, 9), (3, 3)), {"per_area": 1}, "2 units, too few"),
        (replace(small_study(), frame=None), {}, "Give a population file"),
        (small_study(truth=False), {"impute": False}, "does not hold y"),
        (without_places(), {}, "Give coordinates or polygons"),
        (in_cells(), {}, "one row for each unit"),
        (small_study(), {"impute": "no"}, "impute must be True, False or None"),
        (["spline-jump"], {}, "no design"),
        (with_negatives(), {}, "zero or negative.*Model y itself"),
    ],
)
def test_bad_choices_are_refused_with_the_remedy(design, choices, words):
    with pytest.raises(InputError, match=words):
        prepare(design, **choices)
