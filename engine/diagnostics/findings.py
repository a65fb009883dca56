"""What the tests found, in plain words."""

from typing import Any

from engine.data.study import Study
from engine.diagnostics.area_verdict import about_area_regression, area_cautions
from engine.diagnostics.checks import LEVEL, ChecksBuilder
from engine.diagnostics.design import about_design
from engine.diagnostics.events import about_events
from engine.diagnostics.patterns import (
    curved_covariate,
    global_fit_predicts_best,
    neighbours_are_alike,
    outliers_dominate,
    what_varies,
)
from engine.diagnostics.simulated_tests import DRAW_COUNT
from engine.diagnostics.wording import collinearity_cautions, curve_caution, figure_text, joined, p_text
from engine.errors import counted

_MOST_CAUTIONS = 2


def _simulated_p_text(p: float) -> str:
    """Write the smallest p that the simulation can give as a bound."""
    return f"p ≤ {p:.3f}" if p < 1.5 / (DRAW_COUNT + 1) else p_text(p)


def _about_neighbours(study: Study, results: dict[str, Any]) -> list[str]:
    moran = results["moran"]
    if moran is None:
        return []
    figures = f"(Moran's I = {moran['statistic']:.2f}, {p_text(moran['p'])})"
    direct = f"survey {figure_text(results)}s of {study.outcome}"
    if moran["p"] > LEVEL:
        finding = f"The {direct} show no clear likeness between neighbouring areas {figures}"
    else:
        likeness = "similar" if moran["z"] > 0 else "contrasting"
        finding = f"Neighbouring areas have {likeness} {direct} {figures}"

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


def _unit_cautions(checks: ChecksBuilder, rescaled: bool) -> list[str]:
    """Outliers and curves belong to a scale, so they are passed over when the fit is to be ``rescaled``."""
    results = checks.results
    cautions = []
    if outliers_dominate(results) and not rescaled:
        outliers = counted(results["residuals"]["outliers"], "outlying unit")
        cautions.append(
            f"Most of the unexplained variation lies in {outliers}: check them for faults, and if they are one-offs, "
            "try an outlier-resistant model with the robust predictor."
        )

    if (curved := curved_covariate(results)) and not rescaled:
        cautions.append(curve_caution(curved))

    balance = checks.tables.get("balance")
    if balance is not None and results["balance"]["p"] <= LEVEL:
        uneven = balance[(balance["p"] <= LEVEL) & (balance["within_areas"].abs() >= 0.1)]
        if len(uneven):
            cautions.append(
                f"The sampled units differ from the rest of their areas in {joined(list(uneven['term']))}, so the "
                "estimates will lean on the model."
            )

    return cautions + collinearity_cautions(results)


def about_space(study: Study, checks: ChecksBuilder) -> list[str]:
    """Say whether neighbours are alike, and whether the regression changes across the region."""
    sentences = _about_neighbours(study, checks.results)
    if checks.has_regression and not study.is_area_level:
        sentences += _about_variation(study, checks)
    return sentences


def other_findings(study: Study, checks: ChecksBuilder, *, rescaled: bool = False) -> list[str]:
    """Describe the outcome, the regression and the design, and then what else to check, the weightiest first."""
    results = checks.results
    sentences = about_events(results)
    if not checks.has_regression:
        return [*sentences, "The regression leaves too few residuals, or none, to be checked: look at the formula."]
    if study.is_area_level:
        cautions = area_cautions(study, results)
        return [*about_area_regression(study, results["area_level"]), *cautions[:_MOST_CAUTIONS]]
    return [*sentences, *about_design(study, results), *_unit_cautions(checks, rescaled)[:_MOST_CAUTIONS]]
