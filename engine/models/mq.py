"""The linear M-quantile model (Chambers and Tzavidis 2006)."""

from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.models.estimation import Estimation, Options
from engine.models.quantile_family import Setup
from engine.parallel.runner import Runner


def estimate(study: Study, data: ModelData, options: Options, runner: Runner) -> Estimation:
    return Setup.of(study, data, options).estimate(runner)
