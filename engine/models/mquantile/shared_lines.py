"""M-quantile lines for very many areas: a few are fitted, and each area's is interpolated between them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from engine.arrays import Flags, Floats, Ints
from engine.data.model_data import ModelData
from engine.messages import shortcut
from engine.models.linear.factored_smoother import FactoredSmoother
from engine.models.mquantile.smoother import MEDIAN
from engine.numerics.huber import HuberSettings, huber_weights
from engine.numerics.kernels import PackedSample
from engine.numerics.quantile_lines import QuantileLines
from engine.uncertainty.weight_rows import WeightRows

MOST_AREAS_TIMES_UNITS = 1e6
"""Beyond this, a line for each sampled area is too costly: it takes a few passes over the whole sample."""
_FEWEST_AREAS = 100
_LINE_SPACING = 0.1
"""The most by which logit(q) differs between the fitted lines."""
_WIDEST_WEIGHT_SPACING = 0.4
"""The same for the lines whose Huber weights give the errors. It is less in a sample of under 100,000."""

SHARED_LINES = shortcut(
    "shared_lines",
    "Shared lines: each area's M-quantile line is interpolated between lines of nearby orders. So are the weights "
    "that give its errors, and an area is left out by one step from the whole fit. Set shortcuts to off to fit a line "
    "for each area.",
)


def has_many_areas(data: ModelData) -> bool:
    sampled = np.count_nonzero(data.is_sampled)
    return bool(sampled >= _FEWEST_AREAS and sampled * len(data.y) > MOST_AREAS_TIMES_UNITS)


def _is_outer(orders: Floats, design: Floats) -> Flags:
    """Mark the lines that rest on so few units beyond them that their weights jump from one order to the next."""
    n, columns = design.shape
    return n * np.minimum(orders, 1 - orders) < 60 + 10 * columns


def orders_to_add(grid: Floats, theta: Floats, design: Floats) -> Floats:
    """Return the median, the outer areas' own orders, and those that fill the grid's wide gaps where thetas lie."""
    ends = logit(np.union1d(grid, 0.5))
    steps = np.ceil(np.diff(ends) / _LINE_SPACING).astype(int)
    is_wanted = (steps > 1) & (np.histogram(logit(theta), ends)[0] > 0)
    fill = [np.linspace(ends[gap], ends[gap + 1], steps[gap] + 1)[1:-1] for gap in np.flatnonzero(is_wanted)]
    return np.setdiff1d(np.append(expit(np.concatenate([[0.0], *fill])), theta[_is_outer(theta, design)]), grid)


def interpolated(fitted: Sequence[QuantileLines], orders: Floats) -> QuantileLines:
    """Return the lines at these orders, linear in logit(q) between the fitted ones."""
    nodes = logit(np.concatenate([lines.q for lines in fitted]))
    table = np.vstack([np.column_stack([lines.beta, lines.scale, ~lines.converged]) for lines in fitted])
    rising = np.argsort(nodes)
    found = np.column_stack([np.interp(logit(orders), nodes[rising], column) for column in table[rising].T])
    return QuantileLines(q=orders, beta=found[:, :-2], scale=found[:, -2], converged=found[:, -1] < 1e-6)


@dataclass(frozen=True)
class SharedLineSmoother(FactoredSmoother):
    """A prediction at x has the weights x'(X'WX + lambda G)^-1 X'W, with W the Huber weights at its line.

    They are worked out for a few of the areas' lines, the nodes, and are linear in logit(q) between those.
    """

    sample: PackedSample
    rule: HuberSettings
    lines: QuantileLines
    """At each area's theta, and then at the median."""
    _inverses: dict[int, Floats] = field(default_factory=dict)
    _latest: dict[tuple[int, ...], Floats] = field(default_factory=dict)
    """The weights of the frame and of the sample are made one after the other, from the same WX."""

    left_out_is_own = False

    @cached_property
    def _nodes(self) -> Ints:
        """The first line past each multiple of the spacing, those at a wide gap and the outer ones, by rising q."""
        logits, line = np.unique(logit(self.lines.q), return_index=True)
        spacing = _WIDEST_WEIGHT_SPACING * min(len(self.y) / 1e5, 1.0) ** 0.5
        is_node = np.append(True, np.diff(np.floor(logits / spacing)) > 0)
        is_node[:-1] |= np.diff(logits) > spacing / 2
        is_node[-1] = True
        return line[is_node | _is_outer(self.lines.q[line], self.design)]

    @cached_property
    def _places(self) -> Floats:
        """Each area's place among the nodes: 2.5 is half way from the third to the fourth."""
        logits = logit(self.lines.q)
        return np.interp(logits[:MEDIAN], logits[self._nodes], np.arange(len(self._nodes)))

    def _huber_weights(self, index: int) -> Floats:
        line = self.lines.take(index)
        residuals = self.y - line.beta @ self._X
        return huber_weights(residuals, line.q, self.rule.c * line.scale) * self.sample.case_weights[: len(self.y)]

    @property
    def _X(self) -> Floats:
        return self.sample.X[:, : len(self.y)]

    def _weighted_design(self, *indices: int) -> Floats:
        """Return WX for each of some lines, side by side."""
        weighted = self._latest.get(indices)
        if weighted is None:
            weights = np.array([self._huber_weights(index) for index in indices])
            weighted = (weights[:, None] * self._X).reshape(-1, len(self.y)).T
            self._latest.clear()
            self._latest[indices] = weighted
        return weighted

    def _inverse(self, index: int) -> Floats:
        """Return (X'WX + lambda G)^-1."""
        if index not in self._inverses:
            rooted = self._X * np.sqrt(self._huber_weights(index))
            self._inverses[index] = np.linalg.inv(rooted @ rooted.T + np.diag(self.rule.ridge + 1e-9))
        return self._inverses[index]

    @property
    def deletion_gain(self) -> float:
        """Clipped units do not resist a change in the line, so Newton's step is this much longer than a linear one."""
        line = self.lines.take(MEDIAN)
        is_inside = np.abs(self.y - line.beta @ self._X) <= self.rule.c * line.scale
        weights = self._huber_weights(MEDIAN)
        return float(weights.sum() / weights[is_inside].sum()) if is_inside.any() else 1.0

    def area_lines(self, own: bool) -> Floats:
        beta = self.lines.beta
        return beta[:MEDIAN] if own else np.tile(beta[MEDIAN], (len(beta) - 1, 1))

    def parts(self, area: Ints, own: bool) -> Sequence[Ints]:
        if not own:
            return super().parts(area, own)
        lower = self._places[area].astype(int)
        order = np.argsort(lower, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(lower[order])) + 1)

    def rows(self, totals: Floats, area: Ints, own: bool) -> WeightRows:
        if not own:
            return WeightRows(len(area), low_rank=(totals @ self._inverse(MEDIAN), self._weighted_design(MEDIAN)))
        lower = int(self._places[area[0]])
        upper_share = self._places[area, None] - lower
        nodes = self._nodes[lower : lower + 2].tolist()
        shares = (1 - upper_share, upper_share)
        left = np.hstack([share * totals @ self._inverse(node) for share, node in zip(shares, nodes, strict=False)])
        return WeightRows(len(area), low_rank=(left, self._weighted_design(*nodes)))

    def weights_on_own_units(self) -> Floats:
        return self._weighted_design(MEDIAN) @ self._inverse(MEDIAN)
