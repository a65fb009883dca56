"""Area-level studies, made by hand."""

import geopandas as gpd
import numpy as np
import shapely

from engine.data.study import Sample, Study


def area_study(direct, variances, covariates, respondents=None, **more):
    """An area whose direct estimate is NaN is unsampled. The sample's rows are in the reverse of the areas' order."""
    direct = np.asarray(direct, float)
    X = np.column_stack([np.ones(len(direct)), np.asarray(covariates, float)])
    rows = np.flatnonzero(~np.isnan(direct))[::-1]
    terms = [f"x{k}" for k in range(1, X.shape[1])]
    return Study(
        sample=Sample(
            y=direct[rows],
            X=X[rows],
            area=rows,
            variances=np.asarray(variances, float)[rows],
            respondents=None if respondents is None else np.asarray(respondents)[rows],
        ),
        areas=tuple(f"A{j}" for j in range(len(direct))),
        outcome="y",
        terms=("Intercept", *terms),
        formula=f"y ~ {' + '.join(terms)}",
        means=X,
        **more,
    )


class Lattice:
    """Simulated direct estimates on a square of unit squares, with SAR effects. Every seventh area is unsampled."""

    def __init__(self, seed=0, side=6, deviation=1.0, rho=0.6):
        random = np.random.default_rng(seed)
        m = side**2
        corners = np.column_stack([np.arange(m) % side, np.arange(m) // side]).astype(float)
        links = np.abs(corners[:, None] - corners).sum(axis=2) == 1
        self.W = links / links.sum(axis=1, keepdims=True)
        self.polygons = gpd.GeoSeries(shapely.box(*np.hstack([corners, corners + 1]).T))
        self.x = random.normal(size=m)
        self.X = np.column_stack([np.ones(m), self.x])
        self.truth = 20 + 2 * self.x + np.linalg.solve(np.eye(m) - rho * self.W, random.normal(0, deviation, m))
        self.psi = random.uniform(0.3, 1.5, m)
        self.sampled = np.arange(m) % 7 != 3
        self.direct = np.where(self.sampled, self.truth + random.normal(0, np.sqrt(self.psi)), np.nan)

    def study(self, **more):
        return area_study(self.direct, self.psi, self.x, polygons=self.polygons, **more)
