"""The advice in plain words: what was found, which model to fit, and why."""

from dataclasses import replace
from typing import Any

import numpy as np

from engine.data.study import Study
from engine.diagnostics.area_verdict import (
    about_area_regression,
    area_cautions,
    area_level_alternative,
    choose_area_model,
)
from engine.diagnostics.checks import LEVEL, ChecksBuilder
from engine.diagnostics.design import about_design, weight_options
from engine.diagnostics.patterns import (
    curved_covariate,
    global_fit_predicts_best,
    local_variation,
    neighbours_are_alike,
    outliers_dominate,
    what_varies,
)
from engine.diagnostics.simulated_tests import DRAW_COUNT
from engine.diagnostics.wording import collinearity_cautions, curve_caution, joined, model_text, p_text
from engine.errors import counted
from engine.models.registry import MODELS

FEW_UNITS = 5
"""In an area, below which its mean residual is too noisy to be added whole, as the M-quantile models add it."""
_MOST_CAUTIONS = 2

_MODELS_BY_PATTERN = {
    "slopes": ("gweblup", "mqgwr", "lets the slopes change from place to place"),
    "level": ("npeblup", "mqgwr-li", "lets the level change from place to place and keeps one set of slopes"),
    "curve": ("npeblup", "spline-mq", "follows the curve"),
    "neighbours": ("seblup", "spatial-mq", "lets each area borrow from its neighbours"),
    "none": ("eblup", "mq", "allows for differences between areas, and nothing found here calls for more"),
}
"""For each pattern, the weightiest first: the mixed model, the M-quantile model, and what they do about it."""


def _simulated_p_text(p: float) -> str:
    """Write the smallest p that the simulation can give as a bound."""
    return f"p ≤ {p:.3f}" if p < 1.5 / (DRAW_COUNT + 1) else p_text(p)


def _about_neighbours(study: Study, results: dict[str, Any]) -> list[str]:
    moran = results["moran"]
    if moran is None:
        return []
    figures = f"(Moran's I = {moran['statistic']:.2f}, {p_text(moran['p'])})"
    if moran["p"] > LEVEL:
        finding = f"The survey means of {study.outcome} show no clear likeness between neighbouring areas {figures}"
    else:
        likeness = "similar" if moran["z"] > 0 else "contrasting"
        finding = f"Neighbouring areas have {likeness} survey means of {study.outcome} {figures}"

    residual_moran = results["residual_moran"]
    if residual_moran is None or len(study.terms) == 1:
        return [f"{finding}."]
    if neighbours_are_alike(residual_moran):
        sequel = "and they stay alike" if neighbours_are_alike(moran) else "but neighbours are alike"
        return [f"{finding}, {sequel} once the covariates are allowed for ({p_text(residual_moran['p'])})."]
    if neighbours_are_alike(moran):
        return [f"{finding}, but not clearly so once the covariates are allowed for."]
    return [f"{finding}."]


def _about_variation(study: Study, checks: ChecksBuilder) -> list[str]:
    results = checks.results
    test = results["stationarity"]
    if test is None:
        few_clusters = any(message.code == "too_few_clusters_to_check" for message in checks.messages)
        cause = "so few clusters" if few_clusters else "no spread of locations"
        return [f"With {cause}, nothing can be said of how the regression changes across the region."]
    variation = what_varies(results)
    if variation is None:
        sentences = [f"There is no clear sign that the regression changes across the region ({p_text(test['p'])})."]
        published = results["anova"]
        if published is not None and published["p"] <= LEVEL:
            groups = "areas and clusters" if study.sample.design.has_clusters else "areas"
            sentences.append(
                f"The published test says that it does, but that test can mistake plain differences between {groups}, "
                "or unequal spread, for such change."
            )
        return sentences

    if variation == "slopes":
        p_values = test["terms"]
        varying = [term for term in study.terms[1:] if p_values[term] is not None and p_values[term] <= LEVEL]
        varying.sort(key=p_values.__getitem__)
        finding = (
            f"The way {study.outcome} depends on {joined(varying or ['the covariates'])} changes across the region "
            f"by more than chance would explain ({_simulated_p_text(test['slopes_p'])})"
        )
    else:
        subject = f"level of {study.outcome}" if test["terms"][study.terms[0]] <= LEVEL else "regression"
        finding = (
            f"The {subject} changes across the region by more than chance differences between areas would explain "
            f"({_simulated_p_text(test['p'])})"
        )
    if global_fit_predicts_best(results):
        return [f"{finding}, yet local regressions predict no better than a single one."]
    if variation == "level" and test["slopes_p"] is not None:
        return [f"{finding}, but there is no clear sign that the slopes do."]
    return [f"{finding}."]


