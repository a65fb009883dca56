"""Studies and helpers that the estimator tests share."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

import engine
from engine.data.study import Frame, Sample, Study
from engine.models.registry import MODELS
from engine.models.requirements import checked_options
from engine.parallel.runner import Runner

GRID = Path(__file__).parents[1] / "data" / "grid"
EVERY_MODEL = list(MODELS)
WITH_DISTRIBUTIONS = [name for name in MODELS if MODELS[name].offers.distributions]
REGRESSIONS = [name for name in WITH_DISTRIBUTIONS if MODELS[name].offers.borrowed_strength]
LOCAL = [name for name in MODELS if "bandwidth" in MODELS[name].options]


def close(actual, expected, absolute=0.0, relative=0.0):
    np.testing.assert_allclose(
        np.asarray(actual, float), np.asarray(expected, float), atol=absolute, rtol=relative, equal_nan=False
    )


def close_with_gaps(actual, expected, gaps, absolute=0.0, relative=0.0):
    """Both are empty at just the marked rows, and agree elsewhere."""
    actual, expected, gaps = np.asarray(actual, float), np.asarray(expected, float), np.asarray(gaps, bool)
    assert not gaps.all() and np.isnan(actual[gaps]).all() and np.isnan(expected[gaps]).all()
    close(actual[~gaps], expected[~gaps], absolute, relative)


def options_of(fit):
    return checked_options(MODELS[fit.model], fit.options)


def fitted_model(fit):
    """The model object behind a Fit."""
    return MODELS[fit.model].fit(fit.study, options_of(fit), Runner())


def reference(name):
    return pd.read_csv(GRID / name)


@cache
def grid_study(sample="sample.csv"):
    return engine.load_study(
        GRID / sample,
        population=GRID / "population.csv",
        areas=GRID / "areas_shapefile.zip",
        formula="y ~ x",
        area="area",
        coords=("lon", "lat"),
        crs="planar",
        unit_id="unit_id",
    )


def wave():
    return grid_study("sample_wave.csv")


def corn_study(shared):
    folder = shared / "reference" / "cornsoybean"
    names = {
        "CountyIndex": "County",
        "PopnSegments": "N",
        "MeanCornPixPerSeg": "CornPix",
        "MeanSoyBeansPixPerSeg": "SoyBeansPix",
    }
    means = pd.read_csv(folder / "areas.csv").rename(columns=names)
    return engine.load_study(
        folder / "sample.csv", area_means=means, formula="CornHec ~ CornPix + SoyBeansPix", area="County"
    )


def small(seed=0, counts=(9, 12, 0, 8, 1, 10, 14, 7, 11, 0, 3, 15), size=40):
    """Twelve unit squares, two covariates, a wavy trend, area effects and heavy tails. The sample leads each area."""
    random, m = np.random.default_rng(seed), len(counts)
    corners = np.column_stack([np.arange(m) % 4, np.arange(m) // 4]).astype(float)
    area = np.repeat(np.arange(m), size)
    coords = corners[area] + random.random((len(area), 2))
    X = np.column_stack([np.ones(len(area)), random.random(len(area)), random.normal(size=len(area))])
    y = 12 + X[:, 1] * (1 + coords[:, 0]) + X[:, 2] + np.sin(2 * coords[:, 1]) + random.normal(0, 0.7, m)[area]
    y += 0.4 * random.standard_t(5, len(area))
    rows = np.concatenate([j * size + np.arange(count) for j, count in enumerate(counts)])
    return Study(
        sample=Sample(y=y[rows], X=X[rows], area=area[rows], coords=coords[rows], frame_row=rows),
        frame=Frame(X=X, area=area, coords=coords, truth=y),
        areas=tuple(f"A{j}" for j in range(m)),
        outcome="y",
        terms=("Intercept", "a", "b"),
        formula="y ~ a + b",
        sizes=np.full(m, size),
        centroids=corners + 0.5,
        polygons=gpd.GeoSeries(shapely.box(*np.hstack([corners, corners + 1]).T)),
    )


def with_sample(study, **changes):
    return replace(study, sample=replace(study.sample, **changes))


def area_means(study, values):
    return np.bincount(study.frame.area, values) / study.sizes


def unsampled_rows(study, j):
    return np.setdiff1d(np.flatnonzero(study.frame.area == j), study.sample.frame_row)


def gaussian(study, point, bandwidth):
    return np.exp(-0.5 * ((study.sample.coords - point) ** 2).sum(axis=1) / bandwidth**2)


def offered(model, indicators):
    """Those of the indicators that the model gives."""
    return [name for name in indicators if name in ("mean", "total") or MODELS[model].offers.distributions]


def without_figures(study, model):
    """Mark the areas that the model is not meant to estimate."""
    return (study.sample_sizes == 0) & (not MODELS[model].offers.borrowed_strength)
