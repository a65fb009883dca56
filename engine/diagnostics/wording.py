"""Phrases that the parts of the verdict share."""

from typing import Any

from engine.models.protocol import Model

_HIGH_VIF = 10


def p_text(p: float) -> str:
    if p < 0.001:
        return "p < 0.001"
    return f"p = {p:.3f}" if p < 0.1 else f"p = {p:.2f}"


def joined(names: list[str]) -> str:
    if len(names) == 1:
        return names[0]
    shown = names if len(names) <= 4 else [*names[:3], f"{len(names) - 3} others"]
    return f"{', '.join(shown[:-1])} and {shown[-1]}"


def model_text(model: Model) -> str:
    return f'the model "{model.label}" ({model.acronym})'


def figure_text(results: dict[str, Any]) -> str:
    """Return what an area's figure is called: a mean, a proportion, a rate or a mean count."""
    events = results.get("events")
    return str(events["figure"]) if events else "mean"


def curve_caution(covariate: str) -> str:
    return f"The relation with {covariate} is curved: a spline, or its logarithm or square in the formula, may help."


def collinearity_cautions(results: dict[str, Any]) -> list[str]:
    collinearity = results["collinearity"]
    if not collinearity or collinearity["largest_vif"] <= _HIGH_VIF:
        return []
    nearly_largest = collinearity["largest_vif"] * (1 - 1e-6)
    worst = next(term for term, vif in collinearity["terms"].items() if vif >= nearly_largest)
    return [f"The covariate {worst} nearly repeats the others, so single slopes are unsteady."]