def _choose_model(study: Study, results: dict[str, Any]) -> tuple[str, dict[str, str], str]:
    """Return the model for a study that has a population, the options that it needs, and the reason."""
    local = local_variation(results)
    curved = curved_covariate(results)
    outliers = outliers_dominate(results)
    few_units = np.median(study.sample_sizes[study.sample_sizes > 0]) < FEW_UNITS
    present = {
        "slopes": local == "slopes",
        "level": local == "level",
        "curve": curved is not None and study.frame is not None,
        "neighbours": neighbours_are_alike(results["residual_moran"]),
        "none": True,
    }
    for pattern, (mixed, quantile, reason) in _MODELS_BY_PATTERN.items():
        if not present[pattern]:
            continue
        prefer_quantile = not few_units and (outliers or pattern == local)
        candidates = (quantile, mixed) if prefer_quantile else (mixed, quantile)
        for model in candidates:
            if MODELS[model].unmet_requirement(study) is not None:
                continue
            if pattern == "curve":
                return model, {"spline": str(curved)}, f"it can follow the curve in {curved}, given as its smooth term"
            if pattern == "none" and local:
                reason = "is the nearest that these files allow: a local model needs the location of every area"
            elif model == quantile and outliers:
                reason = "resists outliers" if pattern == "none" else f"resists outliers and {reason}"
            elif model == mixed and few_units and pattern == local:
                reason += ", and suits samples of only a few units an area"
            return model, {}, f"it {reason}"
    raise AssertionError("mq suits every study that has a population")


def _cautions(study: Study, checks: ChecksBuilder, model: str, options: dict[str, str]) -> list[str]:
    """Return what else the user should try or check, the weightiest first."""
    results = checks.results
    residuals = results["residuals"]
    cautions = []
    if model == "mqgwr-li" and MODELS["npeblup"].unmet_requirement(study) is None:
        cautions.append("NPEBLUP does the same with a smooth trend, and can be more accurate: compare the two.")

    can_take_log = not study.log_outcome and study.means is None and study.sample.y.min() > 0
    if residuals["units"]["skewness"] > 1 and can_take_log:
        cautions.append(f"The residuals have a long upper tail, so try a model of log({study.outcome}) as well.")

    if outliers_dominate(results):
        remedy = ", and if they are one-offs, use the robust predictor" if MODELS[model].offers.quantile_orders else ""
        cautions.append(
            f"Most of the unexplained variation lies in {counted(residuals['outliers'], 'outlying unit')}: check them "
            f"for faults{remedy}."
        )

    curved = curved_covariate(results)
    if curved and "spline" not in options:
        cautions.append(curve_caution(curved))

    balance = checks.tables.get("balance")
    if balance is not None and results["balance"]["p"] <= LEVEL:
        uneven = balance[(balance["p"] <= LEVEL) & (balance["within_areas"].abs() >= 0.1)]
        if len(uneven):
            cautions.append(
                f"The sampled units differ from the rest of their areas in {joined(list(uneven['term']))}, so the "
                "estimates will lean on the model."
            )

    cautions += collinearity_cautions(results)
    return cautions[:_MOST_CAUTIONS]


def _as_if_with_population(study: Study) -> Study:
    """Give a sample alone the sizes and centroids that a frame would bring, to ask which models would then suit it."""
    if study.sizes is not None:
        return study
    centroids = None if study.sample.coords is None else np.zeros((len(study.areas), 2))
    return replace(study, sizes=study.sample_sizes, centroids=centroids)


def _advise_on_direct_estimates(study: Study, results: dict[str, Any]) -> tuple[str, dict[str, str], tuple[str, ...]]:
    verdict = _about_neighbours(study, results)
    check = results["area_level"]
    if check is None:
        verdict.append("No area-level model can be judged on these estimates.")
        verdict.append("Use the direct estimates, or change the formula.")
        return "direct", {}, tuple(verdict)
    model, reason = choose_area_model(study, check)
    verdict += about_area_regression(study, check)
    verdict.append(f"Fit {model_text(model)}, because {reason}.")
    return model.name, {}, (*verdict, *area_cautions(study, results)[:_MOST_CAUTIONS])


def advise(study: Study, checks: ChecksBuilder) -> tuple[str, dict[str, str], tuple[str, ...]]:
    """Return a model that can be fitted to the study, the options that it needs, and the verdict."""
    results = checks.results
    if study.is_area_level:
        return _advise_on_direct_estimates(study, results)
    verdict = _about_neighbours(study, results)
    if results["residuals"] is None:
        verdict.append("The regression leaves too few residuals, or none, to judge a model by.")
        verdict.append("Use the direct estimates, or change the formula.")
        return "direct", {}, tuple(verdict)

    verdict += _about_variation(study, checks)
    verdict += about_design(study, results)
    model, options, reason = _choose_model(_as_if_with_population(study), results)
    options |= weight_options(study, results, MODELS[model])
    advice = f"{model_text(MODELS[model])}, because {reason}."
    cautions = _cautions(study, checks, model, options)
    if study.sizes is not None:
        return model, options, (*verdict, f"Fit {advice}", *cautions, *area_level_alternative(study, results))
    verdict.append("With a sample alone, only direct estimates can be made.")
    verdict.append(f"Add a frame of all units, or their area means, and fit {advice}")
    return "direct", {}, (*verdict, *cautions)
