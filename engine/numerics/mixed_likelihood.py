"""The profile likelihood of the linear mixed model y = X beta + S gamma + Z v + e, from area sums alone.

Variances are ratios to that of e: Var(v) = area_ratio Q^-1 and Var(gamma) = spline_ratio I. With beta and the
variance of e profiled out, -2 log likelihood is, up to a constant (Harville 1977; Bates et al. 2015),

    log |Q + area_ratio Z'Z| - log |Q| + K log(spline_ratio) + log |A| + df log(RSS).

A is the matrix of the mixed model equations once v is eliminated: all of it for REML, and only the block of the K
spline coefficients for ML. RSS is the penalised residual sum of squares, and df is n - p for REML and n for ML.
"""

import numpy as np
from scipy.linalg import lapack

from engine.arrays import Floats, Ints, area_sums
from engine.cancelling import stop_if_cancelled
from engine.numerics.factors import Factor
from engine.numerics.precision import Precision
from engine.numerics.search import minimise, newton

_LOG_ZERO = -23.0
"""The log of the least variance ratio, which stands for zero."""
_LOG_RATIOS = (_LOG_ZERO, -12.0, -8.0, -5.0, -3.0, -1.0, 1.0, 4.0, 8.0, 13.0, 20.0)
_NEGLIGIBLE_DEVIANCE = 1e-7
"""A variance that lowers the deviance by less than this is taken to be zero."""
_JITTER = 1e-10
_STARTING_RHOS = (-0.5, 0.5, 0.9, 0.99)
_LEAST_STARTING_RATIO = 0.003


def is_zero(ratio: float) -> bool:
    """Tell whether a variance ratio is at the lower end of its search."""
    return bool(ratio < 2 * np.exp(_LOG_ZERO))


