"""M-quantile geographically weighted regression (Salvati, Tzavidis, Pratesi and Chambers 2009)."""

from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats
from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.models.estimation import Estimation, Options
from engine.models.quantile_family import Setup
from engine.models.spatial_terms import chosen_kernel
from engine.numerics import local_quantile
from engine.numerics.huber import Huber
from engine.numerics.kernels import Kernel
from engine.numerics.sites import Sites, Solved
from engine.parallel.runner import Runner
from engine.smoothers.local import LocalSmoother
from engine.smoothers.sweep import Mode

_SCAN_UP_TO = 3000
"""Sampled units."""


@dataclass(frozen=True)
class LocalLines(LocalSmoother):
    rule: Huber
    theta: Floats

    def solve(self, sites: Sites, mode: Mode, rows: int) -> Solved:
        orders = self.theta[sites.area] if mode == "fitted" else np.full(len(sites.area), 0.5)
        return local_quantile.fit_sites(self.units, self.kernel, self.rule, sites, orders, rows)


def smoother_at(setup: Setup, kernel: Kernel, theta: Floats, runner: Runner) -> LocalLines:
    return LocalLines(setup.units, kernel, setup.data.bounds, setup.rule, theta)


def estimate(study: Study, data: ModelData, options: Options, runner: Runner) -> Estimation:
    kernel, warnings = chosen_kernel(data, options, "location", runner.step(0.0, 0.4, "Choosing the bandwidth"))
    setup = Setup.of(study, data, options)
    placing = runner.step(0.4, 1.0, "Finding each unit's quantile")
    arguments, scan = (setup.units, kernel, setup.rule, setup.grid), options["shortcuts"] == "off"
    q, crossed, failed = local_quantile.local_orders(*arguments, placing.step(0.0, 0.5), scan=scan)
    if crossed.any() and not scan and len(q) <= _SCAN_UP_TO:
        # Where some lines are seen to cross, bisection misses more, and their units' q may lie elsewhere on the grid.
        scan = True
        q, crossed, failed = local_quantile.local_orders(*arguments, placing.step(0.5, 1.0), scan=scan)
    theta, chosen = setup.theta(q), {"bandwidth": kernel.bandwidth}
    estimation = Estimation(smoother_at(setup, kernel, theta, runner), dict(chosen), warnings, chosen)
    if crossed.any() and not scan:
        estimation.shortcuts.append(
            "Bisection: the grid of quantiles was scanned only for a few units and those whose fits were seen to "
            "cross, so the count of crossings is a lower limit. Set shortcuts to off to scan it for every unit."
        )
    return setup.report(estimation, q, theta, crossed, failed)
