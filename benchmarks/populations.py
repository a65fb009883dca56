"""Simulated studies of any size, with coefficients that vary over a 50 by 50 square."""

import numpy as np

from engine.data.study import Frame, Sample, Study


def simulated(
    units: int, sampled: int, across: int, up: int, covariates: int, seed: int, *, polygons: bool = False
) -> Study:
    """With one covariate this is the MQGWR paper's non-stationary design. Areas are equal rectangles.

    The sample depends on the seed alone, so that frames of different sizes can share it.
    """
    m, cell = across * up, np.array([50 / across, 50 / up])
    corners = np.column_stack([np.arange(m) % across, np.arange(m) // across]) * cell
    random = np.random.default_rng(seed)
    effects = random.normal(0, 0.2, m)

    def draw(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        area, X = np.arange(count, dtype=np.int32) % m, random.random((count, covariates + 1))
        X[:, 0] = 1.0
        return X, area, corners[area] + random.random((count, 2)) * cell

    X, area, coords = draw(sampled)
    trend = coords.sum(axis=1)
    y = (
        0.2 * trend
        + (0.1 * trend - 5) * X[:, 1]
        + X[:, 2:].sum(axis=1)
        + effects[area]
        + random.normal(0, 0.4, sampled)
    )
    frame = draw(units)
    for whole, part in zip(frame, (X, area, coords), strict=True):
        whole[:sampled] = part
    shapes = None
    if polygons:
        import geopandas as gpd
        import shapely

        edges = np.round(np.hstack([corners, corners + cell]), 9)
        shapes = gpd.GeoSeries(shapely.box(*edges.T))
    terms = [f"x{a}" for a in range(1, covariates + 1)]
    return Study(
        sample=Sample(y=y, X=X, area=area, coords=coords),
        frame=Frame(X=frame[0], area=frame[1], coords=frame[2]),
        areas=tuple(str(j) for j in range(m)),
        outcome="y",
        terms=("Intercept", *terms),
        formula=f"y ~ {' + '.join(terms)}",
        sizes=np.bincount(frame[1]),
        centroids=corners + cell / 2,
        polygons=shapes,
    )


def paper(seed: int) -> Study:
    return simulated(10_500, 600, 6, 5, 1, seed)


def census(seed: int, units: int = 1_000_000, *, polygons: bool = False) -> Study:
    return simulated(units, 10_000, 40, 25, 5, seed, polygons=polygons)