class ProfileLikelihood:
    """The sums on which the deviance depends, and its minimum in each variance ratio.

    Matrices of cross-products are over the columns [S X y], in that order and with y centred.
    """

    def __init__(self, basis: Floats, y: Floats, bounds: Ints, splines: int, reml: bool, precision: Precision) -> None:
        n, size = basis.shape
        fixed = size - splines
        self.splines = splines
        self.precision = precision
        self.degrees_of_freedom = n - fixed if reml else n
        self.y_mean = y.mean()

        columns = np.column_stack([basis[:, fixed:], basis[:, :fixed], y - self.y_mean])
        self.columns = columns
        self.counts = np.diff(bounds)
        self.area_sums = area_sums(columns, bounds)
        self.products = columns.T @ columns
        # A little more on the diagonal keeps the matrix positive definite, also when the fit is exact.
        outcome_jitter = 1e-14 * self.products[-1, -1] + 1e-300
        self.products[np.diag_indices(size + 1)] += np.append(np.full(size, _JITTER), outcome_jitter)
        # The spline ratio is searched in multiples of this, so that the scale of its columns does not matter.
        self.spline_unit = splines / np.trace(self.products[:splines, :splines]) * n if splines else 1.0

        self._columns_in_determinant = size if reml else splines
        self._spline_identity = np.diag((np.arange(size + 1) < splines).astype(float))

    def eliminate_area_effects(self, rho: float, area_ratio: float) -> tuple[Factor, Floats]:
        """Return the factor of Q + area_ratio Z'Z, and the cross-products net of the effects.

        For columns C, those are C'C - area_ratio C'Z (Q + area_ratio Z'Z)^-1 Z'C.
        """
        factor = self.precision.factor(rho, area_ratio * self.counts)
        return factor, self.products - area_ratio * factor.quadratic(self.area_sums)

    def penalised(self, net_products: Floats, spline_ratio: float) -> Floats:
        """Add the penalty 1 / spline_ratio to the diagonal of the spline's block."""
        return net_products + self._spline_identity / spline_ratio

    def regression_deviance(self, net_products: Floats, spline_ratio: float) -> float:
        """Return the last three terms of the deviance. One factor gives both |A| and, as its last pivot, the RSS."""
        factor, failed = lapack.dpotrf(self.penalised(net_products, spline_ratio), lower=1)
        if failed:
            return 1e300
        log_pivots = 2 * np.log(factor.diagonal())
        log_rss = log_pivots[-1]
        log_determinant = log_pivots[: self._columns_in_determinant].sum()
        return float(self.degrees_of_freedom * log_rss + log_determinant + self.splines * np.log(spline_ratio))

    def best_spline_ratio(self, net_products: Floats) -> float:
        """Return the spline ratio with the least deviance. With no spline it has no effect, and is 1."""
        if not self.splines:
            return 1.0

        def deviance(log_multiple: float) -> float:
            return self.regression_deviance(net_products, self.spline_unit * np.exp(log_multiple))

        return float(self.spline_unit * np.exp(minimise(deviance, _LOG_RATIOS)))

    def final_spline_ratio(self, net_products: Floats) -> float:
        """Return the best spline ratio, or the one that stands for zero if that is as good."""
        best = self.best_spline_ratio(net_products)
        if not self.splines:
            return best
        zero = float(self.spline_unit * np.exp(_LOG_ZERO))
        gain = self.regression_deviance(net_products, zero) - self.regression_deviance(net_products, best)
        return zero if gain < _NEGLIGIBLE_DEVIANCE else best

    def deviance(self, log_ratio: float, rho: float) -> float:
        """Return the deviance at the log of an area ratio, with the best spline ratio."""
        stop_if_cancelled()
        factor, net_products = self.eliminate_area_effects(rho, np.exp(log_ratio))
        log_determinant = factor.log_determinant - self.precision.log_determinant(rho)
        return log_determinant + self.regression_deviance(net_products, self.best_spline_ratio(net_products))

    def deviance_without_effects(self) -> float:
        return self.deviance(_LOG_ZERO, 0.0)

    def _or_zero(self, log_ratio: float, rho: float) -> tuple[float, float]:
        """Return the area ratio and its deviance, or the ratio that stands for zero if that is as good."""
        least = self.deviance(log_ratio, rho)
        at_zero = self.deviance(_LOG_ZERO, rho)
        if at_zero - least < _NEGLIGIBLE_DEVIANCE:
            return float(np.exp(_LOG_ZERO)), at_zero
        return float(np.exp(log_ratio)), least

    def best_area_ratio(self, rho: float) -> tuple[float, float]:
        """Return the area ratio with the least deviance at this rho, and that deviance."""
        identified = np.count_nonzero(self.counts) > 1 and (self.counts.max() > 1 or rho != 0)
        best = minimise(lambda trial: self.deviance(trial, rho), _LOG_RATIOS) if identified else _LOG_ZERO
        return self._or_zero(best, rho)

    def best_ratio_and_rho(self, rho_bound: float) -> tuple[float, float, float]:
        """Return the area ratio, rho and the deviance, by Newton's steps in log(ratio) and atanh(rho).

        Each start gives the effects about the variance that independent ones have.
        """
        if np.count_nonzero(self.counts) < 2:
            return float(np.exp(_LOG_ZERO)), 0.0, self.deviance_without_effects()

        def deviance(point: Floats) -> float:
            return self.deviance(point[0], float(np.tanh(point[1])))

        independent = max(self.best_area_ratio(0.0)[0], _LEAST_STARTING_RATIO)
        starts = np.array([[np.log(independent * (1 - rho**2)), np.arctanh(rho)] for rho in _STARTING_RHOS])
        limit = float(np.arctanh(rho_bound))
        found = newton(deviance, min(starts, key=deviance), [(_LOG_ZERO, _LOG_RATIOS[-1]), (-limit, limit)])
        rho = float(np.clip(np.tanh(found.x[1]), -rho_bound, rho_bound))
        ratio, least = self._or_zero(found.x[0], rho)
        return ratio, rho, least

    def log_likelihood(self, deviance: float) -> float:
        """Return the log likelihood, with the constant that the deviance leaves out."""
        df = self.degrees_of_freedom
        return float(-0.5 * (deviance + df * (1 + np.log(2 * np.pi / df))))
