"""What the comparison of models decides: the one choice that ``auto`` fits and the verdict advises."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from engine.data.study import Study
from engine.errors import InputError
from engine.indicators.names import distributional
from engine.messages import Message
from engine.models.protocol import Model
from engine.models.registry import MODELS
from engine.models.requirements import check_memory, check_suits, checked_options, option_values, options_taken
from engine.parallel.runner import Runner
from engine.selection.choices import AUTO
from engine.selection.comparison import ModelComparison
from engine.selection.indicator_scores import with_indicator_scores
from engine.selection.scale_check import SCALE_REJECTED


@dataclass(frozen=True)
class Decision:
    model: Model
    options: dict[str, Any]
    """Those of the options that the model takes, with the scale that its cross-validation left it."""
    comparison: ModelComparison
    messages: list[Message]

    @classmethod
    def of(cls, name: str, given: Mapping[str, Any], comparison: ModelComparison) -> Decision:
        score = comparison.scores[name]
        about_scale = [message for message in score.messages if message.code == SCALE_REJECTED]
        return cls(MODELS[name], score.options(given), comparison, about_scale)


def full_comparison(study: Study, names: Sequence[str], given: Mapping[str, Any], runner: Runner) -> ModelComparison:
    """Compare the models on their means, and the leaders on any other indicators."""
    share = 0.6 if distributional(options_taken(MODELS[names[0]], given).indicators) else 1.0
    comparison = ModelComparison.of(study, names, given, runner.step(0.0, share))
    return with_indicator_scores(comparison, given, runner.step(share, 1.0, "Comparing the leaders' other figures"))


def best_model(study: Study, given: Mapping[str, Any], runner: Runner) -> Decision:
    """Return the first in the comparison of all the models that suit. ``given`` holds options of ``auto``."""
    options = checked_options(AUTO, given)
    check_suits(study, AUTO, options)
    check_memory(study, AUTO, options)
    values = option_values(AUTO, options)
    comparison = full_comparison(study, AUTO.candidates(study, options), values, runner)
    first = comparison.ranked()[0]
    if not first.is_scored:
        raise InputError(f"No model could be cross-validated ({first.note}). Name a model yourself.")
    decision = Decision.of(first.model, values, comparison)
    shortcuts = [replace(message, text=f"Comparison: {message.text}") for message in comparison.shortcuts()]
    return replace(decision, messages=[*shortcuts, *decision.messages])


def best_scale(study: Study, model: Model, given: Mapping[str, Any], runner: Runner) -> Decision:
    """Return the named model, on the likelihood's scale or the outcome's own."""
    check_suits(study, model, checked_options(model, given))
    return Decision.of(model.name, given, ModelComparison.of(study, [model.name], given, runner))
