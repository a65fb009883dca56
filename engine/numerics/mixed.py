"""The linear mixed model y = X beta + S gamma + Z v + e, by REML or ML, from area sums alone.

The area effects v are independent, or SAR with precision Q = (I - rho W)'(I - rho W). The spline coefficients
gamma are optional. Variances are carried as ratios to that of e, which is profiled out. After reordering, Q is
banded, so one banded factor serves for every case.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import lapack

from engine.arrays import Floats, Ints, area_sums
from engine.numerics.search import minimise
from engine.parallel.runner import Runner

if TYPE_CHECKING:
    from scipy.sparse import csr_array

RHO_BOUND = 0.999
_LOG_RATIOS = (-23.0, -12.0, -8.0, -5.0, -3.0, -1.0, 1.0, 4.0, 8.0, 13.0, 20.0)
_RHOS = (-RHO_BOUND, -0.8, -0.4, 0.0, 0.4, 0.7, 0.9, 0.98, RHO_BOUND)
_JITTER = 1e-10


class Precision:
    """Q(rho) in LAPACK's lower banded form, in an order that keeps the band narrow."""

    def __init__(self, m: int, W: csr_array | None) -> None:
        self.W, self.order = W, np.arange(m)
        self.parts = np.zeros((3, 1, m))
        if W is not None:
            from scipy.sparse.csgraph import reverse_cuthill_mckee

            linear, square = (W + W.T).tocoo(), (W.T @ W).tocoo()
            self.order = reverse_cuthill_mckee((linear + square).tocsr(), symmetric_mode=True)
            place = np.argsort(self.order)
            width = max(int(np.abs(place[part.row] - place[part.col]).max(initial=0)) for part in (linear, square))
            self.parts = np.zeros((3, width + 1, m))
            for power, part in ((1, -linear), (2, square)):
                row, column = place[part.row], place[part.col]
                lower = row >= column
                self.parts[power, (row - column)[lower], column[lower]] = part.data[lower]
        self.parts[0, 0] = 1.0

    def at(self, rho: float) -> Floats:
        return self.parts[0] + rho * self.parts[1] + rho**2 * self.parts[2]

    def solve(self, factor: Floats, values: Floats) -> Floats:
        out = np.empty_like(values)
        out[self.order] = lapack.dpbtrs(factor, values[self.order], lower=1)[0]
        return out


