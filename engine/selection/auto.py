"""Fitting what the user named: a model, or with ``auto`` the one that cross-validation ranks first."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from engine.data.study import Study
from engine.models.protocol import Model
from engine.models.requirements import checked_options
from engine.parallel.runner import Runner
from engine.results.fit import Fit
from engine.results.fitting import fit_model
from engine.selection.choices import model_choice


def fit_choice(runner: Runner, study: Study, name: str, given: Mapping[str, Any]) -> Fit:
    choice = model_choice(name)
    if isinstance(choice, Model) and (checked_options(choice, given).transform != "auto" or choice.offers.own_scale):
        return fit_model(runner, study, choice, given)
    from engine.selection.decision import best_model, best_scale  # scipy is slow to import

    if isinstance(choice, Model):
        decision = best_scale(study, choice, given, runner.step(0.0, 0.8, "Checking the scale"))
    else:
        decision = best_model(study, given, runner.step(0.0, 0.8, "Comparing the models"))
    fit = fit_model(runner.step(0.8, 1.0), study, decision.model, decision.options)
    comparison = None if isinstance(choice, Model) else decision.comparison.table()
    return replace(fit, comparison=comparison, messages=(*decision.messages, *fit.messages))
