"""The M-quantile model with a penalised spline."""

from dataclasses import replace

import numpy as np

from engine.arrays import Floats
from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.messages import warning
from engine.models.linear.estimator import Tuning
from engine.models.linear.spline_choice import NO_CURVATURE, SplineModel, chosen_spline
from engine.models.mquantile.fitted import M_QUANTILE_OPTIONS, MQuantileModel
from engine.models.mquantile.lines import GlobalMQuantileEstimator, MQuantileLines
from engine.models.options import SPLINE_OPTIONS, FitOptions
from engine.numerics.huber import huber_weights
from engine.numerics.splines import Spline, cross_validated_penalty, gcv_penalty
from engine.parallel.runner import Runner

_ROUNDS = 4
"""Of choosing lambda and renewing the Huber weights. More move it by far less than its own sampling error."""
_CLUSTER_FOLDS = 10
_AT_BOUND = {"upper": NO_CURVATURE, "lower": "The spline is as rough as its knots allow: try more knots."}


class SplineMq(MQuantileModel, SplineModel):
    """Each line solves (C'WC + lambda G) b = C'Wy, with C the covariates and the spline's basis (Pratesi 2008, eq. 2).

    W holds the Huber weights, and G picks the spline's coefficients. The median's lambda serves every q.
    """

    name = "spline-mq"
    label = "Outlier-resistant with a smooth trend"
    acronym = "Spline MQ"
    summary = "A robust regression with a smooth surface or curve."
    own_options = (*M_QUANTILE_OPTIONS, *SPLINE_OPTIONS, "penalty")

    def choose_tuning(self, study: Study, data: ModelData, options: FitOptions, runner: Runner) -> Tuning:
        spline, parameters = chosen_spline(study, data, options)
        messages = []
        if options.penalty is None:
            parameters["penalty"], parameters["spline_df"], bound = _chosen_penalty(data, options, spline, runner)
            if bound:
                text = f"The spline's penalty ended on its {bound} bound. {_AT_BOUND[bound]}"
                messages.append(warning(f"penalty_at_{bound}_bound", text))
        else:
            parameters["penalty"] = options.penalty
        ridge = parameters["penalty"] * _is_penalised(data, spline)
        return Tuning(GlobalMQuantileEstimator(options, spline, ridge), parameters, messages)


def _is_penalised(data: ModelData, spline: Spline) -> Floats:
    """Return the diagonal of G."""
    columns = spline(data.sample[:1]).shape[1]
    return (np.arange(columns) >= columns - spline.penalised).astype(float)


def _chosen_penalty(data: ModelData, options: FitOptions, spline: Spline, runner: Runner) -> tuple[float, float, str]:
    """Return lambda, the spline's degrees of freedom and any bound, by cross-validation at the median's weights."""
    penalised = _is_penalised(data, spline)
    design = spline(data.sample)
    case_weights = np.ones(len(data.y)) if data.regression_weights is None else data.regression_weights

    def best(weights: Floats) -> tuple[float, float, str]:
        if not data.has_clusters or data.segments.cluster_count < 3:
            return gcv_penalty(design, data.y, weights, spline.penalised)
        folds = data.segments.cluster_of_unit % _CLUSTER_FOLDS
        return cross_validated_penalty(design, data.y, weights, spline.penalised, folds)

    chosen = best(case_weights)
    lines = MQuantileLines.of(data, options, spline, chosen[0] * penalised)
    for _ in range(_ROUNDS):
        rule = lines.rule._replace(ridge=chosen[0] * penalised, restricted=False)
        median = replace(lines, rule=rule).at(np.array([0.5]), runner.step(0.0, 0.0))
        weights = huber_weights(data.y - design @ median.beta[0], 0.5, rule.c * median.scale[0])
        chosen = best(case_weights * weights)
    return chosen


MODEL = SplineMq()
