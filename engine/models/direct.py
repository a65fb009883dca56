"""The direct estimator: the adjusted predictor of a model that predicts zero, so that each residual is its y."""

from dataclasses import dataclass

import numpy as np

from engine.models.estimation import Estimation, Options
from engine.problem import Problem
from engine.runner import Runner
from engine.smoothers.sweep import Block, Sweep
from engine.solvers.sites import SUPPORT
from engine.study import Study


@dataclass(frozen=True)
class Nothing:
    n: int

    def predict(self, block: Block) -> Sweep:
        areas, bounds = block.groups()
        out = Sweep.of(block, len(areas), self.n)
        out.leverage[:], out.facts[:, SUPPORT] = 1.0, np.add.reduceat(block.shares, bounds[:-1])
        return out


def estimate(study: Study, problem: Problem, options: Options, runner: Runner) -> Estimation:
    return Estimation(Nothing(len(problem.y)))
