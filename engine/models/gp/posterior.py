"""The posterior of the latent predictor, given outcomes z with known precisions.

With D the remainder plus the noise, the coefficients of U have the precision A = U'D^-1 U + their prior's, and the mean
w = A^-1 U'D^-1 z. A block adds its remainder's covariance times alpha = D^-1 (z - U w).

D is never held whole. For the sums in A and w, a block is taken given the nearest units of the blocks before it
(Vecchia 1988). For predictions it is taken with its halo and its ring. With one block, all is exact.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve

from engine.arrays import Floats, Ints
from engine.models.gp.covariance import shares_group
from engine.models.gp.dense import NoisyCovariance, add_outer
from engine.models.gp.neighbourhood import sites_of
from engine.models.gp.points import Points
from engine.models.gp.prior import Prior
from engine.numerics.matern import fill_correlations
from engine.parallel.lapack import divide_in_place
from engine.parallel.runner import Runner

_CELLS_AT_ONCE = 1 << 16
"""Of a table of correlations, so that it stays in the processor's cache."""


class SampledBlock:
    """A halo's units, and then from ``first`` on the block's own."""

    def __init__(self, prior: Prior, precisions: Floats, halo: Ints, own: Ints) -> None:
        self.first = len(halo)
        self.own = own
        self.rows = np.concatenate([halo, own])
        self.points = prior.sample[self.rows]
        self.functions = prior.surfaces.functions(self.points.coords)
        self.Phi = np.hstack([prior.surfaces.by_column(self.functions, self.points), prior.short.columns(self.points)])
        self.U = np.hstack([prior.plain_columns(self.points), self.Phi])
        self.D = NoisyCovariance(
            add_outer(prior.local(self.points, self.points), self.Phi, -1.0), precisions[self.rows]
        )
        self._whitened_U: Floats | None = None

    @property
    def whitened_U(self) -> Floats:
        """Before Python 3.12, a ``cached_property`` would make all threads take turns here."""
        if self._whitened_U is None:
            self._whitened_U = self.D.whitened(self.U)
        return self._whitened_U


@dataclass(frozen=True, eq=False)
class Evidence:
    prior: Prior
    precisions: Floats
    z: Floats

    @cached_property
    def _only_block(self) -> SampledBlock:
        return SampledBlock(self.prior, self.precisions, np.zeros(0, int), self.prior.partition.blocks[0])

    @property
    def numbers(self) -> range:
        return range(len(self.prior.partition.blocks))

    def block(self, number: int, *, given_earlier: bool = False) -> SampledBlock:
        """Many blocks are made again at each use, since all at once would fill the memory."""
        if len(self.numbers) == 1:
            return self._only_block
        around = self.prior.surroundings
        halo = around.earlier[number] if given_earlier else around.halos[number]
        return SampledBlock(self.prior, self.precisions, halo, self.prior.partition.blocks[number])


def _cross_products(evidence: Evidence, number: int) -> tuple[Floats, float]:
    block = evidence.block(number, given_earlier=True)
    whitened = block.D.whitened(np.column_stack([block.U, evidence.z[block.rows]]))[block.first :]
    return whitened.T @ whitened, block.D.log_determinant(block.first)


@dataclass(frozen=True, eq=False)
class Coefficients:
    """Of U."""

    evidence: Evidence
    means: Floats
    factor: Floats
    """The lower Cholesky factor of A."""
    log_determinant: float
    """log |A| + log |W D|."""
    sum_of_squares: float
    """z'alpha."""

    @classmethod
    def of(cls, evidence: Evidence, runner: Runner) -> Coefficients:
        products, log_determinant = np.zeros((1, 1)), 0.0
        for of_block, in_determinant in runner.map(_cross_products, evidence, evidence.numbers):
            products = products + of_block
            log_determinant += in_determinant
        factor = np.linalg.cholesky(products[:-1, :-1] + np.diag(evidence.prior.precisions(len(products) - 1)))
        means = cho_solve((factor, True), products[:-1, -1])
        log_determinant += 2 * float(np.log(factor.diagonal()).sum())
        sum_of_squares = float(products[-1, -1] - means @ products[:-1, -1])
        return cls(evidence, means, np.asfortranarray(factor), log_determinant, sum_of_squares)

    def whitened(self, rows: Floats) -> Floats:
        """Return rows whose squares sum to the variance of those combinations of the coefficients."""
        whitened = np.array(rows, order="F")
        divide_in_place(whitened, self.factor, transposed=True)
        return whitened

    def alpha(self, block: SampledBlock) -> Floats:
        return block.D.solve((self.evidence.z[block.rows] - block.U @ self.means)[:, None])[:, 0]


