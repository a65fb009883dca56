"""The nonparametric EBLUP."""

from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.models.linear.estimator import Tuning
from engine.models.linear.spline_choice import SplineModel, chosen_spline
from engine.models.mixed.generalised.model import GeneralisedMixedModel
from engine.models.mixed.nested_error import NestedErrorEstimator
from engine.models.options import SPLINE_OPTIONS, FitOptions
from engine.parallel.runner import Runner


class Npeblup(GeneralisedMixedModel, SplineModel):
    """y_ij = x_ij'beta + s_ij'gamma + u_j + e_ij, with the spline's coefficients gamma random (Opsomer et al. 2008)."""

    name = "npeblup"
    label = "Area effects with a smooth trend"
    acronym = "NPEBLUP"
    summary = "A smooth surface or curve beside the area effects."
    own_options = ("method", *SPLINE_OPTIONS)

    def choose_tuning(self, study: Study, data: ModelData, options: FitOptions, runner: Runner) -> Tuning:
        spline, parameters = chosen_spline(study, data, options)
        return Tuning(NestedErrorEstimator(reml=options.method == "reml", spline=spline), parameters)


MODEL = Npeblup()
