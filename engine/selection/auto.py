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


def fit_choice(runner: Runner, study: Study, name: str, given: Mapping[str, Any]) -> Fit:
    choice = model_choice(name)
    if isinstance(choice, Model):
        return fit_model(runner, study, choice, given)
    return _fit_best(runner, study, given)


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
    best = fit_model(runner.step(0.8, 1.0), study, model, taken)
    shortcuts = [replace(message, text=f"Comparison: {message.text}") for message in comparison.shortcuts()]
    return replace(best, comparison=comparison.table(), messages=(*shortcuts, *best.messages))
