"""Ranking the leading models on all the indicators that were asked for.

A model can give good means and poor medians, most of all on the wrong scale. No held-out unit shows an area's median,
so the leaders are fitted, and each indicator is judged by its corrected error. That includes the model's discrepancy
from the sample. A large study's leaders are fitted to the part of the map on which their means were compared.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from engine.data.study import Study
from engine.errors import InputError
from engine.indicators.names import distributional
from engine.models.registry import MODELS
from engine.models.requirements import with_poverty_line
from engine.parallel.runner import Runner
from engine.results.fitting import fit_model
from engine.selection.comparison import ModelComparison, ModelScore

_LEADERS = 3
_WITHIN = 1.2
"""Times the best score for means."""


def _contenders(comparison: ModelComparison) -> list[ModelScore]:
    """Return the leaders on both their scales, any model that finds its own scale, and the survey's own figures."""
    scored = [each for each in comparison.ranked() if each.is_scored]
    leaders = [each for each in scored[:_LEADERS] if each.score <= _WITHIN * scored[0].score]
    offers = {each.model: MODELS[each.model].offers for each in scored}
    leaders += [each for each in scored if offers[each.model].own_scale or not offers[each.model].borrowed_strength]
    distinct = list({each.model: each for each in leaders}.values())
    return distinct + [each.on_other_scale for each in distinct if each.on_other_scale is not None]


def _errors(study: Study, score: ModelScore, given: Mapping[str, Any], names: list[str], runner: Runner) -> list[float]:
    """Return the score for means, and each indicator's mean RMSE. An area that has none counts as the worst."""
    options = score.options(given) | {"mse": "corrected", "benchmark": None, "benchmark_values": None}
    try:
        table = fit_model(runner, study, MODELS[score.model], options).estimates
    except InputError:
        return [np.inf] * (1 + len(names))
    errors = table[[f"{name}_rmse" for name in names]]
    return [score.score, *errors.fillna(errors.max()).mean().fillna(np.inf)]


def with_indicator_scores(comparison: ModelComparison, given: Mapping[str, Any], runner: Runner) -> ModelComparison:
    """A contender's score is the geometric mean, over the indicators, of its error over the least one."""
    names = distributional(comparison.common.indicators)
    contenders = _contenders(comparison) if names else []
    if len(contenders) < 2:
        return comparison
    part = comparison.sample.study
    given = {**given, "threshold": with_poverty_line(comparison.study, comparison.common)[0].threshold}
    share = 1 / len(contenders)
    steps = (runner.step(done * share, (done + 1) * share) for done in range(len(contenders)))
    errors = np.array([_errors(part, each, given, names, step) for each, step in zip(contenders, steps, strict=True)])
    errors = np.clip(errors, 1e-100, 1e100)
    ratios = np.exp(np.log(errors / errors.min(axis=0)).mean(axis=1))
    scores = dict(comparison.scores)
    for place in np.argsort(-ratios, kind="stable"):  # of a model's two scales, the better comes last and stays
        scores[contenders[place].model] = replace(contenders[place], indicator_score=float(ratios[place]))
    return replace(comparison, scores=scores)
