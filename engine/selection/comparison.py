"""The models ranked by the error of their area means, as cross-validation estimates it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import isnan, nan
from typing import Any

import numpy as np
import pandas as pd

from engine.arrays import Floats
from engine.data.study import Study
from engine.errors import InputError, counted, listing
from engine.messages import Message, note
from engine.models.options import FitOptions
from engine.models.protocol import AreaLevelModel, Model, PredictiveModel, TunedModel
from engine.models.registry import MODELS
from engine.models.requirements import check_options_suit, checked_options, options_taken
from engine.parallel.runner import Runner
from engine.selection.area_errors import AreaMeanErrors, area_rmse
from engine.selection.choices import models_for
from engine.selection.scale_check import about_harm, harm, tolerance
from engine.selection.validation_sample import ValidationSample


def candidates(study: Study, models: Iterable[str] | str | None) -> list[str]:
    """Return the named models in the registry's order, or all that take this kind of study."""
    if models is None:
        return models_for(study)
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


def _about_head_start(head_start: float) -> list[Message]:
    text = f"It finds a spatial pattern, so it keeps the lead unless it errs {head_start - 1:.0%} more than another."
    return [note("head_start", text)] if head_start > 1 else []


@dataclass(frozen=True)
class ModelScore:
    model: str
    sampled_rmse: float = nan
    unsampled_rmse: float = nan
    score: float = nan
    """The mean of the two errors over the study's areas."""
    messages: Sequence[Message] = ()
    transform: str | None = None
    """The scale on which the model is to be fitted, where that is not the one that its options would give it."""
    scale_harm: float | None = None
    """Where the likelihood's scale was turned down: how many times as much the model erred on it."""
    on_other_scale: ModelScore | None = None
    indicator_score: float = nan
    head_start: float = 1.0
    """What its scores are divided by when the models are ranked."""

    def options(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Return those of the options that the model takes, with its scale."""
        taken = {name: value for name, value in given.items() if name in MODELS[self.model].options}
        return taken if self.transform is None else taken | {"transform": self.transform}

    def on_scale_of(self, is_linear: bool) -> ModelScore:
        """Return the score on the outcome's own scale, or on the likelihood's."""
        other = self.on_other_scale
        return self if other is None or (self.transform == "none") == is_linear else other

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
    study: Study
    common: FitOptions
    """The options that every model shares."""
    scores: dict[str, ModelScore] = field(default_factory=dict)

    @classmethod
    def of(cls, study: Study, names: Sequence[str], given: Mapping[str, Any], runner: Runner) -> ModelComparison:
        comparison = cls(study, options_taken(MODELS[names[0]], given))
        for done, name in enumerate(names):
            model = MODELS[name]
            step = runner.step(done / len(names), (done + 1) / len(names), f"Cross-validating {model.acronym}")
            comparison.scores[name] = comparison._score(model, options_taken(model, given), step)
        runner.report(1.0)
        return comparison

    @cached_property
    def sample(self) -> ValidationSample:
        return ValidationSample.of(self.study, self.common.seed, self.common.shortcuts)

    def _score(self, model: Model, options: FitOptions, runner: Runner) -> ModelScore:
        try:
            if self.study.is_area_level:
                return self._from_direct_estimates(model, options, runner)
            if isinstance(model, PredictiveModel):
                return self._cross_validated(model, options, runner)
            return self._by_sampling_variance(model)
        except InputError as error:
            return ModelScore.unscored(model, str(error))
        except np.linalg.LinAlgError:
            return ModelScore.unscored(model, "A refit on part of the sample had too few units for this formula.")

    @property
    def _unsampled_areas(self) -> int:
        return int(np.count_nonzero(self.study.sample_sizes == 0))

    def _of_both_errors(self, model: Model, errors: tuple[Floats, Floats], messages: Sequence[Message]) -> ModelScore:
        sampled, unsampled = (float(each.mean()) for each in errors)
        score = sampled + (unsampled - sampled) * self._unsampled_areas / len(self.study.areas)
        return ModelScore(model.name, sampled, unsampled, score, messages)

    def _of_sampled_areas(self, model: Model, rmse: float, messages: Sequence[Message]) -> ModelScore:
        if self._unsampled_areas:
            gap = f"It gives no figure for {counted(self._unsampled_areas, 'unsampled area')}."
            return replace(ModelScore.unscored(model, gap), sampled_rmse=rmse)
        return ModelScore(model.name, rmse, score=rmse, messages=messages)

    def _from_direct_estimates(self, model: Model, options: FitOptions, runner: Runner) -> ModelScore:
        """With no units to leave out, a sampled area's error is the model's own, which allows for its parameters."""
        if reason := model.unmet_requirement(self.study):
            return ModelScore.unscored(model, reason)
        if isinstance(model, AreaLevelModel):
            return self._of_both_errors(model, model.area_rmse(self.study, options, runner), [])
        fitted = model.fit(self.study, options, runner)
        mse = fitted.errors([], fitted.estimates([], runner), runner).mse["mean"]
        return self._of_sampled_areas(model, float(np.sqrt(mse[fitted.data.is_sampled]).mean()), [])

    def _by_sampling_variance(self, model: Model) -> ModelScore:
        """An estimator that predicts nothing has the error of the sample means, and no score if an area lacks one."""
        data = self.sample.data
        if data.sample_sizes.max() == 1:
            return ModelScore.unscored(
                model, "No area has two sampled units, so the error of direct estimates cannot be told."
            )
        rmse = float(np.sqrt(AreaMeanErrors.of(data, self.sample.y).sampling_variances).mean())
        return self._of_sampled_areas(model, rmse, self.sample.messages())

    def _cross_validated(self, model: PredictiveModel, options: FitOptions, runner: Runner) -> ModelScore:
        sample = self.sample
        if reason := model.unmet_requirement(sample.study) or sample.unmet_requirement():
            return ModelScore.unscored(model, reason)
        checks_scale = options.transform == "auto" and not model.offers.own_scale and not sample.study.log_outcome
        share = 0.5 if checks_scale else 1.0
        tuned = model.tune(sample.study, sample.data, options, runner.step(0.0, 0.4 * share))
        score = self._of_tuned(model, tuned, runner.step(0.4 * share, share))
        if not checks_scale or tuned.data.transform.is_linear:
            return score
        plain = self._cross_validated(model, replace(options, transform="none"), runner.step(share, 1.0))
        plain = replace(plain, transform="none")
        if not (score.is_scored and plain.is_scored):
            return score if score.is_scored else plain
        ratio = harm((score.sampled_rmse, score.score), (plain.sampled_rmse, plain.score))
        if ratio <= tolerance(tuned.adds_mean_residual):
            return replace(score, on_other_scale=plain)
        turned_down = replace(score, transform=tuned.data.transform.name)
        return replace(
            plain, messages=[*plain.messages, about_harm(ratio)], scale_harm=ratio, on_other_scale=turned_down
        )

    def _of_tuned(self, model: PredictiveModel, tuned: TunedModel, runner: Runner) -> ModelScore:
        sample = self.sample
        simpler = self.scores.get(tuned.equivalent or "")
        if simpler is not None and simpler.is_scored:
            text = (
                f"Its best bandwidth spans the whole region, so it comes down to {simpler.model}, whose figures these "
                "are."
            )
            same = simpler.on_scale_of(tuned.data.transform.is_linear)
            messages = [note("same_as_global", text), *sample.messages()]
            return ModelScore(model.name, same.sampled_rmse, same.unsampled_rmse, same.score, messages)
        by_unit, by_area = sample.held_out_errors(tuned, runner)
        if not np.isfinite([by_unit, by_area]).all():
            return ModelScore.unscored(model, "A refit on part of the sample gave no prediction.")
        errors = area_rmse(sample.data, by_unit, by_area, sample.folds, tuned.adds_mean_residual)
        head_start = model.head_start(tuned)
        messages = [*sample.messages(), *tuned.shortcuts, *_about_head_start(head_start)]
        return replace(self._of_both_errors(model, errors, messages), head_start=head_start)

    def ranked(self) -> list[ModelScore]:
        """Return the best first. Scores that differ only by rounding keep the registry's order."""
        scored = [each for each in self.scores.values() if each.is_scored]
        worst = max((each.score for each in scored), default=0.0) or 1.0
        scored.sort(key=lambda each: round(each.score / each.head_start / worst, 6))
        scored.sort(key=lambda each: np.nan_to_num(each.indicator_score / each.head_start, nan=np.inf))
        return scored + [each for each in self.scores.values() if not each.is_scored]

    def shortcuts(self) -> list[Message]:
        messages = (message for each in self.scores.values() for message in each.messages)
        return list(dict.fromkeys(message for message in messages if message.severity == "shortcut"))

    def table(self) -> pd.DataFrame:
        ranked = self.ranked()
        rows = [(each.model, each.sampled_rmse, each.unsampled_rmse, each.score, each.note) for each in ranked]
        table = pd.DataFrame(rows, columns=["model", "unit_rmse", "area_rmse", "score", "note"])
        if not isnan(ranked[0].indicator_score):
            table.insert(4, "indicator_score", [each.indicator_score for each in ranked])
        return table
