"""The empirical best linear unbiased predictor."""

from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.models.linear.estimator import Tuning
from engine.models.mixed.generalised.model import GeneralisedMixedModel
from engine.models.mixed.nested_error import NestedErrorEstimator
from engine.models.options import FitOptions
from engine.parallel.runner import Runner


class Eblup(GeneralisedMixedModel):
    """y_ij = x_ij'beta + u_j + e_ij (Battese, Harter and Fuller 1988).

    An unsampled unit is predicted by x'beta + gamma_j (the area's mean residual), where
    gamma_j = sigma2_u / (sigma2_u + sigma2_e / n_j).
    """

    name = "eblup"
    label = "Area effects"
    acronym = "EBLUP"
    summary = "One regression for the whole region, and a random effect for each area."
    own_options = ("method",)

    def choose_tuning(self, study: Study, data: ModelData, options: FitOptions, runner: Runner) -> Tuning:
        return Tuning(NestedErrorEstimator(reml=options.method == "reml"))


MODEL = Eblup()
