"""The patterns that the tests' results show, which the verdict puts in words."""

from typing import Any, Literal

from engine.diagnostics.checks import LEVEL

NOTABLE_CURVE = 0.05
"""The share of the unit variance from which a curve is worth fitting."""
DOMINANT_OUTLIERS = 0.5
"""The share of the unit variance from which outliers call for a resistant fit."""

Variation = Literal["slopes", "level"] | None


def neighbours_are_alike(moran: dict[str, Any] | None) -> bool:
    return moran is not None and moran["p"] <= LEVEL and moran["z"] > 0


def what_varies(results: dict[str, Any]) -> Variation:
    """Say what changes across the region. Slopes are taken together, so that many covariates raise no false alarm."""
    test = results["stationarity"]
    if test is None or test["p"] > LEVEL:
        return None
    if test["slopes_p"] is not None and test["slopes_p"] <= LEVEL:
        return "slopes"
    return "level"


def is_level_shared(results: dict[str, Any]) -> bool:
    """Say whether neighbours' levels are alike, which a surface and correlated area effects could both explain."""
    return what_varies(results) == "level" and neighbours_are_alike(results["residual_moran"])


def global_fit_predicts_best(results: dict[str, Any]) -> bool:
    return bool(results["bandwidth"].get("bound") == "upper")


def local_variation(results: dict[str, Any]) -> Variation:
    """Say what changes across the region, if local fits are the way to follow it."""
    variation = what_varies(results)
    if variation is None or global_fit_predicts_best(results):
        return None
    test = results["stationarity"]
    if test["neighbours_gain"] is not None and test["neighbours_gain"] > test["surface_gain"]:
        return None
    return variation


def curved_covariate(results: dict[str, Any]) -> str | None:
    """Return the covariate whose curve matters most, if one does."""
    test = results["curvature"]
    if test is None or test["p"] > LEVEL:
        return None
    shares = {term: share for term, share in test["shares"].items() if test["terms"][term] <= LEVEL}
    if max(shares.values(), default=0) < NOTABLE_CURVE:
        return None
    return max(shares, key=shares.__getitem__)


def outliers_dominate(results: dict[str, Any]) -> bool:
    residuals = results["residuals"]
    return residuals is not None and bool(residuals["outlier_share"] >= DOMINANT_OUTLIERS)
