"""The verdict: what to fit and why, in two sentences, and then how the tests bear on that choice."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from engine.data.study import Study
from engine.diagnostics.checks import ChecksBuilder
from engine.diagnostics.findings import about_space, other_findings
from engine.diagnostics.patterns import local_variation, neighbours_are_alike
from engine.diagnostics.wording import model_text
from engine.models.protocol import Model
from engine.models.registry import MODELS

_WITHIN_NOISE = 0.03
"""The share by which two scores of the comparison may differ by chance."""


@dataclass(frozen=True, kw_only=True)
class Advice:
    model: Model
    options: dict[str, Any]
    comparison: pd.DataFrame | None = None
    """Best first. It is None where the models could not be compared."""
    scale: str | None = None
    """In words, where the model is to be fitted on another than the formula's."""
    scale_harm: float | None = None
    """Where the likelihood's scale was turned down: how many times as much the model erred on it."""

    @property
    def rivals(self) -> list[tuple[Model, float]]:
        """The other scored models, best first, each with the share by which its error is the larger.

        The leaders are judged on all the indicators that were asked for, and the rest on their means.
        """
        if self.comparison is None:
            return []
        table = self.comparison.set_index("model").dropna(subset="score")
        scores = table.get("indicator_score", table["score"])
        ratios = (scores / scores.iloc[0]).fillna(table["score"] / table["score"].min()).fillna(1.0)
        return [(MODELS[str(name)], ratio - 1) for name, ratio in ratios.drop(self.model.name).items()]


def verdict(study: Study, checks: ChecksBuilder, advice: Advice) -> tuple[str, ...]:
    return (
        _what_to_fit(advice),
        _why(study, advice),
        *about_space(study, checks),
        *_against_the_tests(study, checks.results, advice),
        *_about_scale(study, checks.results, advice),
        *other_findings(study, checks, rescaled=_changes_scale(study, checks.results, advice)),
    )


def _what_to_fit(advice: Advice) -> str:
    scale = f" on the scale {advice.scale}" if advice.scale else ""
    summary = advice.model.summary.split(". ")[0].removesuffix(".")
    return f"Fit {model_text(advice.model)}{scale}: {summary[0].lower()}{summary[1:]}."


def _how_it_fared(excess: float) -> str:
    return "did about as well" if excess < _WITHIN_NOISE else f"erred {excess:.0%} more"


def _why(study: Study, advice: Advice) -> str:
    if study.sizes is None and not study.is_area_level:
        return "With a sample alone nothing else can be fitted: add a frame of all units, or their area means."
    if advice.comparison is None:
        return "The models could not be compared on these data, and this is the simplest that suits them."
    rivals = advice.rivals
    if not rivals:
        return "It is the only model whose error could be judged on these data."
    judged = "By their estimated errors" if study.is_area_level else "Tried on parts of the survey that were held back"
    second, excess = rivals[0]
    if excess < 0:
        return (
            f"{judged}, it came within chance of the best of {len(rivals) + 1} models ({second.acronym}), and it is "
            "usually the more accurate where there is a spatial pattern, as here."
        )
    return (
        f"{judged}, it was the most accurate of {len(rivals) + 1} models, and the next best ({second.acronym}) "
        f"{_how_it_fared(excess)}."
    )


def _is_spatial(model: Model) -> bool:
    return model.needs.neighbours or model.offers.local_coefficients or "spline" in model.options


def _suggestion(results: dict[str, Any]) -> tuple[str, Callable[[Model], bool]] | None:
    """Return the kind of model to which the tests point, and how to know one. It is None if they were not made."""
    variation = local_variation(results)
    if variation == "slopes":
        return "a model with local coefficients", lambda model: model.offers.local_coefficients
    if variation == "level" or neighbours_are_alike(results["residual_moran"]):
        return "a spatial model", _is_spatial
    if results["stationarity"] is None and results["residual_moran"] is None:
        return None
    return "a model with no spatial part", lambda model: not _is_spatial(model)


def _against_the_tests(study: Study, results: dict[str, Any], advice: Advice) -> list[str]:
    """Say so where the tests alone would lead to another kind of model."""
    suggestion = _suggestion(results)
    if suggestion is None or advice.comparison is None:
        return []
    kind, is_of_kind = suggestion
    if is_of_kind(advice.model):
        return []
    opening = f"The tests alone would suggest {kind}"
    for model, excess in advice.rivals:
        if is_of_kind(model):
            return [f"{opening}, and in the comparison the best of those ({model.acronym}) {_how_it_fared(excess)}."]
    return [f"{opening}, but none could be compared with these files."]


def _changes_scale(study: Study, results: dict[str, Any], advice: Advice) -> bool:
    """Say whether the advised fit leaves the scale on which the tests were made."""
    scale = results["scale"]
    if scale is None:
        return False
    finds_own = advice.model.offers.own_scale and study.frame is not None  # the way back needs every unit
    return bool(advice.scale) or (finds_own and not scale["lower"] <= 1 <= scale["upper"])


def _about_scale(study: Study, results: dict[str, Any], advice: Advice) -> list[str]:
    outcome = study.outcome
    if _changes_scale(study, results, advice):
        other = "the advised scale" if advice.scale else "another scale, which the advised model finds for itself"
        return [
            f"The tests are of {outcome} as it stands, but the likelihood prefers {other}.",
            f"Figures are still given in the units of {outcome}.",
        ]
    if results["scale"] is None or advice.scale_harm is None or advice.scale_harm <= 1:
        return []
    return [
        f"The likelihood prefers another scale for {outcome}, but keep its own: on the other, this model erred "
        f"{advice.scale_harm:.2f} times as much."
    ]
