"""What the checks of an area-level model found, in plain words."""

from typing import Any

from engine.data.study import Study
from engine.diagnostics.checks import LEVEL
from engine.diagnostics.patterns import curved_covariate
from engine.diagnostics.wording import collinearity_cautions, curve_caution, joined, p_text
from engine.errors import counted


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
    if normality["p"] <= LEVEL and not outlying:
        cautions.append(f"The residuals are not normal ({p_text(normality['p'])}), so the intervals are rough.")
    return cautions + collinearity_cautions(results)
