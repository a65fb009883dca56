"""The advice in plain words: what was found, which model to fit, and why."""

from dataclasses import replace
from typing import Any

import numpy as np

from engine.checking import obstacle
from engine.diagnostics.checks import LEVEL, Findings
from engine.diagnostics.null import DRAW_COUNT
from engine.errors import counted
from engine.models.table import MODELS
from engine.study import Study

FEW_UNITS = 5
"""In an area, below which its mean residual is too noisy to be added whole, as the M-quantile models add it."""
NOTABLE = 0.05
"""The share of the unit variance from which a curve is worth fitting."""
DOMINANT = 0.25
"""The share of the unit variance from which outliers call for a resistant fit."""

_MODELS = {
    "slopes": ("gweblup", "mqgwr", "lets the slopes change from place to place"),
    "level": ("npeblup", "mqgwr-li", "lets the level change from place to place and keeps one set of slopes"),
    "curve": ("npeblup", "spline-mq", "follows the curve"),
    "neighbours": ("seblup", "spatial-mq", "lets each area borrow from its neighbours"),
    "none": ("eblup", "mq", "gives each area its own level, and the data ask for nothing more"),
}
"""For each pattern: the mixed model, the M-quantile model, and what they do about it."""


def _p(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}" if p < 0.1 else f"p = {p:.2f}"


def _simulated(p: float) -> str:
    return f"p ≤ {p:.3f}" if p < 1.5 / (DRAW_COUNT + 1) else _p(p)


def _names(names: list[str]) -> str:
    shown = names if len(names) <= 4 else [*names[:3], f"{len(names) - 3} others"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))


def _alike(test: dict[str, Any] | None) -> bool:
    return test is not None and test["p"] <= LEVEL and test["z"] > 0


def _variation(study: Study, results: dict[str, Any]) -> str:
    """``slopes``, ``level`` or nothing. Slopes are taken together, so that many covariates raise no false alarm."""
    test = results["stationarity"]
    if test is None or test["p"] > LEVEL:
        return ""
    return "slopes" if test["slopes_p"] is not None and test["slopes_p"] <= LEVEL else "level"


def _curved(results: dict[str, Any]) -> str | None:
    """The covariate whose curve matters most, if one does."""
    test = results["curvature"]
    if test is None or test["p"] > LEVEL:
        return None
    shares = {term: share for term, share in test["shares"].items() if test["terms"][term] <= LEVEL}
    return max(shares, key=shares.__getitem__) if max(shares.values(), default=0) >= NOTABLE else None


def _about_neighbours(study: Study, results: dict[str, Any]) -> str:
    moran, residual = results["moran"], results["residual_moran"]
    if moran is None:
        return ""
    figures = f"(Moran's I = {moran['statistic']:.2f}, {_p(moran['p'])})"
    if moran["p"] > LEVEL:
        first = f"The survey means of {study.outcome} show no clear likeness between neighbouring areas {figures}"
    else:
        first = f"Neighbouring areas have {'similar' if moran['z'] > 0 else 'contrasting'} survey means of "
        first += f"{study.outcome} {figures}"
    if residual is None or len(study.terms) == 1:
        return f"{first}."
    if _alike(residual):
        rest = "and they stay alike" if _alike(moran) else "but neighbours are alike"
        return f"{first}, {rest} once the covariates are allowed for ({_p(residual['p'])})."
    return f"{first}, but not clearly so once the covariates are allowed for." if _alike(moran) else f"{first}."


def _about_variation(study: Study, results: dict[str, Any]) -> list[str]:
    test, published, outcome = results["stationarity"], results["anova"], study.outcome
    if test is None:
        return [] if results["residuals"] is None else [
            "Without locations, nothing can be said of how the regression changes across the region."]  # fmt: skip
    match _variation(study, results):
        case "slopes":
            slopes = {term: p for term, p in list(test["terms"].items())[1:] if p is not None}
            names = [term for term in sorted(slopes, key=slopes.__getitem__) if slopes[term] <= LEVEL]
            return [f"The way {outcome} depends on {_names(names or ['the covariates'])} changes across the region by "
                    f"more than chance would explain ({_simulated(test['slopes_p'])})."]  # fmt: skip
        case "level":
            slopes_too = ", but there is no clear sign that the slopes do" if test["slopes_p"] is not None else ""
            return [f"The level of {outcome} changes across the region by more than chance differences between areas "
                    f"would explain ({_simulated(test['p'])}){slopes_too}."]  # fmt: skip
    said = [f"There is no clear sign that the regression changes across the region ({_p(test['p'])})."]
    if published is not None and published["p"] <= LEVEL:
        said.append("The published test says that it does, but that test can mistake plain differences between areas, "
                    "or unequal spread, for such change.")  # fmt: skip
    return said


