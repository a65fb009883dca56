"""The algebra of z = X beta + v + e, with var(v) = A Q(rho)^-1 and known variances psi of e.

With D = diag(1 / psi), and 0 for unsampled areas, all of it follows from the sparse M = Q + A D: V^-1 = D M^-1 Q,
|V| = |M| / (|Q| |D|), and var(v | z) = A M^-1. Nothing of size areas by areas is held.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy.linalg import lapack

from engine.arrays import Flags, Floats
from engine.cancelling import stop_if_cancelled
from engine.numerics.precision import MANY_AREAS, Precision, banded_cholesky
from engine.numerics.search import minimise, newton

LARGEST_RHO = 0.999
_STARTING_RHOS = (-0.5, 0.0, 0.5, 0.9)
_MOST_STEPS = 200
_LEAST_STARTING_RATIO = 0.01
_LAST_GAIN_AN_AREA = 2e-8


@dataclass(frozen=True, eq=False)
class AreaRegression:
    """Every array has one row an area. An unsampled area's z and psi are NaN."""

    X: Floats
    z: Floats
    psi: Floats
    precision: Precision
    unscaled: AreaRegression | None = None
    """The regression that this one is a rescaling of."""

    @property
    def is_spatial(self) -> bool:
        return self.precision.W is not None

    @property
    def is_large(self) -> bool:
        """Whether each value of the likelihood is costly."""
        return len(self.z) > MANY_AREAS

    @cached_property
    def is_sampled(self) -> Flags:
        return ~np.isnan(self.z)

    @cached_property
    def weights(self) -> Floats:
        """The diagonal of D."""
        return np.where(self.is_sampled, 1 / self.psi, 0.0)

    @cached_property
    def residual_df(self) -> int:
        return int(self.is_sampled.sum()) - self.X.shape[1]

    @cached_property
    def _typical_psi(self) -> float:
        """A rescaling keeps it. Its own median would have kinks in the scales, at which a search stalls."""
        if self.unscaled is not None:
            return self.unscaled._typical_psi
        return float(np.median(self.psi[self.is_sampled]))

    @cached_property
    def least_squares(self) -> tuple[Floats, Floats]:
        """The ordinary coefficients and residuals, with 0 for unsampled areas. Working from these keeps digits."""
        beta = np.linalg.lstsq(self.X[self.is_sampled], self.z[self.is_sampled])[0]
        return beta, np.where(self.is_sampled, self.z - self.X @ beta, 0.0)

    @cached_property
    def largest_log_ratio(self) -> float:
        """A value of log(1 + A / median psi) far above any that the residuals allow."""
        residual_variance = np.sum(self.least_squares[1] ** 2) / self.residual_df
        return float(np.log(100 * (1 + residual_variance / self._typical_psi)))

    def divided_by(self, scales: Floats) -> AreaRegression:
        """Return the regression of z over the scales, which suits area effects that are in proportion to them."""
        return AreaRegression(self.X / scales[:, None], self.z / scales, self.psi / scales**2, self.precision, self)

    def log_ratio_of(self, sigma2_u: float) -> float:
        return float(np.log1p(sigma2_u / self._typical_psi))

    def at(self, log_ratio: float, rho: float = 0.0) -> Blup:
        """Return the predictor at the A for which log(1 + A / median psi) has the given value."""
        return Blup(self, self._typical_psi * float(np.expm1(log_ratio)), rho)

    def estimate(self, reml: bool) -> tuple[Blup, bool]:
        """Return the predictor at the likeliest A and rho, and whether the search converged. With A = 0, rho is 0."""
        from scipy.optimize import minimize  # slow to import

        grid = (self.largest_log_ratio * np.linspace(0, 1, 12) ** 2).tolist()
        log_ratio = minimise(lambda value: self.at(value).deviance(reml), grid)
        if not self.is_spatial:
            return self.at(log_ratio), True

        def deviance(point: Floats | tuple[float, float]) -> float:
            stop_if_cancelled()
            return self.at(float(point[0]), float(point[1])).deviance(reml)

        if self.is_large:
            point, converged = self._by_newton(deviance, log_ratio)
            is_better = deviance(point) < deviance((log_ratio, 0.0))
            return self.at(*point) if is_better else self.at(log_ratio), converged
        start = min(product((log_ratio / 2 + 0.01, log_ratio + 0.1), _STARTING_RHOS), key=deviance)
        found = minimize(
            deviance,
            start,
            method="L-BFGS-B",
            jac="3-point",
            bounds=[(0.0, self.largest_log_ratio), (-LARGEST_RHO, LARGEST_RHO)],
            options={"ftol": 1e-15, "gtol": 1e-7, "maxiter": _MOST_STEPS},
        )
        converged = bool(found.nit < _MOST_STEPS)
        if found.x[0] == 0 or found.fun >= deviance((log_ratio, 0.0)):
            return self.at(log_ratio), converged
        return self.at(float(found.x[0]), float(found.x[1])), converged

    def _by_newton(
        self, deviance: Callable[[tuple[float, float]], float], independent: float
    ) -> tuple[tuple[float, float], bool]:
        """Search in log(A) and atanh(rho). Each start gives the effects about the variance of independent ones."""

        def point_of(x: Floats) -> tuple[float, float]:
            return float(np.logaddexp(0.0, x[0])), float(np.clip(np.tanh(x[1]), -LARGEST_RHO, LARGEST_RHO))

        ratio = max(np.expm1(independent), _LEAST_STARTING_RATIO)
        starts = np.array([[np.log(ratio * (1 - rho**2)), np.arctanh(rho)] for rho in (*_STARTING_RHOS, 0.99)])
        start = min(starts, key=lambda x: deviance(point_of(x)))
        limit = float(np.arctanh(LARGEST_RHO)) + 1e-12
        bounds = [(-30.0, self.largest_log_ratio), (-limit, limit)]
        found = newton(lambda x: deviance(point_of(x)), start, bounds, _LAST_GAIN_AN_AREA * len(self.z))
        return point_of(found.x), found.converged


