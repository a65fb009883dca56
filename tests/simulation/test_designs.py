"""The built-in populations have the sizes, lines and variances that their papers print."""

import pickle

import numpy as np
import pytest
import shapely
from scipy import stats

from engine.simulation import DESIGNS
from engine.simulation.experiment import prepare
from engine.simulation.generators import Grid
from engine.simulation.variants import parse_variant
from engine.spatial.neighbours import contiguity

SHAPES = {
    "mqgwr": (30, 10_500, 600, 200),
    "gw": (20, None, 400, 1000),
    "spline": (30, 10_550, 600, 500),
    "sar": (42, 4200, 210, 200),
    "seblup": (80, 8000, 400, 200),
    "npeblup": (30, 10_500, 300, 200),
    "clustered": (30, 12_000, 600, 200),
    "informative": (30, 10_500, 600, 200),
}
LINES = {
    "informative": (lambda x, s: 1 + 2 * x, 0.04, 0.16),
    "mqgwr-stationary": (lambda x, s: 1 + 2 * x, 0.04, 0.16),
    "mqgwr-nonstationary": (lambda x, s: 0.2 * s + (-5 + 0.1 * s) * x, 0.04, 0.16),
    "mqgwr-stationary-chi2": (lambda x, s: 1 + 2 * x, 2, 6),
    "mqgwr-nonstationary-chi2": (lambda x, s: 0.2 * s + (-5 + 0.1 * s) * x, 2, 6),
    "gw-stationary": (lambda x, s: 100 + 1.5 * x, 23.52, 94.09),
    "gw-nonstationary": (lambda x, s: 95 + 0.1 * s + 0.2 * s * x, 23.52, 94.09),
    "spline-linear": (lambda x, s: 2 + 2 * x, 0.04, 0.16),
    "spline-cycle": (lambda x, s: 2 + np.sin(2 * np.pi * x), 0.04, 0.16),
    "spline-jump": (lambda x, s: np.where(x > 0.5, 1.5, 2 * x), 0.04, 0.16),
}


@pytest.mark.parametrize("name", DESIGNS)
def test_a_replicate_is_a_sound_study(name):
    areas, units, sampled, replicates = next(shape for start, shape in SHAPES.items() if name.startswith(start))
    experiment = prepare(name)
    study = pickle.loads(pickle.dumps(experiment)).draw(3)
    sample, frame = study.sample, study.frame
    assert (len(study.areas), len(set(sample.frame_row)), DESIGNS[name].replicates) == (areas, sampled, replicates)
    assert len(frame.area) == units if units else (study.sizes.min() >= 450 and study.sizes.max() <= 500)
    np.testing.assert_array_equal(np.bincount(frame.area), study.sizes)
    np.testing.assert_array_equal(sample.y, frame.truth[sample.frame_row])
    np.testing.assert_array_equal(sample.y, experiment.draw(3).sample.y)
    assert not np.array_equal(sample.y, experiment.draw(4).sample.y)
    assert not np.array_equal(sample.y, prepare(name, seed=1).draw(3).sample.y)
    assert np.array_equal(frame.truth, experiment.draw(4).frame.truth) == name.startswith("spline")
    if sample.coords is not None:
        assert shapely.contains_xy(study.polygons.to_numpy()[sample.area], *sample.coords.T).all()
    assert all(parse_variant(text).label == text for text in DESIGNS[name].models)


@pytest.mark.parametrize("name", LINES)
def test_lines_and_variances_are_the_printed_ones(name):
    line, between, within = LINES[name]
    effects, errors = [], []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        units = DESIGNS[name].build(rng).units
        frame = units(rng) if callable(units) else units
        noise = frame.truth - line(frame.X[:, 1], None if frame.coords is None else frame.coords.sum(axis=1))
        effects.append(np.bincount(frame.area, noise) / np.bincount(frame.area))
        errors.append(noise - effects[-1][frame.area])
    effects, errors = np.concatenate(effects), np.concatenate(errors)
    assert abs(effects.mean()) < 4 * np.sqrt(between / len(effects))
    assert effects.var() == pytest.approx(between, rel=0.25 if "chi2" in name else 0.12)
    assert errors.var() == pytest.approx(within, rel=0.02)
    assert stats.skew(errors) == pytest.approx(np.sqrt(8 / 3) if "chi2" in name else 0, abs=0.05)


def test_sar_effects_are_correlated_between_the_neighbours_that_the_models_see():
    grid, rng = Grid(7, 6), np.random.default_rng(0)
    touching = contiguity(grid.layout().polygons, "rook").toarray()
    effects = np.array([grid.sar_effects(0.75, 100, rng) for _ in range(1500)])
    shocks = effects - 0.75 * effects @ (touching / touching.sum(axis=1, keepdims=True)).T
    np.testing.assert_allclose(np.cov(shocks.T), 100 * np.eye(42), atol=15)


def test_the_sar_design_keeps_its_area_effects_and_has_errors_that_grow_with_x():
    one, two = (prepare("sar+0.5").draw(index).frame for index in (0, 1))
    effects = np.bincount(one.area, one.truth - 0.21 * one.X[:, 1]) / 100
    errors = two.truth - 0.21 * two.X[:, 1] - effects[two.area]
    large = two.X[:, 1] > 2
    assert np.mean(errors[large] ** 2 / two.X[large, 1]) == pytest.approx(1.34, rel=0.08)


def test_the_gweblup_design_hides_the_frames_locations():
    study = prepare("gw-nonstationary").draw(0)
    assert study.frame.coords is None and len(np.unique(study.sample.coords, axis=0)) == 400
    np.testing.assert_allclose(study.sample_sizes, 400 * study.sizes / study.sizes.sum(), atol=1)
