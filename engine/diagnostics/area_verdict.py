"""The advice on area-level models, in plain words."""

from typing import Any

from engine.data.study import Study
from engine.diagnostics.checks import LEVEL
from engine.diagnostics.patterns import curved_covariate, neighbours_are_alike
from engine.diagnostics.wording import collinearity_cautions, curve_caution, joined, model_text, p_text
from engine.errors import counted
from engine.models.protocol import Model
from engine.models.registry import MODELS


def choose_area_model(study: Study, check: dict[str, Any]) -> tuple[Model, str]:
    """Return the model of direct estimates that suits the residuals, and the reason."""
    suitable = [
        model
        for model in MODELS.values()
        if not model.needs.units and model.offers.borrowed_strength and model.unmet_requirement(study) is None
    ]
    alike = neighbours_are_alike(check["moran"])
    model = next(model for model in suitable if model.needs.neighbours == alike)
    if alike:
        return model, "it lets each area borrow from its neighbours as well as from the covariates"
    if check["moran"] is None:
        return model, "it steadies the direct estimates, and the likeness of neighbours could not be tested"
    return model, "it steadies the direct estimates, and nothing found here calls for borrowing from neighbours"


def about_area_regression(study: Study, check: dict[str, Any]) -> list[str]:
    """Say whether the covariates help, and how much an area's own estimate will count."""
    sentences = []
    p = check["covariates_p"]
    if p is not None:
        finding = "explain part of" if p <= LEVEL else "show no clear bearing on"
        sentences.append(f"The covariates {finding} the differences in {study.outcome} between areas ({p_text(p)}).")
    if check["sigma2_u"] == 0:
        sentences.append(
            "Sampling error could explain all that the regression leaves, so each area would get the regression's "
            "figure: check that the variances are not too large."
        )
    else:
        sentences.append(
            f"A typical area's own estimate would have {check['own_weight']:.0%} of the weight in its figure."
        )
    return sentences


def area_cautions(study: Study, results: dict[str, Any]) -> list[str]:
    """Return what else the user should try or check, the weightiest first."""
    check = results["area_level"]
    normality = check["normality"]
    cautions = []
    if curved := curved_covariate(results):
        cautions.append(curve_caution(curved))
    if outlying := check["outlying_areas"]:
        names = dict(zip(study.areas, study.names or study.areas, strict=True))
        cautions.append(
            f"The regression misses {counted(len(outlying), 'area')} by far ({joined([names[a] for a in outlying])}): "
            "check the estimates and their variances there, since the model may shrink them too much."
        )
    if normality["p"] <= LEVEL:
        can_take_log = not study.log_outcome and study.sample.y.min() > 0
        if normality["skewness"] > 0.5 and can_take_log:
            cautions.append(f"The residuals have a long upper tail, so try a model of log({study.outcome}) as well.")
        elif not outlying:
            cautions.append(f"The residuals are not normal ({p_text(normality['p'])}), so the intervals are rough.")
    return cautions + collinearity_cautions(results)


def area_level_alternative(study: Study, results: dict[str, Any]) -> list[str]:
    """Name the area-level model that a sample of units with area means could be given instead."""
    if results["area_level"] is None:
        return []
    model, _ = choose_area_model(study, results["area_level"])
    return [f"To model the areas' direct means in place of the units, fit {model_text(model)}."]
