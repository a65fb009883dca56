"""The regression behind the likelihood for a large sample, block by block, in the notation of ``posterior``.

A block's density given some earlier units is that of all, over their own. So the gradient is a sum over sets of units,
in which the earlier ones count against. For one set, with a = D^-1 (z - U w) and P = D^-1 - D^-1 U A^-1 U'D^-1, it is

    (a'dK_local a - tr(P dK_local)) / 2 + sum(G dU),    G = a w' - D^-1 U A^-1, and (P - a a') Phi more for Phi.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from engine.arrays import Floats, Ints
from engine.models.gp.covariance import Hyperparameters, local_derivatives
from engine.models.gp.dense import add_outer, mirrored
from engine.models.gp.knots import KnotSurfaces
from engine.models.gp.left_out import UnitErrors, leave_one_out
from engine.models.gp.likelihood import Slopes
from engine.models.gp.posterior import Coefficients, Evidence, Posterior, SampledBlock
from engine.models.gp.prior import Prior
from engine.parallel.lapack import divide_in_place
from engine.parallel.runner import Runner

_LEAST_VARIANCE = 1e-9
"""It stands for 0, at which a column of U would have no derivative."""
_GEOMETRY = [-4, -2, -1]
"""The parameters that shape the knots' functions: the range and the anisotropy."""
_NUDGE = 1e-6


@dataclass(frozen=True, eq=False)
class BlockedUnits:
    """The prior's knots and columns are held, so the likelihood is smooth in the parameters."""

    rows: Ints
    prior: Prior
    runner: Runner
    mode_tolerance: float = 1e-3

    def regressions(self, hyper: Hyperparameters) -> Callable[[Floats, Floats], BlockedRegression]:
        prior = self.prior.at(hyper.at_least(_LEAST_VARIANCE))
        return lambda precisions, z: BlockedRegression(Evidence(prior, precisions, z), self.runner)


@dataclass(frozen=True, eq=False)
class _SlopeRequest:
    coefficients: Coefficients
    pulled: Coefficients
    """For z + 2 pull."""
    noise_factors: Floats
    z_by_power: Floats
    nudged: list[KnotSurfaces]
    log_slopes: Floats
    """(columns of U, parameters): a column goes with the root of its variance, and this is that root's log's slope."""


class _ColumnSlopes:
    """dU, the derivative of a set's U in each parameter."""

    def __init__(self, request: _SlopeRequest, block: SampledBlock) -> None:
        surfaces = request.coefficients.evidence.prior.surfaces
        changes = (each.functions(block.points.coords) - block.functions for each in request.nudged)
        self._of_Phi = [surfaces.by_column(change / _NUDGE, block.points) for change in changes]
        self._U = block.U
        self._log_slopes = request.log_slopes
        self.knots = slice(block.U.shape[1] - block.Phi.shape[1], None)

    def times(self, coefficients: Floats) -> Floats:
        products = self._U @ (self._log_slopes * coefficients[:, None])
        products[:, _GEOMETRY] = np.column_stack([each @ coefficients[self.knots] for each in self._of_Phi])
        return products

    def transposed_times(self, values: Floats) -> Floats:
        products = self._log_slopes * (values @ self._U)[:, None]
        products[self.knots, _GEOMETRY] = np.column_stack([values @ each for each in self._of_Phi])
        return products

    def summed_with(self, G: Floats) -> Floats:
        sums = np.einsum("uc,uc->c", G, self._U) @ self._log_slopes
        sums[_GEOMETRY] = [np.einsum("uc,uc->", G[:, self.knots], each) for each in self._of_Phi]
        return sums


class _SetSlopes(NamedTuple):
    """K_i alpha is ``local`` plus U times the sum of all sets' ``shared``."""

    gradient: Floats
    local: Floats
    shared: Floats


