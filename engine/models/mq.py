"""The linear M-quantile model (Chambers and Tzavidis 2006)."""

from engine.models.estimation import Estimation, Options
from engine.models.quantile_family import Setup
from engine.problem import Problem
from engine.runner import Runner
from engine.study import Study


def estimate(study: Study, problem: Problem, options: Options, runner: Runner) -> Estimation:
    return Setup.of(study, problem, options).estimate(runner)
