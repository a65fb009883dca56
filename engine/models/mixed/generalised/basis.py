"""The columns of a generalised mixed model: the fixed ones, and a spline's penalised ones."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats
from engine.data.sorted_units import SortedUnits
from engine.numerics.splines import Spline


@dataclass(frozen=True, eq=False)
class Basis:
    """The penalised columns are net of the fixed ones, and add a variance of 1 to a typical unit."""

    spline: Spline | None
    fixed: int
    overlap: Floats
    scale: float

    @classmethod
    def of(cls, spline: Spline | None, sample: SortedUnits) -> Basis:
        if spline is None:
            return cls(None, sample.X.shape[1], np.zeros((sample.X.shape[1], 0)), 1.0)
        X, S = np.hsplit(spline(sample), [-spline.penalised])
        overlap = np.linalg.lstsq(X, S)[0]
        return cls(spline, X.shape[1], overlap, float(np.linalg.norm(S - X @ overlap) / np.sqrt(len(X))) or 1.0)

    def __call__(self, units: SortedUnits) -> tuple[Floats, Floats]:
        X, S = np.hsplit(units.X if self.spline is None else self.spline(units), [self.fixed])
        return X, (S - X @ self.overlap) / self.scale
