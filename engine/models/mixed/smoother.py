"""What the mixed models with one set of coefficients share: the prediction x'beta + v_j, and its weights on y."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from engine.arrays import Floats, Ints
from engine.data.model_data import ModelData
from engine.models.linear.factored_smoother import FactoredSmoother
from engine.models.mixed.fitted import MixedRegression
from engine.numerics.factors import SelectedInverse
from engine.uncertainty.weight_rows import EffectRows, WeightRows, sparse_rows

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_ROWS_AT_ONCE = 1 << 14


@dataclass(frozen=True)
class MixedSmoother(FactoredSmoother):
    left_out_is_own = True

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

    @property
    @abstractmethod
    def factor(self) -> SelectedInverse:
        """That of M, where the effects are M^-1 V (y - X beta)."""

    @property
    @abstractmethod
    def area_scores(self) -> csr_array:
        """V."""

    @cached_property
    def _weights_by_unit(self) -> Floats:
        return np.ascontiguousarray(self.beta_weights.T)

    def area_lines(self, own: bool) -> Floats:
        lines = np.tile(self.beta, (len(self.bounds) - 1, 1))
        if own:
            lines[:, 0] += self.effects
        return lines

    def rows(self, totals: Floats, area: Ints, own: bool) -> WeightRows:
        if not own:
            return WeightRows(len(area), low_rank=(totals, self._weights_by_unit))
        net_totals = totals - totals[:, :1] * self.absorbed[area]
        effects = EffectRows(totals[:, 0], area, self.factor, self.area_scores)
        return WeightRows(len(area), low_rank=(net_totals, self._weights_by_unit), effects=effects)

    def weights_on_own_units(self) -> Floats:
        area = self.unit_area
        n = len(area)
        effects = EffectRows(np.ones(n), area, self.factor, self.area_scores)
        weights = self._weights_by_unit.copy()
        weights[:, 0] -= np.einsum("ua,ua->u", self.absorbed[area], self._weights_by_unit)
        weights[:, 0] += effects.inner(sparse_rows(np.ones(n), np.arange(n), None, n))
        return weights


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
