"""The direct estimator: the adjusted predictor of a model that predicts zero, so that each residual is its y."""

from dataclasses import dataclass

import numpy as np

from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.models.estimation import Estimation, Options
from engine.numerics.sites import SUPPORT
from engine.parallel.runner import Runner
from engine.smoothers.sweep import Block, Sweep


@dataclass(frozen=True)
class Nothing:
    n: int

    def predict(self, block: Block) -> Sweep:
        areas, bounds = block.groups()
        out = Sweep.of(block, len(areas), self.n)
        out.leverage[:], out.facts[:, SUPPORT] = 1.0, np.add.reduceat(block.shares, bounds[:-1])
        return out


def estimate(study: Study, data: ModelData, options: Options, runner: Runner) -> Estimation:
    return Estimation(Nothing(len(data.y)))