def _set_slopes(request: _SlopeRequest, block: SampledBlock) -> _SetSlopes:
    coefficients = request.coefficients
    prior = coefficients.evidence.prior
    a, w = coefficients.alpha(block), coefficients.means
    pulled_a, pulled_w = request.pulled.alpha(block), request.pulled.means
    absorbed = coefficients.whitened(block.D.solve_whitened(block.whitened_U))
    P = mirrored(add_outer(block.D.inverse(), absorbed, -1.0))
    divide_in_place(absorbed, coefficients.factor, transposed=False)

    dU = _ColumnSlopes(request, block)
    beyond_set = np.array([w, pulled_w])
    beyond_set[:, dU.knots] -= np.array([a, pulled_a]) @ block.Phi
    G = np.column_stack([pulled_a, a]) @ (beyond_set / 2) - absorbed
    G[:, dU.knots] += P @ block.Phi

    noise_factors = request.noise_factors[block.rows]
    derivatives = local_derivatives(prior.hyper, prior.within_blocks(block.points), P, a, noise_factors)
    columns, traces = derivatives[:-1], derivatives[-1]
    z_by_power = request.z_by_power[block.rows]
    gradient = np.append((pulled_a @ columns - traces) / 2 + dU.summed_with(G), -a @ z_by_power)
    shared = dU.transposed_times(a)
    local = columns + dU.times(beyond_set[0]) - block.Phi @ shared[dU.knots]
    return _SetSlopes(gradient, np.column_stack([local, -2 * z_by_power]), np.pad(shared, ((0, 0), (0, 1))))


def _block_slopes(request: _SlopeRequest, number: int) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the block's part of the gradient, of the shared coefficients, of r'D^-1 r, and of U'D^-1 r."""
    evidence = request.coefficients.evidence
    block = evidence.block(number, given_earlier=True)
    gradient, local, shared = _set_slopes(request, block)
    if block.first:
        halo = block.rows[: block.first]
        of_halo = _set_slopes(request, SampledBlock(evidence.prior, evidence.precisions, halo[:0], halo))
        gradient, shared = gradient - of_halo.gradient, shared - of_halo.shared
    whitened = block.D.whitened(local)[block.first :]
    return gradient, shared, whitened.T @ whitened, block.whitened_U[block.first :].T @ whitened


class BlockedRegression:
    def __init__(self, evidence: Evidence, runner: Runner) -> None:
        self._runner = runner
        self._coefficients = Coefficients.of(evidence, runner)
        self.log_determinant = self._coefficients.log_determinant
        self.sum_of_squares = self._coefficients.sum_of_squares

    @cached_property
    def latent(self) -> Floats:
        return Posterior.given(self._coefficients, self._runner).latent

    def left_out(self) -> UnitErrors:
        return leave_one_out(self._coefficients, self._runner)

    def slopes(self, noise_factors: Floats, z_by_power: Floats, pull: Floats | None = None) -> Slopes:
        coefficients = pulled = self._coefficients
        evidence = coefficients.evidence
        if pull is not None:
            pulled = Coefficients.of(replace(evidence, z=evidence.z + 2 * pull), self._runner)
        prior = evidence.prior
        request = _SlopeRequest(coefficients, pulled, noise_factors, z_by_power, _nudged(prior), _log_slopes(prior))
        parts = self._runner.map(_block_slopes, request, evidence.numbers)
        gradient, shared, squares, with_U = (np.sum(each, axis=0) for each in zip(*parts, strict=True))
        # The design's rows of ``shared`` are 0, and the other coefficients have the prior precision 1.
        explained = coefficients.whitened((with_U - shared).T)
        return Slopes(gradient, (squares + shared.T @ shared - explained @ explained.T) / 2)


def _nudged(prior: Prior) -> list[KnotSurfaces]:
    vector = prior.hyper.vector
    nudges = _NUDGE * np.eye(len(vector))[_GEOMETRY]
    return [replace(prior.surfaces, hyper=prior.hyper.at(vector + nudge)) for nudge in nudges]


def _log_slopes(prior: Prior) -> Floats:
    vector = prior.hyper.vector
    places = prior.parameter_of_column
    of_design = np.zeros((prior.sample.X.shape[1], len(vector)))
    return np.vstack([of_design, np.eye(len(vector))[places] / (2 * vector[places, None])])
