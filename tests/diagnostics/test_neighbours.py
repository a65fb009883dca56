from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
import shapely

from engine.diagnostics.autocorrelation import _tail_bounds, local_moran, standardised
from engine.parallel.runner import Runner
from engine.simulation.generators import Grid
from engine.spatial.neighbours import contiguity
from tests.diagnostics.patterned_studies import checked, grid_study, layout, wave, with_sample


def test_local_p_values_approach_those_of_all_possible_neighbours():
    W, values = (
        standardised(contiguity(layout(Grid(4, 4)).polygons)),
        np.arange(16) + np.random.default_rng(0).normal(0, 3, 16),
    )
    found, z = local_moran(values, W, np.random.default_rng(0), Runner()), values - values.mean()
    for j, (count, lag) in enumerate(zip(np.diff(W.indptr), W @ z, strict=True)):
        lags = np.mean(list(combinations(np.delete(z, j), count)), axis=1)
        exact = min(1, 2 * min(np.mean(lags >= lag - 1e-9), np.mean(lags <= lag + 1e-9)))
        assert found["p"][j] == pytest.approx(exact, abs=4 * np.sqrt(exact * (2 - exact) / 9999) + 2e-4)
    np.testing.assert_allclose(found["statistic"], 15 * z * (W @ z) / (z @ z))
    p = found["p"].to_numpy()
    rates = 16 * p / (p[:, None] >= p).sum(axis=1)
    np.testing.assert_allclose(found["p_adjusted"], [rates[p >= own].min() for own in p])


def test_the_tail_bound_is_never_under_the_share_of_all_possible_neighbours():
    values = np.random.default_rng(1).lognormal(size=24)
    z = (values - values.mean()) / values.std()
    for count in (1, 2, 4):
        lags = np.sort(np.mean(list(combinations(z[1:], count)), axis=1))
        for rank in (0, 1, 5):
            for lag in (lags[rank], lags[-1 - rank]):
                assert (rank + 1) / len(lags) <= _tail_bounds(z, np.full(24, lag), np.full(24, count))[0] < 1


def test_a_small_hot_spot_stands_out_among_thousands_of_areas():
    squares = layout(Grid(70, 70)).polygons
    W = standardised(contiguity(squares))
    hot = np.flatnonzero(squares.intersects(squares.iloc[2485]))
    noise = np.random.default_rng(0).standard_normal(4900)
    assert set(local_moran(noise, W, np.random.default_rng(0), Runner())["cluster"]) == {"not significant"}
    noise[hot] += 6
    found = local_moran(noise, W, np.random.default_rng(0), Runner()).query("cluster == 'high-high'").index
    assert len(hot) == 9 and 2485 in found and len(found) >= 5 and set(found) <= set(hot)


def test_a_planted_hot_spot_is_found_and_noise_is_not():
    grid = Grid(10, 10)
    hot = grid_study(lambda east, north, x, z: 20.0 * ((east < 0.3) & (north < 0.3)), grid=grid, per_area=2, size=4)
    checks = checked(hot, bandwidth=20)
    clusters = checks.tables["clusters"].query("cluster == 'high-high'")["area"]
    assert {"02", "11", "12"} <= set(clusters) <= {f"{row}{column}" for row in "012" for column in "123"}
    assert "false discovery rate" in checks.results["clusters"]["multiple_testing"]
    plain = checked(grid_study(grid=grid, per_area=2, size=4), bandwidth=20).tables["clusters"]
    assert (plain["p"] < 0.05).any() and set(plain["cluster"]) == {"not significant"}


def test_areas_without_a_sampled_neighbour_are_named_and_left_out():
    study = grid_study(wave, skip=[1, 6])
    polygons = study.polygons.copy()
    polygons[29], polygons[20] = shapely.box(90, 90, 95, 95), None
    checks = checked(replace(study, polygons=polygons), bandwidth=10)
    for ending in ("no polygon: 21.", "no neighbour: 30.", "only unsampled neighbours: 01."):
        assert any(warning.endswith(ending) for warning in checks.warnings)
    areas = {message.code: message.areas for message in checks.messages}
    assert areas["autocorrelation_no_polygon"] == ("21",)
    assert areas["autocorrelation_no_neighbour"] == ("30",)
    assert areas["autocorrelation_unsampled_neighbours"] == ("01",)
    kept = [area for area in study.areas if area not in ("01", "02", "07", "21", "30")]
    assert list(checks.tables["clusters"]["area"]) == list(checks.tables["moran_scatter"]["area"]) == kept
    without = checked(grid_study(wave, skip=[0, 1, 6, 20, 29]), bandwidth=10)
    assert checks.results["moran"] == pytest.approx(without.results["moran"])


def test_the_scatter_has_weighted_direct_means_and_morans_slope():
    study = grid_study(wave)
    study = with_sample(study, weights=np.random.default_rng(0).uniform(1, 7, 300))
    checks = checked(study, bandwidth=10)
    scatter, sample = checks.tables["moran_scatter"], study.sample
    means = np.average(sample.y.reshape(30, 10), 1, sample.weights.reshape(30, 10))
    np.testing.assert_allclose(scatter["value"], means)
    assert np.polyfit(scatter["value"], scatter["lag"], 1)[0] == pytest.approx(checks.results["moran"]["statistic"])


def test_residuals_lose_a_pattern_that_a_covariate_explains():
    study = grid_study()
    trend = study.sample.coords[:, 0] / 5
    study = with_sample(study, X=study.sample.X + np.outer(trend, [0, 1, 0]), y=study.sample.y + 2 * trend)
    results = checked(study, bandwidth=10).results
    assert results["moran"]["p"] < 1e-6 and results["residual_moran"]["p"] > 0.05 < results["residual_geary"]["p"]
