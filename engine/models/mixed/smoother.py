"""What the mixed models with one set of coefficients share: the prediction x'beta + v_j, and its weights on y."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from engine.arrays import Floats
from engine.data.model_data import ModelData
from engine.models.linear.global_smoother import GlobalSmoother, HatRows
from engine.models.linear.prediction import Mode
from engine.models.mixed.fitted import MixedRegression

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_ROWS_AT_ONCE = 1 << 16


@dataclass(frozen=True)
class MixedSmoother(GlobalSmoother):
    @property
    @abstractmethod
    def beta(self) -> Floats: ...

    @property
    @abstractmethod
    def effects(self) -> Floats: ...

    @property
    @abstractmethod
    def absorbed(self) -> Floats:
        """(m, P): the area effects that each column of the basis would get as the outcome."""

    @property
    @abstractmethod
    def beta_weights(self) -> Floats:
        """(P, n): beta is these times y."""

    @abstractmethod
    def effect_weights(self, area: int) -> Floats:
        """Return the weights of the area's effect on the residuals y - X beta."""

    def _hat_rows(self, area: int) -> HatRows:
        effect_weights = self.effect_weights(area)

        def hat_rows(totals: Floats) -> Floats:
            units = totals[:, :1]
            return (totals - units * self.absorbed[area]) @ self.beta_weights + units * effect_weights

        return hat_rows

    def _line_without(self, area: int) -> tuple[Floats, HatRows]:
        """Return the area's line with its own units deleted, by the Woodbury identity."""
        own = slice(self.bounds[area], self.bounds[area + 1])
        identity = np.eye(self.design.shape[1])
        weights = self._hat_rows(area)(identity)
        weights = np.linalg.pinv(identity - weights[:, own] @ self.design[own], rcond=1e-9) @ weights
        weights[:, own] = 0.0
        level = self.y.mean()
        return weights @ (self.y - level) + level * identity[0], lambda totals: totals @ weights

    def line(self, area: int, mode: Mode, with_weights: bool) -> tuple[Floats, HatRows | None]:
        if mode == "left_out":
            line, hat_rows = self._line_without(area)
            return line, hat_rows if with_weights else None
        line = self.beta.copy()
        if mode != "fitted":
            return line, (lambda totals: totals @ self.beta_weights) if with_weights else None
        line[0] += self.effects[area]
        return line, self._hat_rows(area) if with_weights else None


def spatially_lagged(values: Floats, W: csr_array | None, rho: float, *, transposed: bool = False) -> Floats:
    """Return (I - rho W)^-1 values, or the same with W transposed."""
    if W is None:
        return values
    from scipy.sparse import eye_array  # slow to import
    from scipy.sparse.linalg import splu

    return splu((eye_array(len(values)) - rho * W).tocsc()).solve(values, "T" if transposed else "N")


@dataclass(frozen=True, kw_only=True)
class GlobalMixedRegression(MixedRegression):
    smoother: MixedSmoother
    spline_columns: int
    W: csr_array | None

    def area_means_of_basis(self, data: ModelData) -> Floats:
        totals = np.zeros((data.m, self.smoother.design.shape[1]))
        for start in range(0, len(data.frame), _ROWS_AT_ONCE):
            units = data.frame[start : start + _ROWS_AT_ONCE]
            basis = self.smoother.basis(units)
            mass = units.mass
            areas, starts = np.unique(units.area, return_index=True)
            totals[areas] += np.add.reduceat(basis if mass is None else basis * mass[:, None], starts)
        return totals / totals[:, :1]

    def draw_effects(self, random: np.random.Generator, m: int) -> Floats:
        return spatially_lagged(super().draw_effects(random, m), self.W, self.variances.rho)
