"""EBLUP: a random intercept for each area (Battese, Harter and Fuller 1988)."""

from engine.models.estimation import Estimation, Options
from engine.models.mixed_family import estimate_mixed
from engine.problem import Problem
from engine.runner import Runner
from engine.study import Study


def estimate(study: Study, problem: Problem, options: Options, runner: Runner) -> Estimation:
    return estimate_mixed(problem, options, runner)[0]
