"""The second-order MSE of the papers, which takes the sampling variances as known."""

from collections.abc import Iterator

import numpy as np

from engine.arrays import Floats
from engine.models.area_level.likelihood import Blup
from engine.parallel.runner import Runner

_AREAS_AT_ONCE = 128


def published_mse(blup: Blup, reml: bool, runner: Runner) -> Floats:
    if blup.regression.is_spatial and blup.sigma2_u > 0:
        return _SpatialMse(blup).mse(reml, runner)
    return _independent_mse(blup, reml)


def _independent_mse(blup: Blup, reml: bool) -> Floats:
    """Return g1 + g2 + 2 g3 (Prasad and Rao 1990), less for ML A's bias times g1's slope (Datta and Lahiri 2000)."""
    regression = blup.regression
    shrinkage = 1 / (1 + blup.sigma2_u * regression.weights)
    inverse_variances = regression.weights * shrinkage
    information = np.sum(inverse_variances**2) / 2
    g3 = shrinkage**2 * inverse_variances / information
    mse = blup.g1 + blup.g2 + 2 * g3
    if reml:
        return mse
    bias = -np.sum(regression.weights**2 * blup.g2) / (2 * information)
    return mse - bias * shrinkage**2


class _SpatialMse:
    """g1 + g2 + 2 g3 - g4 (Singh, Shukla and Kundu 2005), with the restricted information for both methods.

    G = A C is the effects' covariance, with C = Q^-1. Its slopes are C in A, and -A C Q' C in rho. Areas are taken a
    few at a time, so the memory grows with their number, and the time with its square.
    """

    def __init__(self, blup: Blup) -> None:
        self.blup = blup
        self.precision = blup.regression.precision
        assert self.precision.W is not None
        self.W = self.precision.W
        self.factor = self.precision.factor(blup.rho)
        self.weights = blup.regression.weights[:, None]
        self.weighted_X = self.weights * blup.unexplained_X
        """V^-1 X."""

    def _unit_columns(self, runner: Runner) -> Iterator[Floats]:
        m = len(self.weights)
        for start in range(0, m, _AREAS_AT_ONCE):
            runner.report(start / m)
            yield np.eye(m, min(_AREAS_AT_ONCE, m - start), -start)

    def _precision_slope(self, columns: Floats) -> Floats:
        return self.precision.slope_times(self.blup.rho, columns)

    def _slopes(self, columns: Floats) -> Floats:
        """Return the slopes of G, in log A and in rho, times the columns."""
        by_variance = self.blup.sigma2_u * self.factor.solve(columns)
        by_rho = -self.factor.solve(self._precision_slope(by_variance))
        return np.array([by_variance, by_rho])

    def _inverse_covariance(self, columns: Floats) -> Floats:
        return self.weights * self.blup.less_effects(columns)

    def _projected(self, columns: Floats) -> Floats:
        """Return P times the columns."""
        fixed = self.weighted_X @ self.blup.beta_covariance @ (self.weighted_X.T @ columns)
        return self._inverse_covariance(columns) - fixed

    def _information(self, runner: Runner) -> Floats:
        """Return tr(P G_k P G_l) / 2."""
        information = np.zeros((2, 2))
        for columns in self._unit_columns(runner):
            left = self._slopes(self._projected(columns))
            right = np.array([self._projected(slope) for slope in self._slopes(columns)])
            information += np.einsum("kia,lia->kl", left, right) / 2
        return information

    def mse(self, reml: bool, runner: Runner) -> Floats:
        """Where the approximation is not positive, g1 + g2 stands."""
        blup = self.blup
        covariance = np.linalg.pinv(self._information(runner.step(0.0, 0.5)))
        bias = np.zeros(2)
        if not reml:
            traces = np.einsum("ia,kia->k", self.weighted_X @ blup.beta_covariance, self._slopes(self.weighted_X))
            bias = -covariance @ traces / 2
        parts = [self._correction(columns, covariance, bias) for columns in self._unit_columns(runner.step(0.5, 1.0))]
        mse = blup.g1 + blup.g2 + np.concatenate(parts)
        return np.where(mse > 0, mse, blup.g1 + blup.g2)

    def _correction(self, columns: Floats, covariance: Floats, bias: Floats) -> Floats:
        """Return 2 g3 - g4 - bias'(g1's slopes) for the areas that the columns pick."""
        solved = self.blup.solve(columns)
        rows = self.blup.times_precision(solved)  # of I - G V^-1
        slopes = self._slopes(rows)
        weighted = np.array([self._inverse_covariance(slope) for slope in slopes])
        g3 = np.einsum("kia,kl,lia->a", slopes, covariance, weighted)
        g1_slopes = np.einsum("ia,kia->ka", rows, slopes)
        curvature_in_rho = -2 * np.sum(self._precision_slope(solved) * slopes[1], axis=0)
        curvature_in_rho -= 2 * self.blup.sigma2_u * np.sum((self.W @ solved) ** 2, axis=0)
        g4 = covariance[0, 1] * g1_slopes[1] + covariance[1, 1] * curvature_in_rho / 2
        return 2 * g3 - g4 - bias @ g1_slopes
