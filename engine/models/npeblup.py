"""NPEBLUP: a penalised spline as a second random effect, beside the area's (Opsomer et al. 2008)."""

from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.models.estimation import Estimation, Options
from engine.models.mixed_family import estimate_mixed
from engine.models.spline_terms import FLAT, describe, spline_for
from engine.parallel.runner import Runner


def estimate(study: Study, data: ModelData, options: Options, runner: Runner) -> Estimation:
    spline = spline_for(study, data, options)
    estimation, model = estimate_mixed(data, options, runner, spline=spline)
    estimation.parameters |= describe(study, options, spline) | {"sigma2_spline": model.spline_ratio * model.sigma2_e}
    estimation.tuning["built_spline"] = spline
    if model.spline_ratio == 0:
        estimation.warnings.append(f"The spline's variance is estimated at its bound, 0. {FLAT}")
    return estimation
