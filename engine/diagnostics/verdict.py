"""The advice in plain words: what was found, which model to fit, and why."""

from dataclasses import replace
from typing import Any

import numpy as np

from engine.checking import unmet_requirement
from engine.data.study import Study
from engine.diagnostics.checks import LEVEL, Findings
from engine.diagnostics.null import DRAW_COUNT
from engine.errors import counted
from engine.models.table import MODELS

FEW_UNITS = 5
"""In an area, below which its mean residual is too noisy to be added whole, as the M-quantile models add it."""
NOTABLE = 0.05
"""The share of the unit variance from which a curve is worth fitting."""
DOMINANT = 0.5
"""The share of the unit variance from which outliers call for a resistant fit."""

_MODELS = {
    "slopes": ("gweblup", "mqgwr", "lets the slopes change from place to place"),
    "level": ("npeblup", "mqgwr-li", "lets the level change from place to place and keeps one set of slopes"),
    "curve": ("npeblup", "spline-mq", "follows the curve"),
    "neighbours": ("seblup", "spatial-mq", "lets each area borrow from its neighbours"),
    "none": ("eblup", "mq", "allows for differences between areas, and nothing found here calls for more"),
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


def _variation(results: dict[str, Any]) -> str:
    """``slopes``, ``level`` or nothing. Slopes are taken together, so that many covariates raise no false alarm."""
    test = results["stationarity"]
    if test is None or test["p"] > LEVEL:
        return ""
    return "slopes" if test["slopes_p"] is not None and test["slopes_p"] <= LEVEL else "level"


def is_level_shared(results: dict[str, Any]) -> bool:
    """Whether neighbours' levels are alike, which a smooth surface and correlated area effects could both explain."""
    return _variation(results) == "level" and _alike(results["residual_moran"])


def _local(results: dict[str, Any]) -> str:
    """The variation, if local fits are the way to follow it."""
    variation, test = _variation(results), results["stationarity"]
    if not variation or results["bandwidth"].get("bound") == "upper":
        return ""
    return "" if test["neighbours_gain"] is not None and test["neighbours_gain"] > test["surface_gain"] else variation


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
        return ["With no spread of locations, nothing can be said of how the regression changes across the region."]
    if not _variation(results):
        said = [f"There is no clear sign that the regression changes across the region ({_p(test['p'])})."]
        if published is not None and published["p"] <= LEVEL:
            said.append("The published test says that it does, but that test can mistake plain differences between "
                        "areas, or unequal spread, for such change.")  # fmt: skip
        return said
    if _variation(results) == "slopes":
        slopes = {term: p for term, p in list(test["terms"].items())[1:] if p is not None}
        names = [term for term in sorted(slopes, key=slopes.__getitem__) if slopes[term] <= LEVEL]
        found = (f"The way {outcome} depends on {_names(names or ['the covariates'])} changes across the region by "
                 f"more than chance would explain ({_simulated(test['slopes_p'])})")  # fmt: skip
    else:
        what = f"level of {outcome}" if test["terms"][study.terms[0]] <= LEVEL else "regression"
        found = (f"The {what} changes across the region by more than chance differences between areas would explain "
                 f"({_simulated(test['p'])})")  # fmt: skip
    if results["bandwidth"].get("bound") == "upper":
        return [f"{found}, yet local regressions predict no better than a single one."]
    steady = _variation(results) == "level" and test["slopes_p"] is not None
    return [f"{found}, but there is no clear sign that the slopes do." if steady else f"{found}."]


def _has_outliers(results: dict[str, Any]) -> bool:
    return bool(results["residuals"]["outlier_share"] >= DOMINANT)


def _choice(study: Study, results: dict[str, Any]) -> tuple[str, dict[str, str], str]:
    """The model for a study that has a population, the options that it needs, and the reason."""
    local, curved, outliers = _local(results), _curved(results), _has_outliers(results)
    few = np.median(study.sample_sizes[study.sample_sizes > 0]) < FEW_UNITS
    shown = {"slopes": local == "slopes", "level": local == "level", "curve": curved and study.frame is not None,
             "neighbours": _alike(results["residual_moran"]), "none": True}  # fmt: skip
    for pattern in filter(shown.get, _MODELS):
        mixed, quantile, reason = _MODELS[pattern]
        for model in (quantile, mixed) if not few and (outliers or pattern == local) else (mixed, quantile):
            if unmet_requirement(study, model) is not None:
                continue
            if pattern == "curve":
                return model, {"spline": str(curved)}, f"it can follow the curve in {curved}, given as its smooth term"
            if pattern == "none" and local:
                reason = "is the nearest that these files allow: a local model needs the location of every area"
            elif model == quantile and outliers:
                reason = "resists outliers" if pattern == "none" else f"resists outliers and {reason}"
            elif model == mixed and few and pattern == local:
                reason += ", and suits samples of only a few units an area"
            return model, {}, f"it {reason}"
    raise AssertionError("mq suits every study that has a population")


def _cautions(study: Study, found: Findings, model: str, options: dict[str, str]) -> list[str]:
    """At most two, the weightiest first."""
    results, said = found.results, []
    residuals, curved, balance = results["residuals"], _curved(results), found.tables.get("balance")
    if model == "mqgwr-li" and unmet_requirement(study, "npeblup") is None:
        said.append("NPEBLUP does the same with a smooth trend, and can be more accurate: compare the two.")
    loggable = not study.log_outcome and study.means is None and study.sample.y.min() > 0
    if residuals["units"]["skewness"] > 1 and loggable:
        said.append(f"The residuals have a long upper tail, so try a model of log({study.outcome}) as well.")
    if _has_outliers(results):
        remedy = ", and if they are one-offs, use the robust predictor" if MODELS[model].family == "quantile" else ""
        said.append(f"Most of the unexplained variation lies in {counted(residuals['outliers'], 'outlying unit')}: "
                    f"check them for faults{remedy}.")  # fmt: skip
    if curved and "spline" not in options:
        said.append(f"The relation with {curved} is curved: its logarithm or square in the formula may help.")
    if balance is not None and results["balance"]["p"] <= LEVEL:
        uneven = balance[(balance["p"] <= LEVEL) & (balance["within_areas"].abs() >= 0.1)]
        if len(uneven):
            said.append(f"The sampled units differ from the rest of their areas in {_names(list(uneven['term']))}, so "
                        "the estimates will lean on the model.")  # fmt: skip
    if results["collinearity"] and max((vif := results["collinearity"]["terms"]).values()) > 10:
        worst = next(term for term in vif if vif[term] >= max(vif.values()) * (1 - 1e-6))
        said.append(f"The covariate {worst} nearly repeats the others, so single slopes are unsteady.")
    return said[:2]


def advise(study: Study, found: Findings) -> tuple[str, dict[str, str], tuple[str, ...]]:
    """A model that can be fitted to the study, the options that it needs, and the verdict."""
    results = found.results
    said = list(filter(None, [_about_neighbours(study, results)]))
    if results["residuals"] is None:
        return "direct", {}, (*said, "The regression leaves too few residuals, or none, to judge a model by.",
                              "Use the direct estimates, or change the formula.")  # fmt: skip
    said += _about_variation(study, results)
    placed = None if study.sample.coords is None else np.zeros((len(study.areas), 2))
    whole = replace(study, sizes=study.sample_sizes, centroids=placed) if study.sizes is None else study
    model, options, reason = _choice(whole, results)
    advice = f'the model "{MODELS[model].label}" ({MODELS[model].acronym}), because {reason}.'
    cautions = _cautions(study, found, model, options)
    if study.sizes is not None:
        return model, options, (*said, f"Fit {advice}", *cautions)
    said.append("With a sample alone, only direct estimates can be made.")
    return "direct", {}, (*said, f"Add a frame of all units, or their area means, and fit {advice}", *cautions)
