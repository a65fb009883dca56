"""What the M-quantile models share: the Huber rule, units' orders, and each area's theta."""

from dataclasses import dataclass

import numpy as np

from engine.arrays import Flags, Floats
from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.errors import counted, listing
from engine.models.estimation import Estimation, Options
from engine.numerics.huber import Huber
from engine.numerics.kernels import PackedSample
from engine.numerics.quantile_lines import GRID, Lines, fit_lines, floored_rule, sandwich, unit_orders
from engine.parallel.runner import Runner
from engine.smoothers.linear import Basis, plain
from engine.smoothers.quantile import MEDIAN, QuantileSmoother


@dataclass(frozen=True)
class Setup:
    study: Study
    data: ModelData
    basis: Basis
    design: Floats
    units: PackedSample
    rule: Huber
    grid: Floats
    tied: bool

    @classmethod
    def of(
        cls, study: Study, data: ModelData, options: Options, basis: Basis = plain, ridge: Floats | None = None
    ) -> "Setup":
        design = basis(data.sample)
        units = PackedSample.pack(design, data.y, data.sample.coords)
        ridge = np.zeros(design.shape[1]) if ridge is None else ridge
        rule = Huber(float(options["huber"]), 0.0, ridge, options.get("scale") == "kernel", options["crossing"] == "he")
        rule, tied = floored_rule(units, rule)
        grid = GRID if options["grid"] is None else np.array(options["grid"], float)
        return cls(study, data, basis, design, units, rule, grid, tied)

    def lines(self, orders: Floats, runner: Runner) -> Lines:
        return fit_lines(self.units, self.rule._replace(kernel_scale=False), orders, runner)

    def orders(self, lines: Lines) -> tuple[Floats, Flags]:
        return unit_orders(self.data.y, self.design @ lines.beta.T, self.grid)

    def theta(self, q: Floats) -> Floats:
        """The mean q of each area's units; 0.5 where there are none."""
        counts = self.data.sample_sizes
        return np.where(counts > 0, self.data.area_sums(q) / np.maximum(counts, 1), 0.5)

    def smoother(self, theta: Floats, runner: Runner) -> QuantileSmoother:
        lines = self.lines(np.append(theta, 0.5), runner)
        return QuantileSmoother(self.basis, self.design, self.data.y, self.data.bounds, self.units, self.rule, lines)

    def coefficients(self, lines: Lines) -> tuple[Floats, Floats]:
        """Of the last of these lines, which is the median."""
        beta, p = lines.beta[MEDIAN], self.data.sample.X.shape[1]
        r = (self.data.y - self.design @ beta)[None]
        covariance = sandwich(self.design, np.ones_like(r), r, 0.5, self.rule.c * lines.scale[MEDIAN], self.rule.ridge)
        return beta[:p], covariance[0, :p, :p]

    def report(self, estimation: Estimation, q: Floats, theta: Floats, crossed: Flags, failed: Flags) -> Estimation:
        """Add the orders and their warnings. ``failed`` marks sampled units whose q rests on an unconverged fit."""
        estimation.theta, estimation.unit_q = theta, q
        estimation.parameters |= {"crossings": int(crossed.sum()), "converged": not failed.any()}
        if self.tied:
            estimation.warnings.append(
                "Most residuals are tied, as with an outcome that is mostly zeros, so the robust scale is 0. The mean "
                "absolute residual stands in for it in all areas. Figures for unsampled areas lean towards the tied "
                "value: compare with eblup.")  # fmt: skip
        if crossed.any():
            estimation.warnings.append(
                f"Quantile lines cross at {counted(int(crossed.sum()), 'sampled unit')}, whose q is then taken "
                "between the nearest lines. The crossing option 'he' prevents this.")  # fmt: skip
        if failed.any():
            areas = [self.study.areas[j] for j in np.unique(self.data.sample.area[failed])]
            estimation.warnings.append(f"A fit did not converge while placing units of {counted(len(areas), 'area')}: "
                                       f"{listing(areas)}. Try a larger Huber constant.")  # fmt: skip
        return estimation

    def finish(self, grid_lines: Lines, q: Floats, crossed: Flags, theta: Floats, runner: Runner) -> Estimation:
        """A global model, once theta is known."""
        smoother = self.smoother(theta, runner)
        lines = smoother.lines
        failed = ~lines.converged[self.data.sample.area] | (not (grid_lines.converged.all() and lines.converged[-1]))
        estimation = Estimation(smoother, {"scale": float(lines.scale[MEDIAN])}, coefficients=self.coefficients(lines))
        return self.report(estimation, q, theta, crossed, failed)

    def estimate(self, runner: Runner) -> Estimation:
        lines = self.lines(self.grid, runner.step(0.0, 0.3))
        q, crossed = self.orders(lines)
        return self.finish(lines, q, crossed, self.theta(q), runner.step(0.3, 1.0))
