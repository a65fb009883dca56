"""Whether the survey weights tell of the outcome, and so whether a regression should use them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import stdtr

from engine.arrays import Floats
from engine.data.model_data import ModelData
from engine.messages import Message, note, warning
from engine.models.options import FitOptions
from engine.numerics.mixed import fit_mixed
from engine.numerics.twofold import fit_twofold
from engine.numerics.weighted_mixed import solve_weighted

LEVEL = 0.05
_FEWEST_GROUPS = 20
"""From this many sampled areas, the test's error is taken between areas."""


@dataclass(frozen=True)
class WeightTest:
    statistic: float
    df: int
    p: float

    @property
    def is_informative(self) -> bool:
        return self.p < LEVEL


def weight_test(data: ModelData) -> WeightTest | None:
    """Test the log weight as a further covariate of the mixed model (DuMouchel and Duncan 1983).

    Only its variation within areas counts, since the area effects allow for the rest. Its error is a sandwich estimate,
    so that unequal spread is not taken for information. There is no test where the weights are equal within areas, or
    follow from the covariates.
    """
    if data.survey_weights is None:
        return None
    X = data.sample.X
    log_weights = _within_areas(data, np.log(data.survey_weights))
    covariates = _within_areas(data, X[:, 1:])
    news = log_weights - covariates @ np.linalg.lstsq(covariates, log_weights)[0]
    if news.std() < 1e-6 or len(data.y) < X.shape[1] + 4:
        return None
    design = np.column_stack([X, news / news.std()])
    if data.has_clusters:
        variances = fit_twofold(design, data.y, data.segments)
    else:
        variances = fit_mixed(design, data.y, data.bounds).variances
    beta_weights = solve_weighted(design, data.segments, None, variances, 0, None).beta_weights
    centred = data.y - data.y.mean()
    scores = _independent_totals(data, beta_weights[-1] * (centred - design @ (beta_weights @ centred)))
    df = len(scores) - 1
    error = np.sqrt(scores @ scores * len(scores) / max(df, 1))
    if df < 1 or not error > 0:
        return None
    statistic = float(beta_weights[-1] @ centred / error)
    return WeightTest(statistic, df, float(2 * stdtr(df, -abs(statistic))))


def _within_areas(data: ModelData, values: Floats) -> Floats:
    means = (data.area_sums(values).T / np.maximum(data.sample_sizes, 1)).T
    return values - means[data.sample.area]


def _independent_totals(data: ModelData, values: Floats) -> Floats:
    if np.count_nonzero(data.is_sampled) >= _FEWEST_GROUPS:
        return data.area_sums(values)[data.is_sampled]
    return data.segments.cluster_totals(values)


def with_regression_weights(data: ModelData, options: FitOptions) -> tuple[ModelData, list[Message]]:
    """Return the data with the weights that its regression is to use, and a message that says what was done.

    ``auto`` uses informative weights when the study declares its design, and otherwise only advises them.
    """
    if data.survey_weights is None:
        return data, []
    test = weight_test(data)
    is_informative = test is not None and test.is_informative
    finding = _finding(test)
    automatic = is_informative and data.design.is_complex
    if {"on": True, "off": False, "auto": automatic}[options.regression_weights]:
        message = note("weights_in_regression", f"{finding} They enter the regression.")
        return weighted_as_fitted(data, {"weighted": True}), [message]
    use = "The regression ignores them."
    if options.predictor != "plugin":
        use = "They enter each area's bias adjustment, but the regression ignores them."
    if is_informative:
        text = f"{finding} {use} Figures may be biased: set regression_weights to on."
        return data, [warning("informative_weights_ignored", text)]
    return data, [note("weights_not_in_regression", f"{finding} {use}")]


def weighted_as_fitted(data: ModelData, parameters: Mapping[str, Any]) -> ModelData:
    """Return the data with its weights in the regression, if a fit's parameters say so."""
    if data.survey_weights is None or not parameters.get("weighted"):
        return data
    return replace(data, regression_weights=data.survey_weights / data.survey_weights.mean())


def _finding(test: WeightTest | None) -> str:
    if test is None:
        return "The survey weights are equal within areas, follow from the covariates, or are too few to test."
    p = "p < 0.001" if test.p < 0.001 else f"p = {test.p:.2g}"
    if test.is_informative:
        return f"The survey weights tell of the outcome beyond the covariates and the area ({p})."
    return f"The survey weights show no bearing on the outcome beyond the covariates and the area ({p})."
