"""MQGWR-LI with a truncated kernel: local intercepts from the near units, and a closed form for the global lines."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.special import expit, logit

from engine.arrays import Floats, Ints, area_sums
from engine.data.model_data import ModelData
from engine.messages import shortcut
from engine.models.linear.local_smoother import LocalSmoother
from engine.models.linear.prediction import Block, Mode, Prediction
from engine.models.mquantile.lines import MQuantileLines
from engine.models.mquantile.smoother import MEDIAN
from engine.numerics import local_level
from engine.numerics.gwr import distance_weight_rows
from engine.numerics.huber import HuberSettings, huber_weights
from engine.numerics.local_level import AreaLines, restricted_lines
from engine.numerics.neighbourhoods import Neighbourhood, Neighbourhoods
from engine.numerics.quantile_lines import QuantileLines
from engine.numerics.restriction import RestrictedLines
from engine.numerics.sites import TOO_FAR, LocalFits, Sites
from engine.parallel.runner import Runner
from engine.uncertainty.linear_weights import RowMaker
from engine.uncertainty.weight_rows import WeightRows, sparse_rows

_NODES = np.linspace(-4.6, 4.6, 7)
"""The logits of the orders between which the global lines' linear weights are interpolated."""

SLOPE_WEIGHTS = shortcut(
    "slope_weights",
    f"Slope weights: the errors that the global slopes bring are interpolated between {len(_NODES)} orders, and "
    "leaving out an area moves the slopes by its influence. Set shortcuts to off to refit them for each area.",
)


def near_fan(fan: RestrictedLines, part: Neighbourhood) -> RestrictedLines:
    return fan._replace(residuals=part.take(fan.residuals), widths=part.take(fan.widths))


@dataclass(frozen=True)
class NearIntercepts(LocalSmoother):
    """A prediction is s'y + (x - X's)'beta. The local fits give the weights s, and beta's are of low rank."""

    rule: HuberSettings
    lines: QuantileLines
    """At each area's theta, and then at the median."""
    fan: RestrictedLines | None
    line_weights: Floats
    """(n, nodes, p): WX (X'WX)^-1, with W the Huber weights of the line at each node."""

    effort = 3.0

    @classmethod
    def of(
        cls, lines: MQuantileLines, around: Neighbourhoods, theta: Floats, fan: RestrictedLines | None, runner: Runner
    ) -> NearIntercepts:
        X, y = lines.design, lines.data.y
        nodes = lines.at(expit(_NODES), runner.step(0.0, 0.2))
        line_weights = np.empty((len(y), len(_NODES), X.shape[1]))
        for g, (beta, q, scale) in enumerate(zip(nodes.beta, nodes.q, nodes.scale, strict=True)):
            w = huber_weights(y - X @ beta, q, lines.rule.c * scale) * lines.sample.case_weights[: len(y)]
            weighted = X * w[:, None]
            line_weights[:, g] = weighted @ np.linalg.inv(weighted.T @ X + 1e-9 * np.eye(X.shape[1]))
        at_areas = lines.smoother(theta, runner.step(0.2, 1.0)).lines
        return cls(around, lines.data.bounds, lines.rule, at_areas, fan, line_weights)

    @property
    def _design(self) -> Floats:
        return self.sample.X[:, : self.n].T

    @cached_property
    def _right_factors(self) -> dict[bool, Floats]:
        """The weights of the lines at all the nodes, for areas at their own orders, and else of the median line."""
        return {True: self.line_weights.reshape(self.n, -1), False: self.line_weights[:, len(_NODES) // 2].copy()}

    @cached_property
    def _area_lines(self) -> dict[Mode, AreaLines]:
        lines = self.lines
        own = AreaLines(*(np.ascontiguousarray(each[:MEDIAN]) for each in (lines.beta, lines.q, lines.scale)))
        median = AreaLines(*(np.repeat(each[MEDIAN:], len(own.q), 0) for each in (lines.beta, lines.q, lines.scale)))
        residuals = self.sample.y[: self.n] - self._design @ lines.beta[MEDIAN]
        influence = area_sums(self._right_factors[False] * residuals[:, None], self.bounds)
        left_out = median._replace(beta=median.beta - influence)
        return {"fitted": own, "synthetic": median, "without_cluster": median, "left_out": left_out}

    def solve(self, sites: Sites, mode: Mode, rows: int) -> LocalFits:
        """The linear weights are those of the local intercepts alone."""
        lines = self._area_lines[mode]

        def solve_near(part: Neighbourhood, sites: Sites, rows: int) -> LocalFits:
            out = local_level.fit_sites(part.units, self.kernel, self.rule, lines, sites, rows, self.n)
            if self.fan is not None:
                self._restrict(near_fan(self.fan, part), part, lines, sites, out)
            return out

        return self.around.fit_sites(solve_near, sites, rows, self.effort)

    def _restrict(
        self, fan: RestrictedLines, part: Neighbourhood, lines: AreaLines, sites: Sites, out: LocalFits
    ) -> None:
        is_fitted = out.statistics[:, TOO_FAR] == 0
        for area in np.unique(sites.area[is_fitted]).tolist():
            some = np.flatnonzero(is_fitted & (sites.area == area))
            K = distance_weight_rows(
                part.units, self.kernel, sites.coords[some], sites.skip[some], out.statistics[some]
            )
            out.beta[some] = restricted_lines(K, fan, lines.q[[area]], lines.scale[area], self.rule)[0]

    def predict_all(self, data: ModelData, whole: Block, bounds: Ints, runner: Runner) -> Prediction:
        out = super().predict_all(data, whole, bounds, runner)
        if not whole.with_weights:
            return out
        group_bounds = np.searchsorted(whole.group, np.arange(len(bounds)))
        totals = sparse_rows(whole.shares, np.arange(len(whole.units)), group_bounds, len(whole.units)) @ whole.units.X
        area = np.arange(data.m) if bounds is data.bounds else data.segments.area
        rows = partial(self._with_global_line, out.weights.rows, totals, area, whole.mode)
        return replace(out, streamed=replace(out.weights, rows=rows))

    def _with_global_line(self, local: RowMaker, totals: Floats, area: Ints, mode: Mode, figures: Ints) -> WeightRows:
        rows = local(figures)
        right = self._right_factors[mode == "fitted"]
        left = totals[figures] - rows.times(self._design)
        if mode == "fitted":
            orders = logit(self.lines.q[area[figures]])
            shares = np.column_stack([np.interp(orders, _NODES, node) for node in np.eye(len(_NODES))])
            left = (shares[:, :, None] * left[:, None]).reshape(len(figures), -1)
        rows = rows.plus(WeightRows(len(figures), low_rank=(left, right)))
        if mode != "left_out":
            return rows
        # The figures are a run of areas, whose own units lose their weight.
        own_bounds = self.bounds[figures[0] : figures[-1] + 2]
        own = np.arange(own_bounds[0], own_bounds[-1])
        on_own = np.einsum("ua,ua->u", right[own], np.repeat(left, np.diff(own_bounds), axis=0))
        return rows.plus(WeightRows.of(sparse_rows(-on_own, own, own_bounds - own_bounds[0], self.n)))
