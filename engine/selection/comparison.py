"""The models ranked by the error of their area means, as cross-validation estimates it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import isnan, nan
from typing import Any

import numpy as np
import pandas as pd

from engine.data.study import Study
from engine.errors import InputError, counted, listing
from engine.messages import Message, note
from engine.models.options import FitOptions
from engine.models.protocol import Model, PredictiveModel
from engine.models.registry import MODELS
from engine.models.requirements import check_options_suit, checked_options, options_taken
from engine.parallel.runner import Runner
from engine.selection.area_errors import AreaMeanErrors, area_rmse
from engine.selection.validation_sample import ValidationSample


def candidates(models: Iterable[str] | str | None) -> list[str]:
    """Return the named models in the registry's order, or all of them."""
    if models is None:
        return list(MODELS)
    given = models.split(",") if isinstance(models, str) else models
    names = [str(name).strip() for name in given] if isinstance(given, Iterable) else [str(given)]
    unknown = [name for name in names if name not in MODELS]
    if unknown or not names:
        fault = f"There is no model {listing(map(repr, unknown))} to compare" if names else "No model is named"
        raise InputError(f"{fault}. Choose from {listing(MODELS, 20)}.")
    return [name for name in MODELS if name in names]


def check_comparable(study: Study, names: Sequence[str], given: Mapping[str, Any]) -> None:
    """Each model gets the options that it takes. One that none of them takes is refused."""
    taken = {option for name in names for option in MODELS[name].options}
    checked_options(MODELS[names[0]], {option: value for option, value in given.items() if option not in taken})
    for name in names:
        check_options_suit(study, options_taken(MODELS[name], given))


@dataclass(frozen=True)
class ModelScore:
    model: str
    sampled_rmse: float = nan
    unsampled_rmse: float = nan
    score: float = nan
    """The mean of the two errors over the study's areas."""
    messages: Sequence[Message] = ()

    @classmethod
    def unscored(cls, model: Model, reason: str) -> ModelScore:
        return cls(model.name, messages=[note("not_scored", reason)])

    @property
    def is_scored(self) -> bool:
        return not isnan(self.score)

    @property
    def note(self) -> str:
        prefixes = {"shortcut": "Shortcut: "}
        return " ".join(prefixes.get(message.severity, "") + message.text for message in self.messages)


@dataclass
class ModelComparison:
    sample: ValidationSample
    scores: dict[str, ModelScore] = field(default_factory=dict)

    @classmethod
    def of(cls, study: Study, names: Sequence[str], given: Mapping[str, Any], runner: Runner) -> ModelComparison:
        common = options_taken(MODELS[names[0]], given)
        comparison = cls(ValidationSample.of(study, common.seed, common.shortcuts))
        for done, name in enumerate(names):
            model = MODELS[name]
            step = runner.step(done / len(names), (done + 1) / len(names), f"Cross-validating {model.acronym}")
            comparison.scores[name] = comparison._score(model, options_taken(model, given), step)
        runner.report(1.0)
        return comparison

    def _score(self, model: Model, options: FitOptions, runner: Runner) -> ModelScore:
        try:
            if isinstance(model, PredictiveModel):
                return self._cross_validated(model, options, runner)
            return self._by_sampling_variance(model)
        except InputError as error:
            return ModelScore.unscored(model, str(error))
        except np.linalg.LinAlgError:
            return ModelScore.unscored(model, "A refit on part of the sample had too few units for this formula.")

    @property
    def _unsampled_areas(self) -> int:
        return int(np.count_nonzero(self.sample.study.sample_sizes == 0))

    def _by_sampling_variance(self, model: Model) -> ModelScore:
        """An estimator that predicts nothing has the error of the sample means, and no score if an area lacks one."""
        data = self.sample.data
        if data.sample_sizes.max() == 1:
            return ModelScore.unscored(
                model, "No area has two sampled units, so the error of direct estimates cannot be told."
            )
        rmse = float(np.sqrt(AreaMeanErrors.of(data, self.sample.y).sampling_variances).mean())
        if self._unsampled_areas:
            gap = f"It gives no figure for {counted(self._unsampled_areas, 'unsampled area')}."
            return replace(ModelScore.unscored(model, gap), sampled_rmse=rmse)
        return ModelScore(model.name, rmse, score=rmse, messages=self.sample.messages())

    def _cross_validated(self, model: PredictiveModel, options: FitOptions, runner: Runner) -> ModelScore:
        sample = self.sample
        if reason := model.unmet_requirement(sample.study) or sample.unmet_requirement():
            return ModelScore.unscored(model, reason)
        tuned = model.tune(sample.study, sample.data, options, runner.step(0.0, 0.4))
        simpler = self.scores.get(tuned.equivalent or "")
        if simpler is not None and simpler.is_scored:
            text = (
                f"Its best bandwidth spans the whole region, so it comes down to {simpler.model}, whose figures these "
                "are."
            )
            return replace(simpler, model=model.name, messages=[note("same_as_global", text), *sample.messages()])
        by_unit, by_area = sample.held_out_errors(tuned, runner.step(0.4, 1.0))
        if not np.isfinite([by_unit, by_area]).all():
            return ModelScore.unscored(model, "A refit on part of the sample gave no prediction.")
        errors = area_rmse(sample.data, by_unit, by_area, sample.folds, tuned.adds_mean_residual)
        sampled, unsampled = (float(each.mean()) for each in errors)
        score = sampled + (unsampled - sampled) * self._unsampled_areas / sample.data.m
        return ModelScore(model.name, sampled, unsampled, score, [*sample.messages(), *tuned.shortcuts])

    def ranked(self) -> list[ModelScore]:
        """Return the best first. Scores that differ only by rounding keep the registry's order."""
        scored = [each for each in self.scores.values() if each.is_scored]
        worst = max((each.score for each in scored), default=0.0) or 1.0
        scored.sort(key=lambda each: round(each.score / worst, 6))
        return scored + [each for each in self.scores.values() if not each.is_scored]

    def shortcuts(self) -> list[Message]:
        messages = (message for each in self.scores.values() for message in each.messages)
        return list(dict.fromkeys(message for message in messages if message.severity == "shortcut"))

    def table(self) -> pd.DataFrame:
        rows = [(each.model, each.sampled_rmse, each.unsampled_rmse, each.score, each.note) for each in self.ranked()]
        return pd.DataFrame(rows, columns=["model", "unit_rmse", "area_rmse", "score", "note"])
