"""The likelihood over the power of the Box-Cox scale (Box and Cox 1964)."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import chdtri

from engine.cancelling import stop_if_cancelled
from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.diagnostics.checks import LEVEL, ChecksBuilder
from engine.models.scale_choice import POWERS, ScaleLikelihood

INTERVAL_DROP = float(chdtri(1, LEVEL) / 2)
"""The 95% interval holds the powers whose log-likelihood is within this of the greatest."""
_POINTS = 13


def check_scale(checks: ChecksBuilder, study: Study, data: ModelData) -> None:
    """Find the best power and its likelihood interval. A formula that takes the logarithm has chosen its scale."""
    from scipy.optimize import brentq  # slow to import

    if study.log_outcome or len(np.unique(data.y)) < 3:
        return
    likelihood = ScaleLikelihood(data, data.y)
    best = likelihood.box_cox.parameters["lambda"]
    greatest = likelihood.at_power(best)

    @cache
    def drop(power: float) -> float:
        stop_if_cancelled()
        return greatest - likelihood.at_power(power)

    def limit(bound: float) -> float:
        """The root of the drop is nearly a line in the power, so the search takes few steps."""
        if drop(bound) <= INTERVAL_DROP:
            return bound
        return float(brentq(lambda power: max(drop(power), 0.0) ** 0.5 - INTERVAL_DROP**0.5, best, bound, xtol=1e-6))

    lower, upper = limit(POWERS[0]), limit(POWERS[-1])
    powers = np.unique([*np.linspace(POWERS[0], POWERS[-1], _POINTS), lower, best, upper])
    checks.tables["scale"] = pd.DataFrame({"power": powers, "loglik": [-drop(power) for power in powers]})
    checks.results["scale"] = {
        "power": float(best),
        "lower": lower,
        "upper": upper,
        "shift": likelihood.least_shift,
        "gain": drop(1.0),
    }
