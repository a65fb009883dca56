"""Where a slope clearly differs from the global one, and the level at typical covariates, on simulated data."""

from dataclasses import replace

import numpy as np
import pytest
import shapely

import engine
from engine.cartography.contours import contours, surface
from engine.cartography.layers import layer
from engine.data.study import Frame, Sample, Study
from engine.exporting.layers import contour_layers
from engine.models.registry import MODELS
from engine.results.slope_tests import effective_sizes, slope_tests

pytestmark = pytest.mark.slow

LOCAL = [name for name, model in MODELS.items() if model.offers.local_coefficients]
PLACES = np.stack(np.meshgrid(*[np.linspace(0.1, 4.9, 20)] * 2), axis=-1).reshape(-1, 2)


def wave(xy):
    return np.sin(1.3 * xy[:, 0]) * np.cos(1.3 * xy[:, 1])


def simulated(seed, *, level=0.0, slope=0.0, n=400):
    """The level at x = 30 is 10 + level * wave, and the slope 1 + slope * wave."""
    random = np.random.default_rng(seed)
    xy = 5 * random.random((n + 25, 2))
    area = xy.astype(int) @ [5, 1]
    X = np.column_stack([np.ones(len(xy)), random.normal(30, 1, len(xy))])
    y = 10 + level * wave(xy) + (1 + slope * wave(xy)) * (X[:, 1] - 30)
    y += random.normal(0, 0.2, 25)[area] + random.normal(0, 0.6, len(y))
    return Study(
        sample=Sample(y=y[:n], X=X[:n], area=area[:n], coords=xy[:n]),
        frame=Frame(X=X, area=area, coords=xy),
        sizes=np.bincount(area),
        areas=tuple(map(str, range(25))),
        outcome="y",
        terms=("Intercept", "x"),
        formula="y ~ x",
    )


def fitted(study, model, bandwidth=0.35):
    options = {"bandwidth": bandwidth} if "bandwidth" in MODELS[model].options else {"transform": "none"}
    return engine.fit(study, model, threads=1, **options)


def slope_test(fit):
    table = fit.local_coefficients(PLACES, crs="planar")
    return slope_tests(fit, PLACES, table, table["support"].to_numpy() >= 0.5)["x"]


@pytest.mark.parametrize("level", [0, 2], ids=["stationary", "only the level varies"])
@pytest.mark.parametrize(("model", "maps"), [("mqgwr", 12), ("gweblup", 12), ("gp", 3)])
def test_hardly_any_map_of_a_constant_slope_marks_a_place(model, maps, level):
    """The short bandwidth is the hard case: each local standard error then rests on some 25 units."""
    marked = [np.isfinite(slope_test(fitted(simulated(seed, level=level), model)).limit) for seed in range(maps)]
    assert sum(marked) <= maps // 12


@pytest.mark.parametrize("model", LOCAL)
def test_a_strong_wave_is_found_where_it_is(model):
    fit = fitted(simulated(0, level=1, slope=1), model)
    grid = surface(fit)
    drawn = contours(grid, "x")
    if not drawn.legend.classes.breaks:
        assert model == "mqgwr-li" and not drawn.differing and grid.tests["x"].limit == np.inf
        return
    assert grid.tests["x"].global_slope == pytest.approx(1, abs=0.15)
    marked = shapely.contains_xy(shapely.union_all(list(drawn.differing.values())), PLACES)
    size = np.abs(wave(PLACES))
    assert marked[size > 0.8].mean() > 0.6 and marked[size < 0.1].mean() < 0.1
    assert "of the region clearly differs from the global slope of" in drawn.finding
    test = slope_test(fit)
    clear = np.abs(test.evidence) >= test.limit
    assert (np.sign(test.evidence) == np.sign(wave(PLACES)))[clear].mean() > 0.95


def test_a_map_with_no_difference_says_so():
    drawn = contours(surface(fitted(simulated(1), "gweblup")), "x")
    assert not drawn.differing and drawn.finding.startswith("No single place clearly differs")


@pytest.mark.parametrize(("kernel", "share"), [("gaussian", 4), ("bisquare", 5 / 9)])
def test_the_effective_size_is_that_of_the_kernels_integrals(kernel, share):
    """At density d, Kish's size is 4 pi b^2 d under a Gaussian kernel, and 5/9 pi b^2 d under a bisquare."""
    fit = fitted(simulated(0), "gweblup")
    xy = np.stack(np.meshgrid(*[np.arange(0, 5, 0.05)] * 2), axis=-1).reshape(-1, 2)

    def size(bandwidth, adaptive=False, cluster=None):
        study = replace(fit.study)
        object.__setattr__(study, "sample", replace(fit.study.sample, coords=xy, cluster=cluster))
        even = replace(fit, study=study, options=fit.options | {"kernel": kernel, "adaptive": adaptive})
        return effective_sizes(even, np.array([[2.51, 2.52]]), bandwidth)[0]

    assert size(0.5) == pytest.approx(share * np.pi * 0.25 * 400, rel=0.01)
    assert size(300, adaptive=True) == pytest.approx(share * 300, rel=0.03)
    assert size(0.5, cluster=np.arange(len(xy)) // 2) == pytest.approx(size(0.5) / 2, rel=0.02)


@pytest.mark.parametrize("model", LOCAL)
def test_the_typical_level_is_the_intercept_of_centred_covariates(model):
    study = simulated(2, level=2, slope=0.5, n=200)
    centre = [0, study.sample.X[:, 1].mean()]
    sample, frame = (replace(table, X=table.X - centre) for table in (study.sample, study.frame))
    fit, centred = (fitted(one, model, 0.8) for one in (study, replace(study, sample=sample, frame=frame)))
    level = surface(fit).values["typical-level"]
    np.testing.assert_allclose(level, surface(centred).values["Intercept"], atol=0.01)
    assert 7 < level.min() < 10 < level.max() < 13
    by_area = layer(fit, measure="coefficient:typical-level").values
    np.testing.assert_allclose(by_area, centred.area_coefficients["Intercept"], atol=0.01)
    assert set(contour_layers(fit)["contour_bands"]["term"]) == {"Intercept", "x"}


def test_the_typical_level_is_on_the_outcomes_own_scale():
    study = simulated(3, level=1, n=200)
    logs = surface(fitted(study, "gweblup", 0.8)).values["typical-level"]
    amounts = replace(study, sample=replace(study.sample, y=np.exp(study.sample.y)))
    fit = engine.fit(amounts, "gweblup", bandwidth=0.8, transform="log")
    np.testing.assert_allclose(surface(fit).values["typical-level"], np.exp(logs), rtol=0.01)

    answers = replace(study, event="1", sample=replace(study.sample, y=(study.sample.y > 11).astype(float)))
    shown = layer(engine.fit(answers, "gp"), measure="coefficient:typical-level")
    assert shown.format.percent and 0 < shown.values.min() < answers.sample.y.mean() < shown.values.max() < 1
