"""The linear M-quantile model."""

from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.models.linear.estimator import Tuning
from engine.models.mquantile.fitted import M_QUANTILE_OPTIONS, MQuantileModel
from engine.models.mquantile.lines import GlobalMQuantileEstimator
from engine.models.options import FitOptions
from engine.parallel.runner import Runner


class Mq(MQuantileModel):
    """A unit of area j is predicted by x'beta(theta_j) (Chambers and Tzavidis 2006).

    A sampled unit's q is the order of the line that passes through it, and theta_j is the mean q of the area's units.
    """

    name = "mq"
    label = "Outlier-resistant"
    acronym = "MQ"
    summary = "One robust regression, read at each area's own quantile."
    own_options = M_QUANTILE_OPTIONS

    def choose_tuning(self, study: Study, data: ModelData, options: FitOptions, runner: Runner) -> Tuning:
        return Tuning(GlobalMQuantileEstimator(options))


MODEL = Mq()
