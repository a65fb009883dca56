"""The regression behind the likelihood, exactly, from the whole covariance of some units."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from engine.arrays import Floats, Ints
from engine.models.gp.covariance import Hyperparameters, local_covariance, local_derivatives
from engine.models.gp.dense import NoisyCovariance, add_outer, mirrored
from engine.models.gp.left_out import UnitErrors
from engine.models.gp.likelihood import Slopes
from engine.models.gp.points import Points
from engine.models.gp.prior import fixed_precision


@dataclass(frozen=True, eq=False)
class DenseUnits:
    rows: Ints
    points: Points
    term_of_column: Ints
    mode_tolerance: float = 1e-5

    def regressions(self, hyper: Hyperparameters) -> Callable[[Floats, Floats], DenseRegression]:
        variances = hyper.smooths[self.term_of_column]
        smooth = (self.points.smooth * np.sqrt(variances))[:, variances > 0]
        return partial(
            DenseRegression, self, hyper, add_outer(local_covariance(hyper, self.points, self.points), smooth)
        )


class DenseRegression:
    def __init__(self, units: DenseUnits, hyper: Hyperparameters, K: Floats, precisions: Floats, z: Floats) -> None:
        X = units.points.X
        self._units = units
        self._hyper = hyper
        self._covariance = NoisyCovariance(K, precisions)
        self._solved, solved_z = np.hsplit(self._covariance.solve(np.column_stack([X, z])), [-1])
        self._information = X.T @ self._solved + fixed_precision(hyper) * np.eye(X.shape[1])
        self._alpha = solved_z[:, 0] - self._solved @ np.linalg.solve(self._information, z @ self._solved)
        self.log_determinant = self._covariance.log_determinant() + float(np.linalg.slogdet(self._information)[1])
        self.sum_of_squares = float(z @ self._alpha)
        self.latent = z - self._alpha / precisions
        self._P: Floats | None = None

    @property
    def _inverse(self) -> Floats:
        """P. Before Python 3.12, a ``cached_property`` would make the pilot's threads take turns here."""
        if self._P is None:
            absorbed = np.linalg.solve(np.linalg.cholesky(self._information), self._solved.T).T
            self._P = mirrored(add_outer(self._covariance.inverse(), absorbed, -1.0))
        return self._P

    def left_out(self) -> UnitErrors:
        variances = 1 / np.maximum(self._inverse.diagonal(), 1e-12)
        return UnitErrors(self._alpha * variances, variances)

    def slopes(self, noise_factors: Floats, z_by_power: Floats, pull: Floats | None = None) -> Slopes:
        P = self._inverse
        alpha = self._alpha
        smooth = self._units.points.smooth
        derivatives = local_derivatives(self._hyper, self._units.points, P, alpha, noise_factors)
        by_column = np.vstack([smooth * (alpha @ smooth), (smooth * (P @ smooth)).sum(axis=0)])
        derivatives += by_column @ np.eye(derivatives.shape[1])[len(self._hyper.surfaces) + self._units.term_of_column]
        columns, traces = derivatives[:-1], derivatives[-1]
        left = alpha / 2 if pull is None else alpha / 2 + P @ pull
        gradient = np.append(left @ columns - traces / 2, -alpha @ z_by_power)
        columns = np.column_stack([columns, -2 * z_by_power])
        return Slopes(gradient, columns.T @ (P @ columns) / 2)
