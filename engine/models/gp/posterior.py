"""The posterior of the latent predictor, given outcomes z with known precisions.

With D the blocks' remainder plus the noise, the coefficients of U have the precision A = U'D^-1 U + their prior's, and
the mean w = A^-1 U'D^-1 z. A block adds its remainder's covariance times alpha = D^-1 (z - U w).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from engine.arrays import Floats
from engine.models.gp.covariance import shares_group
from engine.models.gp.dense import NoisyCovariance, add_product
from engine.models.gp.neighbourhood import sites_of
from engine.models.gp.points import Points
from engine.models.gp.prior import Prior
from engine.numerics.matern import fill_correlations
from engine.parallel.runner import Runner

_CELLS_AT_ONCE = 1 << 16
"""Of a table of correlations, so that it stays in the processor's cache."""


class SampledBlock:
    def __init__(self, prior: Prior, precisions: Floats, number: int) -> None:
        self.rows = prior.partition.blocks[number]
        self.points = prior.sample[self.rows]
        self.Phi = prior.surfaces.columns(self.points)
        self.U = np.hstack([prior.plain_columns(self.points), self.Phi])
        self.remainder = add_product(prior.local(self.points, self.points), -self.Phi, self.Phi)
        self.D = NoisyCovariance(self.remainder, precisions[self.rows])

    @cached_property
    def whitened_U(self) -> Floats:
        return self.D.whitened(self.U)


@dataclass(frozen=True, eq=False)
class Evidence:
    prior: Prior
    precisions: Floats
    z: Floats

    @cached_property
    def _only_block(self) -> SampledBlock:
        return SampledBlock(self.prior, self.precisions, 0)

    @property
    def numbers(self) -> range:
        return range(len(self.prior.partition.blocks))

    def block(self, number: int) -> SampledBlock:
        """Many blocks are made again at each use, since all at once would fill the memory."""
        return self._only_block if len(self.numbers) == 1 else SampledBlock(self.prior, self.precisions, number)


def _cross_products(evidence: Evidence, number: int) -> Floats:
    block = evidence.block(number)
    whitened = block.D.whitened(np.column_stack([block.U, evidence.z[block.rows]]))
    return whitened.T @ whitened


@dataclass(frozen=True, eq=False)
class Coefficients:
    """Of U."""

    evidence: Evidence
    means: Floats
    factor: Floats
    """The lower Cholesky factor of A."""

    def whitened(self, rows: Floats) -> Floats:
        """Return rows whose squares sum to the variance of those combinations of the coefficients."""
        return solve_triangular(self.factor, rows.T, lower=True, check_finite=False).T


def _block_solution(coefficients: Coefficients, number: int) -> tuple[Floats, Floats, Floats]:
    block = coefficients.evidence.block(number)
    shared = block.U @ coefficients.means
    alpha = block.D.solve((coefficients.evidence.z[block.rows] - shared)[:, None])[:, 0]
    return alpha, shared + block.remainder @ alpha, alpha @ block.Phi


@dataclass(frozen=True, eq=False)
class Posterior:
    coefficients: Coefficients
    alpha: Floats
    latent: Floats
    """The posterior mean at each sampled unit."""
    through_knots: list[Floats]
    """Phi'alpha, for each block."""

    @classmethod
    def of(cls, prior: Prior, precisions: Floats, z: Floats, runner: Runner) -> Posterior:
        evidence = Evidence(prior, precisions, z)
        products = sum(runner.step(0.0, 0.7).map(_cross_products, evidence, evidence.numbers), np.zeros((1, 1)))
        factor = np.linalg.cholesky(products[:-1, :-1] + np.diag(prior.precisions(len(products) - 1)))
        coefficients = Coefficients(evidence, cho_solve((factor, True), products[:-1, -1]), factor)
        alpha = np.empty(len(z))
        latent = np.empty(len(z))
        through_knots = []
        solutions = runner.step(0.7, 1.0).map(_block_solution, coefficients, evidence.numbers)
        for rows, solution in zip(prior.partition.blocks, solutions, strict=True):
            alpha[rows], latent[rows], projected = solution
            through_knots.append(projected)
        return cls(coefficients, alpha, latent, through_knots)

    @property
    def evidence(self) -> Evidence:
        return self.coefficients.evidence

    @property
    def prior(self) -> Prior:
        return self.evidence.prior

    def surfaces(self, number: int, coords: Floats) -> tuple[Floats, Floats]:
        """Return each coefficient's surface at places in one block, and the short-range term."""
        prior = self.prior
        hyper = prior.hyper
        rows = prior.partition.blocks[number]
        sampled = hyper.units(prior.sample[rows])
        alpha = self.alpha[rows]
        weights = prior.sample.varying[rows] * hyper.surfaces * alpha[:, None]
        of_knots = self.coefficients.means[len(self.coefficients.means) - len(prior.surfaces.term) :]
        knot_weights = prior.surfaces.knot_weights(of_knots - self.through_knots[number], len(hyper.surfaces))
        places, place = sites_of(coords)
        surfaces = np.empty((len(places), len(hyper.surfaces)))
        short = np.empty(len(places))
        stretched = hyper.anisotropy.stretched(places)
        step = 1 + _CELLS_AT_ONCE // len(rows)
        law = hyper.covariogram
        for part in (slice(start, start + step) for start in range(0, len(places), step)):
            correlations = np.empty((len(short[part]), len(rows)))
            fill_correlations(stretched[part], sampled, law, alpha, correlations, short[part])
            surfaces[part] = correlations @ weights
            if len(of_knots):
                surfaces[part] += prior.surfaces.correlations(places[part]) @ knot_weights
        return surfaces[place], short[place]

    def means(self, number: int, points: Points) -> tuple[Floats, Floats]:
        """Return the posterior means at points in one block, and the surfaces there."""
        prior = self.prior
        rows = prior.partition.blocks[number]
        surfaces, short = self.surfaces(number, points.coords)
        plain = prior.plain_columns(points)
        means = plain @ self.coefficients.means[: plain.shape[1]] + (surfaces * points.varying).sum(axis=1) + short
        sampled = prior.within_blocks(prior.sample[rows])
        for variance, own, others in (
            (prior.hyper.area, points.area, sampled.area),
            (prior.hyper.cluster, points.cluster, sampled.cluster),
        ):
            groups, group = np.unique(own, return_inverse=True)
            means += variance * (shares_group(groups, others) @ self.alpha[rows])[group]
        return means, surfaces

    def uncertainty(
        self, block: SampledBlock, columns: Floats, cross: Floats, prior_variances: Floats
    ) -> tuple[Floats, Floats]:
        """Return the posterior variances of some linear combinations, in two parts.

        The combinations have the given rows of U, local covariances with the block's units, and local prior variances.
        The first part is the block's own. The second holds rows, which add up over blocks, and whose squares sum to the
        shared part.
        """
        Phi = columns[:, columns.shape[1] - block.Phi.shape[1] :]
        whitened = block.D.whitened((cross - Phi @ block.Phi.T).T).T
        own = prior_variances - (Phi**2).sum(axis=1) - (whitened**2).sum(axis=1)
        return np.maximum(own, 0.0), self.coefficients.whitened(columns - whitened @ block.whitened_U)
