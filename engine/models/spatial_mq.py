"""The spatial M-quantile model: theta comes from a SAR mixed model of logit q (Salvati et al. 2008, eqs. 3.2, 3.3)."""

import numpy as np
from scipy.special import expit, logit

from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.models.estimation import Estimation, Options
from engine.models.mixed_family import bound_warnings
from engine.models.quantile_family import Setup
from engine.models.spatial_terms import neighbour_weights
from engine.numerics.mixed import fit_mixed
from engine.parallel.runner import Runner
from engine.smoothers.linear import MixedSmoother, plain
from engine.smoothers.sweep import sweep


def estimate(study: Study, data: ModelData, options: Options, runner: Runner) -> Estimation:
    W, warnings = neighbour_weights(study, options)
    setup, sample = Setup.of(study, data, options), data.sample
    lines = setup.lines(setup.grid, runner.step(0.0, 0.2))
    q, crossed = setup.orders(lines)
    model = fit_mixed(sample.X, logit(q), data.bounds, reml=options["method"] == "reml", W=W,
                      runner=runner.step(0.2, 0.7))  # fmt: skip
    level = data.frame_means(data.frame.X) @ model.beta + model.effects
    theta = np.clip(expit(level), setup.grid[0], setup.grid[-1])
    estimation = setup.finish(lines, q, crossed, theta, runner.step(0.7, 1.0))
    estimation.parameters |= {"rho": model.rho, "sigma2_u": model.sigma2_u, "sigma2_e": model.sigma2_e}
    estimation.warnings += warnings + bound_warnings(model.sigma2_u, model.rho)
    estimation.tuning["neighbours"] = W
    if "neighbours" not in options:
        logits = MixedSmoother(plain, sample.X, logit(q), data.bounds, model)
        borrowed = setup.theta(sweep(logits, data, sample, Runner(), mode="left_out").values)
        at = np.append(expit(borrowed), 0.5)
        beta = np.column_stack([np.interp(at, setup.grid, column) for column in lines.beta.T])
        estimation.left_out_shift = np.einsum("ua,ua->u", sample.X, beta[sample.area] - beta[-1])
    return estimation
