"""M-quantile geographically weighted regression (Salvati, Tzavidis, Pratesi and Chambers 2009)."""

from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats
from engine.models.estimation import Estimation, Options
from engine.models.quantile_family import Setup
from engine.models.spatial_terms import chosen_kernel
from engine.problem import Problem
from engine.runner import Runner
from engine.smoothers.local import LocalSmoother
from engine.smoothers.sweep import Mode
from engine.solvers import local_quantile
from engine.solvers.huber import Huber
from engine.solvers.sites import Sites, Solved
from engine.spatial.kernels import Kernel
from engine.study import Study


@dataclass(frozen=True)
class LocalLines(LocalSmoother):
    rule: Huber
    theta: Floats

    def solve(self, sites: Sites, mode: Mode, rows: int) -> Solved:
        orders = self.theta[sites.area] if mode == "fitted" else np.full(len(sites.area), 0.5)
        return local_quantile.fit_sites(self.units, self.kernel, self.rule, sites, orders, rows)


def smoother_at(setup: Setup, kernel: Kernel, theta: Floats, runner: Runner) -> LocalLines:
    return LocalLines(setup.units, kernel, setup.problem.bounds, setup.rule, theta)


def estimate(study: Study, problem: Problem, options: Options, runner: Runner) -> Estimation:
    kernel, warnings = chosen_kernel(problem, options, "location", runner.step(0.0, 0.4, "Choosing the bandwidth"))
    setup = Setup.of(study, problem, options)
    placing = runner.step(0.4, 1.0, "Finding each unit's quantile")
    q, crossed, failed = local_quantile.local_orders(setup.units, kernel, setup.rule, setup.grid, placing)
    theta, chosen = setup.theta(q), {"bandwidth": kernel.bandwidth}
    estimation = Estimation(smoother_at(setup, kernel, theta, runner), dict(chosen), warnings, chosen)
    return setup.report(estimation, q, theta, crossed, failed)