class _BlockSolution(NamedTuple):
    rows: Ints
    """The units whose alpha bears on the block. Its own come last."""
    alpha: Floats
    through_knots: Floats
    """Phi'alpha."""
    latent: Floats
    """At the block's own units."""


def _block_solution(shared: tuple[Coefficients, Floats | None], number: int) -> _BlockSolution:
    """Solve for the block and its halo. Where every unit has an alpha already, the ring keeps its own."""
    coefficients, known_alpha = shared
    prior = coefficients.evidence.prior
    block = coefficients.evidence.block(number)
    own = slice(block.first, None)
    predicted = block.U @ coefficients.means
    ring: Ints = np.zeros(0, int)
    ring_alpha: Floats = np.zeros(0)
    through_knots: Floats = np.zeros(block.Phi.shape[1])
    if known_alpha is not None:
        ring = prior.surroundings.rings[number]
        ring_alpha = known_alpha[ring]
        through_knots = prior.projected(prior.sample[ring], ring_alpha)
        predicted += prior.local(block.points, prior.sample[ring]) @ ring_alpha - block.Phi @ through_knots
    alpha = block.D.solve((coefficients.evidence.z[block.rows] - predicted)[:, None])[:, 0]
    within = alpha @ block.Phi
    latent = predicted[own] + prior.local(block.points[own], block.points) @ alpha - block.Phi[own] @ within
    return _BlockSolution(np.append(ring, block.rows), np.append(ring_alpha, alpha), through_knots + within, latent)


@dataclass(frozen=True, eq=False)
class Posterior:
    coefficients: Coefficients
    blocks: list[_BlockSolution]

    @classmethod
    def of(cls, prior: Prior, precisions: Floats, z: Floats, runner: Runner) -> Posterior:
        return cls.given(Coefficients.of(Evidence(prior, precisions, z), runner.step(0.0, 0.5)), runner.step(0.5, 1.0))

    @classmethod
    def given(cls, coefficients: Coefficients, runner: Runner) -> Posterior:
        return cls(coefficients, list(runner.map(_block_solution, (coefficients, None), coefficients.evidence.numbers)))

    def refined(self, runner: Runner) -> Posterior:
        """Solve each block again, now allowing for its ring: a step of Schwarz's alternating method."""
        if len(self.blocks) == 1:
            return self
        alpha = self.prior.partition.by_unit([block.alpha[-len(block.latent) :] for block in self.blocks])
        solutions = runner.map(_block_solution, (self.coefficients, alpha), self.evidence.numbers)
        return replace(self, blocks=list(solutions))

    @cached_property
    def latent(self) -> Floats:
        """The posterior mean at each sampled unit."""
        return self.prior.partition.by_unit([block.latent for block in self.blocks])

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
        rows, alpha, through_knots, _ = self.blocks[number]
        sampled = hyper.units(prior.sample[rows])
        weights = prior.sample.varying[rows] * hyper.surfaces * alpha[:, None]
        of_knots = self.coefficients.means[len(self.coefficients.means) - len(through_knots) :] - through_knots
        of_surfaces, of_short = np.split(of_knots, [len(prior.surfaces.term)])
        knot_weights, short_weights = prior.surfaces.knot_weights(of_surfaces), prior.short.knot_weights(of_short)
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
            if len(of_surfaces):
                surfaces[part] += prior.surfaces.correlations(places[part]) @ knot_weights
            if len(of_short):
                short[part] += prior.short.correlations(places[part]) @ short_weights[:, 0]
        return surfaces[place], short[place]

    def means(self, number: int, points: Points) -> tuple[Floats, Floats]:
        """Return the posterior means at points in one block, and the surfaces there."""
        prior = self.prior
        rows, alpha, _, _ = self.blocks[number]
        surfaces, short = self.surfaces(number, points.coords)
        plain = prior.plain_columns(points)
        means = plain @ self.coefficients.means[: plain.shape[1]] + (surfaces * points.varying).sum(axis=1) + short
        sampled = prior.within_blocks(prior.sample[rows])
        for variance, own, others in (
            (prior.hyper.area, points.area, sampled.area),
            (prior.hyper.cluster, points.cluster, sampled.cluster),
        ):
            groups, group = np.unique(own, return_inverse=True)
            means += variance * (shares_group(groups, others) @ alpha)[group]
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
