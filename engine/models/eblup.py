"""EBLUP: a random intercept for each area (Battese, Harter and Fuller 1988)."""

from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.models.estimation import Estimation, Options
from engine.models.mixed_family import estimate_mixed
from engine.parallel.runner import Runner


def estimate(study: Study, data: ModelData, options: Options, runner: Runner) -> Estimation:
    return estimate_mixed(data, options, runner)[0]
