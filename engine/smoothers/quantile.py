"""The global M-quantile model, read at each area's own order."""

from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats
from engine.numerics.huber import Huber, huber_weights
from engine.numerics.kernels import PackedSample
from engine.numerics.quantile_lines import Lines, median_without
from engine.smoothers.linear import LinearSmoother, Rows
from engine.smoothers.sweep import Mode

MEDIAN = -1


@dataclass(frozen=True)
class QuantileSmoother(LinearSmoother):
    units: PackedSample
    rule: Huber
    lines: Lines
    """One line an area, and last the median line."""

    def fitted(self, area: int, mode: Mode) -> tuple[Floats, float, float, slice]:
        """The line, its order and scale, and the units that it leaves out."""
        index, omitted = area if mode == "fitted" else MEDIAN, slice(0)
        beta, scale = self.lines.beta[index], self.lines.scale[index]
        if mode == "left_out":
            omitted = slice(self.bounds[area], self.bounds[area + 1])
            beta, scale = median_without(self.units, self.rule._replace(kernel_scale=False), omitted, beta)
        return beta, self.lines.q[index], scale, omitted

    def operator(self, beta: Floats, q: float, scale: float, omitted: slice) -> Rows:
        X = self.units.X[:, : len(self.y)]
        w = huber_weights(self.y - beta @ X, q, self.rule.c * scale)
        w[omitted] = 0.0
        rooted = X * np.sqrt(w)
        inverse = np.linalg.inv(rooted @ rooted.T + np.diag(self.rule.ridge + 1e-9))
        return lambda t: t @ inverse @ X * w

    def line(self, area: int, mode: Mode, weights: bool) -> tuple[Floats, Rows | None]:
        found = self.fitted(area, mode)
        return found[0], self.operator(*found) if weights else None
