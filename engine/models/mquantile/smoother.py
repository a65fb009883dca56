"""The global M-quantile regression, read at each area's own order."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engine.arrays import Flags, Floats, Ints
from engine.models.linear.global_smoother import GlobalSmoother, HatRows
from engine.models.linear.prediction import Mode
from engine.numerics.huber import HuberSettings, huber_weights
from engine.numerics.kernels import PackedSample
from engine.numerics.quantile_lines import QuantileLines, median_without

MEDIAN = -1
"""The place of the median line, after those of the areas."""


class AreaLine(NamedTuple):
    beta: Floats
    q: float
    scale: float
    omitted: slice
    """The sampled units that its fit leaves out."""


@dataclass(frozen=True)
class QuantileSmoother(GlobalSmoother):
    sample: PackedSample
    rule: HuberSettings
    lines: QuantileLines

    def area_line(self, area: int, mode: Mode) -> AreaLine:
        index = area if mode == "fitted" else MEDIAN
        line = AreaLine(self.lines.beta[index], self.lines.q[index], self.lines.scale[index], slice(0))
        if mode != "left_out":
            return line
        omitted = slice(self.bounds[area], self.bounds[area + 1])
        beta, scale = median_without(self.sample, self.rule._replace(kernel_scale=False), omitted, line.beta)
        return AreaLine(beta, line.q, scale, omitted)

    def has_common_line(self, areas: Ints, mode: Mode) -> Flags:
        if mode == "fitted":
            return self.lines.q[areas] == self.lines.q[MEDIAN]
        return np.full(len(areas), mode != "left_out")

    def hat_rows(self, line: AreaLine) -> HatRows:
        """Return x -> x'(X'WX + lambda G)^-1 X'W, with W the Huber weights at the line."""
        X = self.sample.X[:, : len(self.y)]
        w = huber_weights(self.y - line.beta @ X, line.q, self.rule.c * line.scale)
        w *= self.sample.case_weights[: len(w)]
        w[line.omitted] = 0.0
        rooted = X * np.sqrt(w)
        inverse = np.linalg.inv(rooted @ rooted.T + np.diag(self.rule.ridge + 1e-9))
        return lambda totals: totals @ inverse @ X * w

    def line(self, area: int, mode: Mode, with_weights: bool) -> tuple[Floats, HatRows | None]:
        line = self.area_line(area, mode)
        return line.beta, self.hat_rows(line) if with_weights else None
