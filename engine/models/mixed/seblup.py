"""The spatial EBLUP."""

from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.models.linear.estimator import Tuning
from engine.models.mixed.generalised.model import GeneralisedMixedModel
from engine.models.mixed.nested_error import NestedErrorEstimator
from engine.models.neighbours import neighbour_weights
from engine.models.options import FitOptions
from engine.models.protocol import Needs
from engine.parallel.runner import Runner


class Seblup(GeneralisedMixedModel):
    """y_ij = x_ij'beta + v_j + e_ij, with v = rho W v + u (Salvati, Tzavidis, Pratesi and Chambers 2009, eq. 3)."""

    name = "seblup"
    label = "Area effects shared by neighbours"
    acronym = "SEBLUP"
    summary = "Area effects that are correlated between neighbours, so unsampled areas borrow from those around them."
    needs = Needs(neighbours=True, two_sampled_areas=True)
    own_options = ("method", "contiguity", "rho")

    def choose_tuning(self, study: Study, data: ModelData, options: FitOptions, runner: Runner) -> Tuning:
        W, messages = neighbour_weights(study, options.contiguity)
        estimator = NestedErrorEstimator(
            reml=options.method == "reml", W=W, rho=options.rho, shortcuts=options.shortcuts != "off"
        )
        return Tuning(estimator, messages=messages)


MODEL = Seblup()
