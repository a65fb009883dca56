"""Fitting what the user named: a model, or with ``auto`` the one that cross-validation ranks first."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from engine.data.study import Study
from engine.errors import InputError
from engine.models.protocol import Model
from engine.models.registry import MODELS
from engine.models.requirements import check_memory, check_suits, checked_options, option_values
from engine.parallel.runner import Runner
from engine.results.fit import Fit
from engine.results.fitting import fit_model
from engine.selection.choices import AUTO, model_choice
from engine.selection.scale_check import about_harm


def fit_choice(runner: Runner, study: Study, name: str, given: Mapping[str, Any]) -> Fit:
    choice = model_choice(name)
    if not isinstance(choice, Model):
        return _fit_best(runner, study, given)
    options = checked_options(choice, given)
    if options.transform != "auto":
        return fit_model(runner, study, choice, given)
    from engine.selection.comparison import ModelComparison  # scipy is slow to import

    check_suits(study, choice, options)
    comparison = ModelComparison.of(study, [name], given, runner.step(0.0, 0.6, "Checking the scale"))
    return _fit_scored(runner.step(0.6, 1.0), study, choice, given, comparison.scores[name].scale_harm)


def _fit_scored(runner: Runner, study: Study, model: Model, given: Mapping[str, Any], scale_harm: float | None) -> Fit:
    """Fit a model on the scale that its cross-validation left it."""
    if scale_harm is None:
        return fit_model(runner, study, model, given)
    plain = fit_model(runner, study, model, {**given, "transform": "none"})
    return replace(plain, messages=(*plain.messages, about_harm(scale_harm)))


def _fit_best(runner: Runner, study: Study, given: Mapping[str, Any]) -> Fit:
    from engine.selection.comparison import ModelComparison  # scipy is slow to import

    options = checked_options(AUTO, given)
    check_suits(study, AUTO, options)
    check_memory(study, AUTO, options)
    values = option_values(AUTO, options)
    names = AUTO.candidates(study, options)
    comparison = ModelComparison.of(study, names, values, runner.step(0.0, 0.8, "Comparing the models"))
    first = comparison.ranked()[0]
    if not first.is_scored:
        raise InputError(f"No model could be cross-validated ({first.note}). Name a model yourself.")
    model = MODELS[first.model]
    taken = {name: value for name, value in values.items() if name in model.options}
    best = _fit_scored(runner.step(0.8, 1.0), study, model, taken, first.scale_harm)
    shortcuts = [replace(message, text=f"Comparison: {message.text}") for message in comparison.shortcuts()]
    return replace(best, comparison=comparison.table(), messages=(*shortcuts, *best.messages))
