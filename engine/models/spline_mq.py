"""The M-quantile model with a penalised spline (Pratesi 2008). The median's lambda serves every q."""

from dataclasses import replace

import numpy as np

from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.models.estimation import Estimation, Options
from engine.models.quantile_family import Setup
from engine.models.spline_terms import FLAT, describe, spline_for
from engine.numerics.huber import huber_weights
from engine.numerics.splines import gcv_penalty
from engine.parallel.runner import Runner

_ROUNDS = 4
"""Of choosing lambda and renewing the Huber weights. More move it by far less than its own sampling error."""


def estimate(study: Study, data: ModelData, options: Options, runner: Runner) -> Estimation:
    spline, y = spline_for(study, data, options), data.y
    design = spline(data.sample)
    curved = (np.arange(design.shape[1]) >= design.shape[1] - spline.penalised).astype(float)
    penalty, chosen, bound = options["penalty"], {}, ""
    if penalty is None:
        penalty = gcv_penalty(design, y, np.ones(len(y)), spline.penalised)[0]
        setup = Setup.of(study, data, options, spline, penalty * curved)
        for _ in range(_ROUNDS):
            trial = replace(setup, rule=setup.rule._replace(ridge=penalty * curved, restricted=False))
            median = trial.lines(np.array([0.5]), runner.step(0.0, 0.0))
            weights = huber_weights(y - design @ median.beta[0], 0.5, setup.rule.c * median.scale[0])
            penalty, chosen["spline_df"], bound = gcv_penalty(design, y, weights, spline.penalised)
    estimation = Setup.of(study, data, options, spline, penalty * curved).estimate(runner)
    estimation.parameters |= describe(study, options, spline) | {"penalty": penalty, **chosen}
    estimation.tuning |= {"built_spline": spline, "penalty": penalty}
    if bound:
        meaning = FLAT if bound == "upper" else "The spline is as rough as its knots allow: try more knots."
        estimation.warnings.append(f"The spline's penalty ended on its {bound} bound. {meaning}")
    return estimation
