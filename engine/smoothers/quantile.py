"""The global M-quantile model, read at each area's own order."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.arrays import Floats
from engine.smoothers.linear import LinearSmoother, Rows
from engine.solvers.huber import Huber, huber_weights
from engine.solvers.quantile_lines import Lines

MEDIAN = -1


@dataclass(frozen=True)
class QuantileSmoother(LinearSmoother):
    rule: Huber
    lines: Lines
    """One line an area, and last the median line."""

    def line(self, area: int, synthetic: bool) -> Floats:
        return self.lines.beta[MEDIAN if synthetic else area]

    def _operator(self, index: int) -> Rows:
        residuals = self.y - self.design @ self.lines.beta[index]
        weighted = self.design.T * huber_weights(residuals, self.lines.q[index], self.rule.c * self.lines.scale[index])
        inverse = np.linalg.inv(weighted @ self.design + np.diag(self.rule.ridge + 1e-11))
        return lambda t: t @ inverse @ weighted

    @cached_property
    def _median_weights(self) -> Floats:
        return self._operator(MEDIAN)(np.eye(self.design.shape[1]))

    def operator(self, area: int, left_out: bool) -> Rows:
        if left_out or self.lines.q[area] == 0.5:
            return lambda t: t @ self._median_weights
        return self._operator(area)
