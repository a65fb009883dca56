"""The M-quantile lines of one sample, each unit's order q among them, and each area's theta."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from engine.arrays import Flags, Floats
from engine.data.model_data import ModelData
from engine.errors import counted, listing
from engine.messages import Message, marked_areas, warning
from engine.models.linear.estimator import Estimator, Regression
from engine.models.linear.global_smoother import Basis, covariates
from engine.models.linear.prediction import Smoother
from engine.models.mquantile.shared_lines import (
    SHARED_LINES,
    SharedLineSmoother,
    has_many_areas,
    interpolated,
    orders_to_add,
)
from engine.models.mquantile.smoother import MEDIAN, QuantileSmoother
from engine.models.options import FitOptions
from engine.numerics.huber import HuberSettings
from engine.numerics.kernels import PackedSample
from engine.numerics.quantile_lines import (
    GRID,
    QuantileLines,
    fit_lines,
    sandwich_covariance,
    unit_orders,
    with_scale_floor,
)
from engine.parallel.runner import Runner

_UNITS_AT_ONCE = 512
_TIED = warning(
    "residuals_tied",
    "Most residuals are tied, as with an outcome that is mostly zeros, so the robust scale is 0. The mean absolute "
    "residual stands in for it in all areas. Figures for unsampled areas lean towards the tied value: compare with "
    "eblup.",
)


@dataclass(frozen=True)
class UnitOrders:
    """For each sampled unit."""

    q: Floats
    crossed: Flags
    failed: Flags
    """Whether its q rests on a fit that did not converge."""


@dataclass(frozen=True, kw_only=True)
class MQuantileRegression(Regression):
    theta: Floats
    unit_orders: Floats


@dataclass(frozen=True)
class MQuantileLines:
    """The line of order q solves sum_i psi_q(r_i / s) x_i = lambda G beta (Breckling and Chambers 1988)."""

    data: ModelData
    basis: Basis
    design: Floats
    sample: PackedSample
    rule: HuberSettings
    grid: Floats
    is_tied: bool
    shares_lines: bool
    """Whether the areas' lines are interpolated."""
    _fitted: list[QuantileLines] = field(default_factory=list, init=False)
    """The lines of the grid, once they are fitted."""

    @classmethod
    def of(
        cls, data: ModelData, options: FitOptions, basis: Basis = covariates, ridge: Floats | None = None
    ) -> MQuantileLines:
        design = basis(data.sample)
        sample = PackedSample.pack(design, data.y, data.sample.coords, data.regression_weights)
        rule = HuberSettings(
            c=float(options.huber),
            floor=0.0,
            ridge=np.zeros(design.shape[1]) if ridge is None else ridge,
            kernel_scale=options.scale == "kernel",
            restricted=options.crossing == "he",
        )
        rule, is_tied = with_scale_floor(sample, rule)
        grid = GRID if options.grid is None else np.array(options.grid, float)
        return cls(
            data, basis, design, sample, rule, grid, is_tied, options.shortcuts != "off" and has_many_areas(data)
        )

    def at(self, orders: Floats, runner: Runner) -> QuantileLines:
        lines = fit_lines(self.sample, self.rule._replace(kernel_scale=False), orders, runner)
        if orders is self.grid:
            self._fitted[:] = [lines]
        return lines

    def at_areas(self, theta: Floats, runner: Runner) -> QuantileLines:
        """Return the lines at each area's theta, and then at the median."""
        orders = np.append(theta, 0.5)
        if not self.shares_lines or len(theta) < self.data.m:
            return self.at(orders, runner)
        fitted = self._fitted or [self.at(self.grid, runner.step(0.0, 0.7))]
        if len(added := orders_to_add(self.grid, theta, self.design)):
            fitted = [*fitted, self.at(added, runner.step(0.7, 1.0))]
        return interpolated(fitted, orders)

    def place_units(self, grid_lines: QuantileLines) -> UnitOrders:
        parts = [slice(start, start + _UNITS_AT_ONCE) for start in range(0, len(self.design), _UNITS_AT_ONCE)]
        found = [unit_orders(self.data.y[part], self.design[part] @ grid_lines.beta.T, self.grid) for part in parts]
        q, crossed = (np.concatenate(each) for each in zip(*found, strict=True))
        return UnitOrders(q, crossed, np.full(len(q), not grid_lines.converged.all()))

    def area_means(self, values: Floats) -> Floats:
        """Return the mean over each area's sample, or 0.5 where there is none. That of q is theta."""
        data = self.data
        weights = self.sample.case_weights[: len(values)]
        return np.where(
            data.is_sampled, data.area_sums(weights * values) / np.maximum(data.area_sums(weights), 1e-300), 0.5
        )

    def smoother(self, theta: Floats, runner: Runner) -> QuantileSmoother:
        lines = self.at_areas(theta, runner)
        return QuantileSmoother(self.basis, self.design, self.data.y, self.data.bounds, self.sample, self.rule, lines)

    def global_regression(self, orders: UnitOrders, theta: Floats, runner: Runner) -> MQuantileRegression:
        lines = self.at_areas(theta, runner)
        kind = SharedLineSmoother if self.shares_lines else QuantileSmoother
        smoother = kind(self.basis, self.design, self.data.y, self.data.bounds, self.sample, self.rule, lines)
        return self.regression(smoother, orders, theta, lines, scale=float(lines.scale[MEDIAN]))

    def regression(
        self,
        smoother: Smoother,
        orders: UnitOrders,
        theta: Floats,
        global_lines: QuantileLines | None = None,
        **parameters: float,
    ) -> MQuantileRegression:
        """``global_lines`` are those at each area's theta and at the median, if the smoother rests on them."""
        failed = orders.failed
        if global_lines is not None:
            failed = failed | ~global_lines.converged[self.data.sample.area] | ~global_lines.converged[MEDIAN]
        shortcuts = [SHARED_LINES] if self.shares_lines and global_lines is not None else []
        return MQuantileRegression(
            smoother=smoother,
            parameters=parameters | {"crossings": int(orders.crossed.sum()), "converged": not failed.any()},
            messages=self._messages(orders.crossed, failed) + shortcuts,
            coefficients=None if global_lines is None else self._median_coefficients(global_lines),
            theta=theta,
            unit_orders=orders.q,
        )

    def _median_coefficients(self, lines: QuantileLines) -> tuple[Floats, Floats]:
        beta = lines.beta[MEDIAN]
        p = self.data.sample.X.shape[1]
        residuals = (self.data.y - self.design @ beta)[None]
        limit = self.rule.c * lines.scale[MEDIAN]
        weights = self.sample.case_weights[None, : len(self.design)]
        cluster = self.data.segments.cluster_of_unit if self.data.has_clusters else None
        covariance = sandwich_covariance(self.design, weights, residuals, 0.5, limit, self.rule.ridge, cluster)
        return beta[:p], covariance[0, :p, :p]

    def _messages(self, crossed: Flags, failed: Flags) -> list[Message]:
        data = self.data
        messages = [_TIED] if self.is_tied else []
        if crossed.any():
            text = (
                f"Quantile lines cross at {counted(int(crossed.sum()), 'sampled unit')}, whose q is then taken between "
                "the nearest lines. The crossing option 'he' prevents this."
            )
            messages.append(warning("lines_cross", text, marked_areas(data.areas, data.areas_of(crossed))))
        if areas := marked_areas(data.areas, data.areas_of(failed)):
            text = (
                f"A fit did not converge while placing units of {counted(len(areas), 'area')}: {listing(areas)}. Try a "
                "larger Huber constant."
            )
            messages.append(warning("not_converged", text, areas))
        return messages


@dataclass(frozen=True)
class GlobalMQuantileEstimator(Estimator):
    options: FitOptions
    basis: Basis = covariates
    ridge: Floats | None = None

    def estimate(self, data: ModelData, runner: Runner) -> MQuantileRegression:
        lines = MQuantileLines.of(data, self.options, self.basis, self.ridge)
        orders = lines.place_units(lines.at(lines.grid, runner.step(0.0, 0.3)))
        return lines.global_regression(orders, lines.area_means(orders.q), runner.step(0.3, 1.0))
