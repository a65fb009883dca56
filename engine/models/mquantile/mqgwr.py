"""M-quantile geographically weighted regression."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from engine.arrays import Floats, Ints
from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.messages import shortcut
from engine.models.informative_weights import weighted_as_fitted
from engine.models.linear.estimator import Estimator
from engine.models.linear.local_model import LocalModel, surface_kernel
from engine.models.linear.local_smoother import LocalSmoother
from engine.models.linear.model import TunedRegression
from engine.models.linear.prediction import Mode
from engine.models.mquantile import mq
from engine.models.mquantile.fitted import M_QUANTILE_OPTIONS, MQuantileModel
from engine.models.mquantile.lines import MQuantileLines, MQuantileRegression, UnitOrders
from engine.models.options import KERNEL_OPTIONS, FitOptions
from engine.models.protocol import Needs, Offers, SurfaceRequest
from engine.numerics import local_quantile
from engine.numerics.huber import HuberSettings
from engine.numerics.kernels import Kernel
from engine.numerics.local_orders import Placing, local_orders
from engine.numerics.neighbourhoods import SCALE_POOL, Neighbourhood, Neighbourhoods
from engine.numerics.quantile_lines import sandwich_covariance
from engine.numerics.sites import SCALE, SUPPORT, LocalFits, Sites
from engine.parallel.runner import Runner

LAST_STEP = 0.02
"""Robust scales: the Newton step that ends a fit, when shortcuts are taken. What remains after it is far less."""
_FINER = 0.1
"""The share of that for fits at sampled units, whose q and Huber weight can jump on a small error."""
_SANDWICH_EFFORT = 40.0
STEADY_RISE = 0.75
"""See ``Placing``."""
FINE_GRID_UP_TO = 1000
"""Sampled units. A larger sample is placed on a coarse grid while the model is compared with others."""
_COARSE_GRID = (0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)
_SHORT_FITS = shortcut(
    "short_fits",
    f"Short fits: each local fit ends on a step of under {LAST_STEP:.0%} of its robust scale, which is found "
    f"among at most {SCALE_POOL:,} units beyond the near ones. Set shortcuts to off to solve each exactly.",
)
_BISECTION = shortcut(
    "bisection",
    "Bisection: the grid of quantiles was scanned only where a line might come nearer to the unit's outcome, so the "
    "count of crossings is a lower limit. Set shortcuts to off to scan all of it for every unit.",
)


class Mqgwr(MQuantileModel, LocalModel):
    """At a location u, beta_q(u) solves sum_i K(u, u_i) psi_q(r_i / s) x_i = 0.

    This is eq. 11 of Salvati, Tzavidis, Pratesi and Chambers (2009). A unit of area j at u is predicted by
    x'beta_theta_j(u), where theta_j is the mean of the orders that the area's units have at their own locations.
    """

    name = "mqgwr"
    label = "Outlier-resistant with local slopes"
    acronym = "MQGWR"
    summary = "A robust regression whose intercept and slopes vary over space."
    needs = Needs(coordinates=True)
    offers = Offers(local_coefficients=True, quantile_orders=True)
    own_options = (*M_QUANTILE_OPTIONS, *KERNEL_OPTIONS, "scale")
    leave_out = "location"
    global_form = mq.MODEL

    def estimator(self, kernel: Kernel, options: FitOptions) -> MqgwrEstimator:
        return MqgwrEstimator(kernel, options)

    def tune(self, study: Study, data: ModelData, options: FitOptions, runner: Runner) -> TunedRegression:
        if len(data.y) <= FINE_GRID_UP_TO or options.shortcuts == "off" or options.grid is not None:
            return super().tune(study, data, options, runner)
        tuned = super().tune(study, data, replace(options, grid=_COARSE_GRID), runner)
        coarse = shortcut("coarse_grid", f"compared on a grid of {len(_COARSE_GRID)} quantiles.")
        return replace(tuned, shortcuts=[*tuned.shortcuts, coarse])

    def surface(self, request: SurfaceRequest, runner: Runner) -> MqgwrCoefficients:
        lines = MQuantileLines.of(weighted_as_fitted(request.data, request.parameters), request.options)
        smoother = LocalLines.of(lines, surface_kernel(request), np.array([request.q]))
        return MqgwrCoefficients(smoother, request.data)


@dataclass(frozen=True)
class LocalLines(LocalSmoother):
    rule: HuberSettings
    theta: Floats

    effort = 6.0

    @classmethod
    def of(cls, lines: MQuantileLines, kernel: Kernel, theta: Floats) -> LocalLines:
        """With a truncated kernel, fits also end early, unless their scale is a weighted median, which can jump."""
        ends_early = kernel.cutoff and not lines.rule.kernel_scale
        rule = lines.rule._replace(tolerance=_FINER * LAST_STEP if ends_early else 0.0)
        around = Neighbourhoods.of(lines.sample, kernel, with_scale=True)
        return cls(around, lines.data.bounds, rule, theta)

    def solve(self, sites: Sites, mode: Mode, rows: int) -> LocalFits:
        rule = self.rule
        if rule.tolerance and (sites.own < 0).all() and not rule.restricted:
            rule = rule._replace(tolerance=LAST_STEP, rough_scale=True)

        def solve_near(part: Neighbourhood, sites: Sites, rows: int) -> LocalFits:
            orders = self.theta[sites.area] if mode == "fitted" else np.full(len(sites.area), 0.5)
            return local_quantile.fit_sites(part.units, self.kernel, rule, sites, orders, rows)

        return self.around.fit_sites(solve_near, sites, rows, self.effort)

    def place_units(self, grid: Floats, runner: Runner, *, scan: bool) -> UnitOrders:
        placing = Placing(grid, STEADY_RISE if self.kernel.cutoff else 0.0)
        return UnitOrders(*local_orders(self.around, self.rule, placing, runner, scan=scan))


@dataclass(frozen=True)
class MqgwrEstimator(Estimator):
    kernel: Kernel
    options: FitOptions

    def estimate(self, data: ModelData, runner: Runner) -> MQuantileRegression:
        lines = MQuantileLines.of(data, self.options)
        smoother = LocalLines.of(lines, self.kernel, np.full(data.m, 0.5))
        scan = self.options.shortcuts == "off"
        may_repeat = not scan and not self.kernel.cutoff
        runner = runner.step(0.0, 1.0, "Finding each unit's quantile")
        orders = smoother.place_units(lines.grid, runner.step(0.0, 0.5 if may_repeat else 1.0), scan=scan)
        if may_repeat and orders.crossed.any():
            # Where some lines are seen to cross, bisection misses more, and their units' q may lie elsewhere.
            orders = smoother.place_units(lines.grid, runner.step(0.5, 1.0), scan=True)
        theta = lines.area_means(orders.q)
        regression = lines.regression(replace(smoother, theta=theta), orders, theta)
        if self.kernel.cutoff:
            return replace(regression, messages=[*regression.messages, _SHORT_FITS, _BISECTION])
        return regression


@dataclass(frozen=True)
class MqgwrCoefficients:
    """The variances are sandwich estimates, with the kernel's weights."""

    smoother: LocalLines
    data: ModelData

    def at(self, coords: Floats) -> tuple[Floats, Floats, Floats]:
        smoother = self.smoother
        data = self.data
        p = data.sample.X.shape[1]
        unwhitening = data.unwhitening
        solved = smoother.solve_at(coords)
        covariances = np.empty((len(coords), p, p))

        def work(chosen: Ints, K: Floats, part: Neighbourhood) -> None:
            near = part.members
            X = data.sample.X[near]
            residuals = data.y[near] - solved.beta[chosen] @ X.T
            limits = smoother.rule.c * solved.statistics[chosen][:, [SCALE]]
            cluster = data.segments.cluster_of_unit[near] if data.has_clusters else None
            K = K[:, : len(near)]
            covariances[chosen] = sandwich_covariance(X, K, residuals, smoother.theta[0], limits, np.zeros(p), cluster)

        smoother.around.visit_with_weights(coords, work, _SANDWICH_EFFORT)
        variances = np.einsum("ab,sac,cb->sb", unwhitening, covariances, unwhitening)
        return solved.beta @ unwhitening, variances, solved.statistics[:, SUPPORT]


MODEL = Mqgwr()
