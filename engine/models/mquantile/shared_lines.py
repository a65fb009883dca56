"""M-quantile lines for very many areas: a few are fitted, and each area's is interpolated between them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from engine.arrays import Floats, Ints
from engine.data.model_data import ModelData
from engine.messages import shortcut
from engine.models.linear.factored_smoother import FactoredSmoother
from engine.models.mquantile.smoother import MEDIAN
from engine.numerics.huber import HuberSettings, huber_weights
from engine.numerics.kernels import PackedSample
from engine.numerics.quantile_lines import QuantileLines
from engine.uncertainty.weight_rows import WeightRows

MOST_OWN_LINES = 250
"""Sampled areas. A line of its own costs each a few passes over the whole sample."""
_FEWEST_SHARING = 50
_MOST_AREAS_TIMES_UNITS = 2e6
_LINE_SPACING = 0.1
"""The most by which logit(q) differs between the fitted lines."""
_WEIGHT_SPACING = 0.2
"""The same, between the lines whose Huber weights give the errors."""

SHARED_LINES = shortcut(
    "shared_lines",
    "Shared lines: each area's M-quantile line is interpolated between lines of nearby orders. Its errors use the "
    "Huber weights of a nearby order, which are held when an area is left out. Set shortcuts to off to fit a line for "
    "each area.",
)


def has_many_areas(data: ModelData) -> bool:
    sampled = np.count_nonzero(data.is_sampled)
    return bool(
        sampled > MOST_OWN_LINES or (sampled > _FEWEST_SHARING and sampled * len(data.y) > _MOST_AREAS_TIMES_UNITS)
    )


def orders_to_add(grid: Floats, theta: Floats) -> Floats:
    """Return the median, and the orders that fill the grid's wide gaps where some area's theta lies in them."""
    ends = logit(np.union1d(grid, 0.5))
    steps = np.ceil(np.diff(ends) / _LINE_SPACING).astype(int)
    is_wanted = (steps > 1) & (np.histogram(logit(theta), ends)[0] > 0)
    fill = [np.linspace(*ends[gap : gap + 2], steps[gap] + 1)[1:-1] for gap in np.flatnonzero(is_wanted)]
    return np.setdiff1d(expit(np.concatenate([[0.0], *fill])), grid)


def interpolated(fitted: Sequence[QuantileLines], orders: Floats) -> QuantileLines:
    """Return the lines at these orders, linear in logit(q) between the fitted ones."""
    nodes = logit(np.concatenate([lines.q for lines in fitted]))
    table = np.vstack([np.column_stack([lines.beta, lines.scale, ~lines.converged]) for lines in fitted])
    rising = np.argsort(nodes)
    found = np.column_stack([np.interp(logit(orders), nodes[rising], column) for column in table[rising].T])
    return QuantileLines(q=orders, beta=found[:, :-2], scale=found[:, -2], converged=found[:, -1] < 1e-6)


@dataclass(frozen=True)
class SharedLineSmoother(FactoredSmoother):
    """A prediction at x has the weights x'(X'WX + lambda G)^-1 X'W, with W the Huber weights at a nearby line."""

    sample: PackedSample
    rule: HuberSettings
    lines: QuantileLines
    """At each area's theta, and then at the median."""
    _inverses: dict[int, Floats] = field(default_factory=dict)

    left_out_is_own = False

    @cached_property
    def _line_for_weights(self) -> Ints:
        """For each area, the one whose line gives its weights: the median, or the middle one of those of like theta."""
        q = self.lines.q[:MEDIAN]
        rising = np.argsort(q, kind="stable")
        band = np.round(logit(q) / _WEIGHT_SPACING)
        _, same, counts = np.unique(band, return_inverse=True, return_counts=True)
        return np.where(band == 0, MEDIAN, rising[np.cumsum(counts) - (counts + 1) // 2][same])

    def _factors(self, index: int) -> tuple[Floats, Floats]:
        """Return (X'WX + lambda G)^-1 and WX."""
        X = self.sample.X[:, : len(self.y)]
        line = self.lines.take(index)
        w = huber_weights(self.y - line.beta @ X, line.q, self.rule.c * line.scale)
        weighted = X * (w * self.sample.case_weights[: len(w)])
        if index not in self._inverses:
            self._inverses[index] = np.linalg.inv(weighted @ self.design + np.diag(self.rule.ridge + 1e-9))
        return self._inverses[index], weighted.T

    def area_lines(self, own: bool) -> Floats:
        beta = self.lines.beta
        return beta[:MEDIAN] if own else np.tile(beta[MEDIAN], (len(beta) - 1, 1))

    def parts(self, area: Ints, own: bool) -> Sequence[Ints]:
        if not own:
            return super().parts(area, own)
        line = self._line_for_weights[area]
        order = np.argsort(line, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(line[order])) + 1)

    def rows(self, totals: Floats, area: Ints, own: bool) -> WeightRows:
        inverse, weighted = self._factors(int(self._line_for_weights[area[0]]) if own else MEDIAN)
        return WeightRows(len(area), low_rank=(totals @ inverse, weighted))

    def weights_on_own_units(self) -> Floats:
        inverse, weighted = self._factors(MEDIAN)
        return weighted @ inverse