class Blup:
    """The best linear unbiased predictor of every area at given A and rho (Rao and Molina 2015, 6.1 and 8.6)."""

    def __init__(self, regression: AreaRegression, sigma2_u: float, rho: float) -> None:
        self.regression = regression
        self.sigma2_u = sigma2_u
        self.rho = rho
        self.factor = regression.precision.factor(rho, sigma2_u * regression.weights)

        ordinary_beta, ordinary_residuals = regression.least_squares
        columns = np.column_stack([regression.X, ordinary_residuals])
        unexplained = self.less_effects(columns)
        products = (columns.T * regression.weights) @ unexplained
        self.beta_covariance = np.linalg.inv(products[:-1, :-1])
        step = self.beta_covariance @ products[:-1, -1]
        self.beta = ordinary_beta + step
        self.sum_of_squares = float(products[-1, -1] - products[-1, :-1] @ step)
        """r'V^-1 r."""
        self.unexplained_X = unexplained[:, :-1]
        """What the predicted effects leave of X: (I - G V^-1) X."""
        self.values = regression.X @ ordinary_beta + ordinary_residuals - unexplained[:, -1] + self.unexplained_X @ step
        """X beta + v."""

    def times_precision(self, columns: Floats) -> Floats:
        return self.regression.precision.times(self.rho, columns)

    def solve(self, columns: Floats) -> Floats:
        """Return M^-1 times the columns."""
        return self.factor.solve(columns)

    def less_effects(self, columns: Floats) -> Floats:
        """Return each column less the area effects that would be predicted from it: M^-1 Q times it."""
        return self.solve(self.times_precision(columns))

    def log_determinant(self, reml: bool) -> float:
        """Return log |V| less that of psi, and for the restricted likelihood log |X'V^-1 X| with it."""
        value = self.factor.log_determinant - self.regression.precision.log_determinant(self.rho)
        return value - float(np.linalg.slogdet(self.beta_covariance)[1]) if reml else value

    def deviance(self, reml: bool) -> float:
        """Return -2 times the log likelihood, less a constant."""
        return self.log_determinant(reml) + self.sum_of_squares

    @cached_property
    def g1(self) -> Floats:
        """The error variance, were beta, A and rho known."""
        return self.sigma2_u * self.factor.inverse_diagonal()

    @cached_property
    def g2(self) -> Floats:
        """What estimating beta adds to the error variance."""
        return np.sum((self.unexplained_X @ self.beta_covariance) * self.unexplained_X, axis=1)

    @property
    def own_weights(self) -> Floats:
        """The weight that each area's direct estimate has in its prediction."""
        return (self.g1 + self.g2) * self.regression.weights

    def left_out(self) -> Floats:
        """Predict each area without its own estimate. One that alone determines a coefficient keeps it."""
        borrowed = 1 - self.own_weights
        can_leave = self.regression.is_sampled & (borrowed > 1e-9)
        z = self.regression.z
        return np.where(can_leave, z - (z - self.values) / np.where(can_leave, borrowed, 1.0), self.values)

    def draw_effects(self, random: np.random.Generator) -> Floats:
        precision = self.regression.precision
        factor = banded_cholesky(precision.at(self.rho))[0]
        innovations = random.normal(0.0, np.sqrt(self.sigma2_u), (len(self.values), 1))
        effects = np.empty(len(self.values))
        effects[precision.order] = lapack.dtbtrs(factor, innovations, uplo="L", trans="T")[0][:, 0]
        return effects
