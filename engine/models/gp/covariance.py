"""The covariance of the latent predictor, and the parameters that set it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from engine.arrays import Flags, Floats, Ints
from engine.models.gp.anisotropy import Anisotropy
from engine.models.gp.points import NO_GROUP, Points
from engine.numerics.matern import PATTERNS, Covariogram, Units, fill_covariances, fill_derivatives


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
    anisotropy: Anisotropy = Anisotropy()

    @property
    def variances(self) -> Floats:
        return np.concatenate([self.surfaces, self.smooths, [self.short, self.area, self.cluster, self.noise]])

    @property
    def vector(self) -> Floats:
        """The variances, the logarithms of the two ranges, and the anisotropy."""
        log_reaches = np.log([self.reach, self.short_reach])
        return np.concatenate([self.variances, log_reaches, [self.anisotropy.a, self.anisotropy.b]])

    def at(self, vector: Floats) -> Hyperparameters:
        surfaces, smooths = np.split(vector[:-8], [len(self.surfaces)])
        short, area, cluster, noise = vector[-8:-4].tolist()
        reach, short_reach = np.exp(vector[-4:-2]).tolist()
        return Hyperparameters(
            surfaces=surfaces,
            smooths=smooths,
            short=short,
            area=area,
            cluster=cluster,
            noise=noise,
            reach=reach,
            short_reach=short_reach,
            anisotropy=Anisotropy(*vector[-2:].tolist()),
        )

    def times(self, factor: float) -> Hyperparameters:
        """Return the parameters with every variance multiplied."""
        return self.at(np.append(factor * self.variances, self.vector[-4:]))

    def at_least(self, variance: float) -> Hyperparameters:
        """Return the parameters with no surface, smooth term or area effect that has less variance than this."""
        surfaces, smooths = np.maximum(self.surfaces, variance), np.maximum(self.smooths, variance)
        return replace(self, surfaces=surfaces, smooths=smooths, area=max(self.area, variance))

    @property
    def covariogram(self) -> Covariogram:
        return Covariogram(
            surfaces=np.array(self.surfaces, float),
            short=float(self.short),
            area=float(self.area),
            cluster=float(self.cluster),
            rate=np.sqrt(3) / self.reach,
            short_rate=1 / self.short_reach,
        )

    def units(self, points: Points) -> Units:
        """Return the points as the kernels take them."""
        columns = (*self.anisotropy.stretched(points.coords).T, points.varying.T, points.area, points.cluster)
        return Units(*(np.array(column, float, order="C") for column in columns))


def shares_group(first: Ints, second: Ints) -> Flags:
    return (first[:, None] == second) & (second != NO_GROUP)


def local_covariance(hyper: Hyperparameters, first: Points, second: Points) -> Floats:
    """Return the covariance of the surfaces, the short-range term, and the effects of areas and clusters."""
    covariance = np.empty((len(first), len(second)))
    fill_covariances(hyper.units(first), hyper.units(second), hyper.covariogram, covariance)
    return covariance


def local_derivatives(
    hyper: Hyperparameters, points: Points, P: Floats, alpha: Floats, noise_factors: Floats
) -> Floats:
    """Return a column for each parameter: K_i alpha, and then tr(P K_i). K is the local covariance plus the noise."""
    p = len(hyper.surfaces)
    local = np.zeros((len(alpha) + 1, p + PATTERNS))
    scratch = np.empty((PATTERNS + 2, len(alpha)))
    fill_derivatives(hyper.units(points), hyper.covariogram, P, alpha, scratch, local[:-1], local[-1])
    surfaces, effects, reaches, stretches = np.hsplit(local, [p, p + 3, p + 5])
    smooths = np.zeros((len(local), len(hyper.smooths)))
    noise = np.append(noise_factors * alpha, P.diagonal() @ noise_factors)
    return np.column_stack([surfaces, smooths, effects, noise, reaches, stretches @ hyper.anisotropy.jacobian])