def _choice(study: Study, results: dict[str, Any]) -> tuple[str, str]:
    """The model for a study that has a population, and the reason."""
    residuals, curved = results["residuals"], _curved(results)
    outliers = residuals is not None and residuals["outlier_share"] >= DOMINANT
    few = np.median(study.sample_sizes[study.sample_sizes > 0]) < FEW_UNITS
    variation = _variation(study, results)
    shown = {
        variation,
        "curve" * bool(curved and study.frame),
        "neighbours" * _alike(results["residual_moran"]),
        "none",
    }
    for pattern in (pattern for pattern in _MODELS if pattern in shown):
        mixed, quantile, reason = _MODELS[pattern]
        resistant = not few and (outliers or pattern == variation)
        for model in (quantile, mixed) if resistant else (mixed, quantile):
            if obstacle(study, model) is not None:
                continue
            if pattern == "curve":
                reason = f"follows the curve in {curved}, which you should choose as its smooth term"
            if pattern == "none" and shown - {"none", ""}:
                reason = "is the nearest that these files allow, as a spatial model needs every area's location"
            if model == quantile and outliers:
                reason = "fits one regression" if pattern == "none" else reason
                reason += f", and the {counted(residuals['outliers'], 'outlying unit')} will not pull its fit"
            elif model == mixed and few and pattern == variation:
                reason += ", and it suits samples of only a few units an area"
            return model, f"it {reason}"
    return "direct", "no model suits these files"


def _cautions(study: Study, found: Findings, model: str) -> list[str]:
    """At most two, the weightiest first."""
    results, said = found.results, []
    residuals, curved, balance = results["residuals"], _curved(results), found.tables.get("balance")
    if residuals and residuals["units"]["skewness"] > 1 and not study.log_outcome and study.sample.y.min() > 0:
        said.append(f"The residuals have a long upper tail, so try log({study.outcome}) as well.")
    if curved and (_variation(study, results) or "spline" not in MODELS[model].options):
        said.append(f"The relation with {curved} is curved: a logarithm or a square of it in the formula may help.")
    if balance is not None and results["balance"]["p"] <= LEVEL:
        uneven = balance[(balance["p"] <= LEVEL) & (balance["within_areas"].abs() >= 0.1)]
        if len(uneven):
            said.append(f"The sampled units differ from the rest of their areas in {_names(list(uneven['term']))}, so "
                        "the estimates will lean on the model.")  # fmt: skip
    if results["collinearity"] and (vif := results["collinearity"]["terms"]) and max(vif.values()) > 10:
        said.append(f"The covariate {max(vif, key=vif.__getitem__)} nearly repeats the others, which makes single "
                    "slopes unsteady.")  # fmt: skip
    return said[:2]


def _title(model: str) -> str:
    return f'{MODELS[model].acronym} ("{MODELS[model].label}")'


def advise(study: Study, found: Findings) -> tuple[str, tuple[str, ...]]:
    """A model that can be fitted to the study, and the verdict."""
    results = found.results
    said = [_about_neighbours(study, results), *_about_variation(study, results)]
    if results["residuals"] is None:
        said.append("The regression leaves no residuals to learn from, so no model can be judged.")
        said.append("Use the direct estimates, or change the formula.")
        return "direct", tuple(filter(None, said))
    if study.sizes is None:
        placed = None if study.sample.coords is None else np.zeros((len(study.areas), 2))
        model, reason = _choice(replace(study, sizes=study.sample_sizes, centroids=placed), results)
        said.append("With a sample alone, only direct estimates can be made.")
        said.append(f"Add a frame of all units, or their area means, and fit {_title(model)}: {reason}.")
        advised = "direct"
    else:
        model, reason = _choice(study, results)
        said.append(f"Fit {_title(model)}: {reason}.")
        advised = model
    return advised, tuple(filter(None, said + _cautions(study, found, model)))
