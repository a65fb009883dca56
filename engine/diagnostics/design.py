"""What the survey's design costs in precision, and whether its weights belong in the regression."""

from dataclasses import asdict
from typing import Any

import numpy as np

from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.data.transform import IDENTITY
from engine.diagnostics.checks import ChecksBuilder
from engine.diagnostics.null_model import NullModel
from engine.diagnostics.wording import p_text
from engine.models.informative_weights import weight_test
from engine.uncertainty.design_based import unclustered_variance
from engine.uncertainty.direct_errors import DirectErrors


def check_design(checks: ChecksBuilder, study: Study, data: ModelData, null_model: NullModel) -> None:
    """Describe a design that has weights, clusters, strata or replicate weights."""
    design = data.design
    if design.survey_weights is None and not design.is_complex:
        return
    test = weight_test(data)
    checks.results["design"] = {
        "clusters": data.segments.cluster_count if data.has_clusters else None,
        "strata": None if design.stratum is None else len(np.unique(design.stratum)),
        "intracluster_correlation": _intracluster_correlation(checks, null_model),
        "design_effect": _typical_design_effect(study),
        "weights": None if test is None else asdict(test) | {"informative": test.is_informative},
    }
    if design.survey_weights is not None:
        checks.warn(
            "checks_ignore_weights",
            "The survey weights enter the direct means and the comparison with the frame. The regressions behind the "
            "other checks ignore them.",
        )
    if design.replicate_weights is not None and design.cluster is None:
        checks.warn(
            "checks_need_clusters",
            "Replicate weights do not say which units were drawn together, so the tests take units as independent. If "
            "the survey has clusters, name their column too, or the tests will find patterns too often.",
        )


def _intracluster_correlation(checks: ChecksBuilder, null_model: NullModel) -> float | None:
    """Return sigma2_cluster / (sigma2_cluster + sigma2_e), the correlation that the covariates and the area leave."""
    data = null_model.data
    if not data.has_clusters:
        return None
    if data.segments.per_area.max() == 1:
        checks.warn(
            "cluster_effects_not_identified",
            "No area has two sampled clusters, so the intra-cluster correlation cannot be told from differences "
            "between areas.",
        )
        return None
    ratio = null_model.variances.cluster_ratio
    return ratio / (1 + ratio)


def _typical_design_effect(study: Study) -> float | None:
    """Return the median, over areas, of the direct mean's variance over that of a simple random sample."""
    data = ModelData.of(study, with_frame=False, transform=IDENTITY)
    shares = data.shares(weighted=True)
    variances = DirectErrors(data, shares).of_means.mse
    simple = unclustered_variance(data, shares)
    is_defined = (simple > 0) & (variances > 0)
    return float(np.median(variances[is_defined] / simple[is_defined])) if is_defined.any() else None


def about_design(study: Study, results: dict[str, Any]) -> list[str]:
    """Return the verdict's sentences on the clusters and the weights."""
    design = results["design"]
    if design is None:
        return []
    sentences = []
    correlation = design["intracluster_correlation"]
    if correlation is not None:
        likeness = "alike" if correlation >= 0.05 else "hardly alike"
        sentences.append(
            f"Units of one cluster are {likeness} beyond their covariates and area (intra-cluster correlation "
            f"{correlation:.2f})."
        )
    effect = design["design_effect"]
    if effect is not None:
        sentences.append(
            f"In a typical area, 100 sampled units tell as much as {100 / effect:,.0f} drawn at random would (design "
            f"effect {effect:.2f})."
        )
    test = design["weights"]
    if test is None:
        return sentences
    beyond = f"{study.outcome} beyond the covariates and the area ({p_text(test['p'])})"
    if not test["informative"]:
        return [*sentences, f"The survey weights show no bearing on {beyond}, so a regression can do without them."]
    finding = f"The survey weights tell of {beyond}, so a regression should use them"
    if study.sample.design.is_complex:
        return [*sentences, f"{finding}, as it does by default."]
    return [
        *sentences,
        f"{finding}.",
        "With no clusters or strata declared, none does so unasked, and the comparison did not: whichever model you "
        "fit, set regression_weights to on.",
    ]
