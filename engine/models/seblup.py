"""SEBLUP: area effects that follow a simultaneous autoregression on the neighbours (Salvati et al. 2009, eq. 3)."""

from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.models.estimation import Estimation, Options
from engine.models.mixed_family import estimate_mixed
from engine.models.spatial_terms import neighbour_weights
from engine.parallel.runner import Runner


def estimate(study: Study, data: ModelData, options: Options, runner: Runner) -> Estimation:
    W, warnings = neighbour_weights(study, options)
    estimation, model = estimate_mixed(data, options, runner, W=W)
    estimation.parameters["rho"] = model.rho
    estimation.warnings += warnings
    estimation.tuning["neighbours"] = W
    return estimation
