"""The covariance of the latent predictor, and the parameters that set it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from engine.arrays import Flags, Floats, Ints
from engine.models.gp.points import NO_GROUP, Points, matern


@dataclass(frozen=True, eq=False, kw_only=True)
class Hyperparameters:
    """Variances are on the model's scale, and ranges in radii of the sample."""

    surfaces: Floats
    """The variance of each coefficient's surface, the intercept's first."""
    smooths: Floats
    """That of each bend, and then of each neighbourhood term."""
    short: float
    area: float
    cluster: float
    noise: float
    reach: float
    short_reach: float

    @property
    def variances(self) -> Floats:
        return np.concatenate([self.surfaces, self.smooths, [self.short, self.area, self.cluster, self.noise]])

    @property
    def vector(self) -> Floats:
        """The variances, and the logarithms of the two ranges."""
        return np.append(self.variances, np.log([self.reach, self.short_reach]))

    def at(self, vector: Floats) -> Hyperparameters:
        surfaces, smooths = np.split(vector[:-6], [len(self.surfaces)])
        short, area, cluster, noise = vector[-6:-2].tolist()
        reach, short_reach = np.exp(vector[-2:]).tolist()
        return Hyperparameters(
            surfaces=surfaces,
            smooths=smooths,
            short=short,
            area=area,
            cluster=cluster,
            noise=noise,
            reach=reach,
            short_reach=short_reach,
        )

    def times(self, factor: float) -> Hyperparameters:
        """Return the parameters with every variance multiplied."""
        scaled = self.at(np.append(factor * self.variances, [0.0, 0.0]))
        return replace(scaled, reach=self.reach, short_reach=self.short_reach)


def shares_group(first: Ints, second: Ints) -> Flags:
    return (first[:, None] == second) & (second != NO_GROUP)


def surface_covariance(hyper: Hyperparameters, first: Points, second: Points, distances: Floats) -> Floats:
    """Return Matern(distance) sum_k variance_k x_k x'_k."""
    covariance = matern(distances, hyper.reach)
    covariance *= (first.varying * hyper.surfaces) @ second.varying.T
    return covariance


def local_covariance(hyper: Hyperparameters, first: Points, second: Points) -> Floats:
    """Return the covariance of the surfaces, the short-range term, and the effects of areas and clusters."""
    distances = cdist(first.coords, second.coords)
    covariance = surface_covariance(hyper, first, second, distances)
    if hyper.short:
        covariance += hyper.short * np.exp(distances * (-1 / hyper.short_reach))
    if hyper.area:
        covariance += hyper.area * shares_group(first.area, second.area)
    if hyper.cluster:
        covariance += hyper.cluster * shares_group(first.cluster, second.cluster)
    return covariance