@dataclass(frozen=True)
class Mixed:
    """A fitted model. Its basis is [X S]; with the ratios held fixed, every prediction is linear in y."""

    beta: Floats
    effects: Floats
    sigma2_e: float
    area_ratio: float
    spline_ratio: float
    rho: float
    loglik: float
    precision: Precision
    factor: Floats
    """The banded factor of area_ratio * diag(n_j) + Q."""
    absorbed: Floats
    """(m, P): the area effects that each column of the basis would get as the outcome."""
    covariance: Floats
    """Of the errors in beta, over sigma2_e."""

    @property
    def sigma2_u(self) -> float:
        return self.sigma2_e * self.area_ratio if not is_zero(self.area_ratio) else 0.0

    def shrinkage(self, areas: Ints) -> Floats:
        """(areas, m): how each of these areas' effects follows the areas' sums of residuals."""
        picks = np.zeros((len(self.effects), len(areas)))
        picks[areas, np.arange(len(areas))] = self.area_ratio
        return self.precision.solve(self.factor, picks).T

    def effect_variances(self) -> Floats:
        """g1: the variance of each area's effect, given the data and beta."""
        parts = np.array_split(np.arange(len(self.effects)), len(self.effects) // 256 + 1)
        return self.sigma2_e * np.concatenate([self.shrinkage(part)[np.arange(len(part)), part] for part in parts])


def is_zero(ratio: float) -> bool:
    return bool(ratio < 2 * np.exp(_LOG_RATIOS[0]))


def _log_determinant(banded: Floats) -> tuple[Floats, float]:
    factor = lapack.dpbtrf(banded, lower=1)[0]
    return factor, 2 * float(np.log(factor[0]).sum())


def fit_mixed(
    basis: Floats,
    y: Floats,
    bounds: Ints,
    *,
    reml: bool = True,
    splines: int = 0,
    W: csr_array | None = None,
    rho: float | None = None,
    runner: Runner | None = None,
) -> Mixed:
    """Units are sorted by area, between ``bounds``. The basis starts with the intercept and ends with the splines.

    W is row-standardised. With no area holding two units, independent effects cannot be told from e and are 0.
    """
    n, size = basis.shape
    fixed, counts, level = size - splines, np.diff(bounds), y.mean()
    columns = np.column_stack([basis[:, fixed:], basis[:, :fixed], y - level])
    precision = Precision(len(counts), W)
    sums = area_sums(columns, bounds)
    ordered_sums, ordered_counts = sums[precision.order], counts[precision.order]
    products = columns.T @ columns
    products[np.diag_indices(size + 1)] += np.append(np.full(size, _JITTER), 1e-14 * products[-1, -1] + 1e-300)
    degrees = n - fixed if reml else n
    on_splines = np.diag((np.arange(size + 1) < splines).astype(float))
    spline_unit = splines / np.trace(products[:splines, :splines]) * n if splines else 1.0

    def absorb(Q: Floats, ratio: float) -> tuple[Floats, float, Floats]:
        banded = Q.copy()
        banded[0] += ratio * ordered_counts
        factor, determinant = _log_determinant(banded)
        solved = lapack.dpbtrs(factor, ordered_sums, lower=1)[0]
        return factor, determinant, products - ratio * ordered_sums.T @ solved

    def deviance(reduced: Floats, spline_ratio: float) -> float:
        lower, failed = lapack.dpotrf(reduced + on_splines / spline_ratio, lower=1)
        if failed:
            return 1e300
        logs = 2 * np.log(lower.diagonal())
        return float(degrees * logs[-1] + logs[: size if reml else splines].sum() + splines * np.log(spline_ratio))

    def best_spline(reduced: Floats) -> float:
        if not splines:
            return 1.0
        return float(spline_unit * np.exp(minimise(lambda t: deviance(reduced, spline_unit * np.exp(t)), _LOG_RATIOS)))

    def best_ratio(rho: float) -> tuple[float, float]:
        Q = precision.at(rho)
        prior = _log_determinant(Q)[1]

        def profile(log_ratio: float) -> float:
            if runner is not None:
                runner.report(0.0)
            _, determinant, reduced = absorb(Q, np.exp(log_ratio))
            return determinant - prior + deviance(reduced, best_spline(reduced))

        identified = np.count_nonzero(counts) > 1 and (counts.max() > 1 or rho != 0)
        found = minimise(profile, _LOG_RATIOS) if identified else _LOG_RATIOS[0]
        if profile(_LOG_RATIOS[0]) - profile(found) < 1e-7:
            found = _LOG_RATIOS[0]
        return float(np.exp(found)), profile(found)

    free = rho is None and W is not None
    rho = minimise(lambda r: best_ratio(r)[1], _RHOS) if free else rho or 0.0
    ratio, least = best_ratio(rho)
    if free and is_zero(ratio):
        rho = 0.0
    factor, _, reduced = absorb(precision.at(rho), ratio)
    spline_ratio = best_spline(reduced)
    if splines and deviance(reduced, spline_unit * np.exp(_LOG_RATIOS[0])) - deviance(reduced, spline_ratio) < 1e-7:
        spline_ratio = float(spline_unit * np.exp(_LOG_RATIOS[0]))
    index = np.concatenate([np.arange(splines, size), np.arange(splines)])
    covariance = np.linalg.inv((reduced + on_splines / spline_ratio)[np.ix_(index, index)])
    beta = covariance @ reduced[index, -1]
    absorbed = ratio * precision.solve(factor, sums)
    sigma2_e = max(float(reduced[-1, -1] - beta @ reduced[index, -1]), 1e-14 * products[-1, -1]) / degrees
    effects = absorbed[:, -1] - absorbed[:, index] @ beta
    beta[0] += level
    loglik = -0.5 * (least + degrees * (1 + np.log(2 * np.pi / degrees)))
    spline_ratio = 0.0 if not splines or is_zero(spline_ratio / spline_unit) else spline_ratio
    return Mixed(
        beta,
        effects,
        sigma2_e,
        ratio,
        spline_ratio,
        rho,
        float(loglik),
        precision,
        factor,
        absorbed[:, index],
        covariance,
    )
