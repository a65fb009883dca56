"""The restricted likelihood of one dense block of units, with its gradient and its average information.

With P the inverse covariance net of the fixed part, alpha = P z, and K_i the covariance's derivative in parameter i,

    gradient_i = (alpha'K_i alpha - tr(P K_i)) / 2        information_ij = (K_i alpha)'P (K_j alpha) / 2

(Gilmour, Thompson and Cullis 1995). For a yes or no or a count, z and its precisions are Laplace's working ones, and
the gradient allows for their moving (Rasmussen and Williams 2006, eq. 5.23).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.arrays import Floats, Ints
from engine.models.gp.covariance import Hyperparameters, local_covariance
from engine.models.gp.dense import NoisyCovariance, add_product
from engine.models.gp.points import Points
from engine.models.latent.mode import Outcomes, find_mode
from engine.numerics.matern import PATTERNS, fill_derivatives

LEAST_CURVATURE = 1e-8
LINK_PRIOR_PRECISION = 1e-2
"""Of a coefficient on the link's scale, about the plain regression's. It keeps a block with no event finite."""
FLAT = 1e-10
"""The prior precision that stands for none, as a share of the noise's."""


@dataclass(frozen=True, eq=False)
class Block:
    points: Points
    term_of_column: Ints


class BlockCovariance:
    def __init__(self, block: Block, hyper: Hyperparameters) -> None:
        smooth = block.points.smooth
        self.block = block
        self.hyper = hyper
        local = local_covariance(hyper, block.points, block.points)
        self.K = add_product(local, smooth * hyper.smooths[block.term_of_column], smooth)

    def derivatives(self, P: Floats, alpha: Floats, noise_factors: Floats) -> tuple[Floats, Floats]:
        """Return K_i alpha as columns, and tr(P K_i), in the order of the parameters' vector."""
        hyper = self.hyper
        points = self.block.points
        p = len(hyper.surfaces)
        local = np.zeros((len(alpha) + 1, p + PATTERNS))
        scratch = np.empty((PATTERNS + 2, len(alpha)))
        fill_derivatives(hyper.units(points), hyper.covariogram, P, alpha, scratch, local[:-1], local[-1])
        surfaces, effects, reaches, stretches = np.hsplit(local, [p, p + 3, p + 5])
        smooth = points.smooth
        by_column = np.vstack([smooth * (alpha @ smooth), (smooth * (P @ smooth)).sum(axis=0)])
        smooths = by_column @ np.eye(len(hyper.smooths))[self.block.term_of_column]
        noise = np.append(noise_factors * alpha, P.diagonal() @ noise_factors)
        both = np.column_stack([surfaces, smooths, effects, noise, reaches, stretches @ hyper.anisotropy.jacobian])
        return both[:-1], both[-1]


class Regression:
    """Generalised least squares of z on X, with the covariance K + 1 / W."""

    def __init__(self, K: Floats, X: Floats, precisions: Floats, z: Floats, prior_precision: float) -> None:
        self._covariance = NoisyCovariance(K, precisions)
        self._solved, solved_z = np.hsplit(self._covariance.solve(np.column_stack([X, z])), [-1])
        self._information = X.T @ self._solved + prior_precision * np.eye(X.shape[1])
        self.beta = np.linalg.solve(self._information, z @ self._solved)
        self.alpha = solved_z[:, 0] - self._solved @ self.beta
        self.log_determinant = self._covariance.log_determinant + float(np.linalg.slogdet(self._information)[1])

    @cached_property
    def P(self) -> Floats:
        absorbed = np.linalg.solve(self._information, self._solved.T).T
        return add_product(self._covariance.inverse(), -self._solved, absorbed)


@dataclass(frozen=True)
class Slopes:
    gradient: Floats
    information: Floats


class NormalLikelihood:
    """Of a continuous outcome z. A unit's noise has the variance ``noise_factors`` times the noise parameter."""

    def __init__(self, block: Block, hyper: Hyperparameters, z: Floats, noise_factors: Floats) -> None:
        self._covariance = BlockCovariance(block, hyper)
        self._noise_factors = noise_factors
        noise = hyper.noise * noise_factors
        self.regression = Regression(self._covariance.K, block.points.X, 1 / noise, z, FLAT / hyper.noise)
        self.value = -float(self.regression.log_determinant + np.log(noise).sum() + z @ self.regression.alpha) / 2

    def slopes(self, z_by_power: Floats) -> Slopes:
        """The last parameter is the scale's power, in which z has the given derivative."""
        P = self.regression.P
        alpha = self.regression.alpha
        columns, traces = self._covariance.derivatives(P, alpha, self._noise_factors)
        gradient = np.append((alpha @ columns - traces) / 2, -alpha @ z_by_power)
        columns = np.column_stack([columns, -2 * z_by_power])
        return Slopes(gradient, columns.T @ (P @ columns) / 2)


class LaplaceLikelihood:
    """Of a yes or no, or a count, by Laplace's approximation over the latent predictor and the coefficients."""

    def __init__(
        self,
        block: Block,
        hyper: Hyperparameters,
        outcomes: Outcomes,
        offset: Floats,
        start: Floats,
        tolerance: float = 1e-5,
    ) -> None:
        self._covariance = BlockCovariance(block, hyper)
        K = self._covariance.K
        X = block.points.X

        def newton(curvatures: Floats, scores: Floats) -> tuple[Floats, Regression]:
            precisions = np.maximum(curvatures, LEAST_CURVATURE)
            regression = Regression(K, X, precisions, scores / precisions, LINK_PRIOR_PRECISION)
            return X @ regression.beta + K @ regression.alpha, regression

        self.mode = find_mode(outcomes, offset, start, newton, tolerance)
        self.value = self.mode.log_density - self.mode.posterior.log_determinant / 2

    def slopes(self) -> Slopes:
        """The noise and the power have no part in it."""
        P = self.mode.posterior.P
        alpha = self.mode.posterior.alpha
        precisions = np.maximum(self.mode.derivatives.curvature, LEAST_CURVATURE)
        columns, traces = self._covariance.derivatives(P, alpha, np.zeros(len(alpha)))
        variances = (1 - P.diagonal() / precisions) / precisions
        through_mode = P @ (-variances * self.mode.derivatives.curvature_slope / (2 * precisions))
        gradient = (alpha / 2 + through_mode) @ columns - traces / 2
        return Slopes(np.append(gradient, 0.0), np.pad(columns.T @ (P @ columns) / 2, (0, 1)))
