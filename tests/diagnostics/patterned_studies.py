"""Simulated studies with a known pattern."""

from dataclasses import replace
from functools import cache

import numpy as np

from engine.data.study import Frame, Sample
from engine.diagnostics.diagnosis import run_checks
from engine.diagnostics.findings import about_space, other_findings
from engine.models.options import OPTIONS, FitOptions
from engine.parallel.runner import running
from engine.simulation.generators import Grid

GRID = Grid(6, 5)


@cache
def layout(grid=GRID):
    return grid.layout()


def grid_study(signal=None, *, seed=0, per_area=10, size=40, between=0.2, noise=None, grid=GRID, skip=()):
    """y = 1 + 2x + z + signal(east, north, x, z) + area effect + error, with east and north from 0 to 1."""
    random, m = np.random.default_rng(seed), len(grid.places)
    area = np.repeat(np.arange(m), size)
    coords, x = grid.scatter(area, random), random.normal(size=len(area))
    z = 0.6 * x + random.normal(size=len(area))
    effects = between if np.ndim(between) else random.normal(0, between, m)
    y = 1 + 2 * x + z + effects[area] + (noise(random, x) if noise else random.normal(0, 0.4, len(x)))
    y += signal(*coords.T / 50, x, z) if signal else 0
    X, taken = np.column_stack([np.ones(len(x)), x, z]), (np.arange(len(x)) % size < per_area) & ~np.isin(area, skip)
    return replace(
        layout(grid),
        sample=Sample(y=y[taken], X=X[taken], area=area[taken], coords=coords[taken]),
        frame=Frame(X=X, area=area, coords=coords, truth=y),
        sizes=np.bincount(area),
        terms=("Intercept", "x", "z"),
        formula="y ~ x + z",
    )


def checked(study, threads=None, **options):
    """The tests and their findings, without the slower comparison of models."""
    with running(threads=threads) as runner:
        checks = run_checks(
            study, FitOptions(**{name: OPTIONS[name].checked(value) for name, value in options.items()}), runner
        )
    return checks.build("direct", {}, (*about_space(study, checks), *other_findings(study, checks)))


def wave(east, north, x, z):
    return 1.5 * np.sin(2 * np.pi * east) * np.cos(np.pi * north)


def tilt(east, north, x, z):
    return (east + north - 1) * x


def with_sample(study, **changes):
    return replace(study, sample=replace(study.sample, **changes))


def unplaced(study):
    frame = replace(study.frame, coords=None)
    return replace(with_sample(study, coords=None), frame=frame, centroids=None, polygons=None)


def disguised(study):
    """The same study with its rows shuffled, its areas in another order, and its covariates in other units."""
    random, sample, frame = np.random.default_rng(1), study.sample, study.frame
    rows, order = random.permutation(len(sample.y)), random.permutation(len(study.areas))
    place, scale, shift = np.argsort(order), np.array([1, 1e4, 1e-3]), np.array([0, -7e4, 3])
    return replace(
        study,
        sample=Sample(
            y=sample.y[rows],
            X=sample.X[rows] * scale + shift,
            area=place[sample.area[rows]],
            coords=sample.coords[rows],
        ),
        frame=Frame(X=frame.X[::-1] * scale + shift, area=place[frame.area[::-1]], coords=frame.coords[::-1]),
        areas=tuple(study.areas[j] for j in order),
        sizes=study.sizes[order],
        centroids=study.centroids[order],
        polygons=study.polygons.iloc[order].reset_index(drop=True),
    )
