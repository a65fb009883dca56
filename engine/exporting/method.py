"""What the outputs say of the sample's design, and of the parameters that a fit estimated."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from engine.errors import counted
from engine.models.registry import MODELS

if TYPE_CHECKING:
    from engine.arrays import Ints
    from engine.results.fit import Fit

_PARAMETERS = {
    "family": "Kind of outcome (family)",
    "link": "Scale on which the effects add up (link)",
    "dispersion": "Extra variation of counts (dispersion, 0 for Poisson)",
    "transform": "Scale of the model (transform)",
    "lambda": "Box-Cox power (λ: 0 is the logarithm, 1 no change)",
    "shift": "Added to the outcome before the transform (shift)",
    "linear_beyond": "Outcome above which the way back is a straight line",
    "sigma2_u": "Variance between areas",
    "sigma2_cluster": "Variance between clusters",
    "sigma2_e": "Variance between units",
    "sigma2_spline": "Variance of the spline",
    "sigma2_surfaces": "Variance of each coefficient's surface",
    "sigma2_bends": "Variance of each covariate's bend",
    "sigma2_neighbourhood": "Variance of the effect of each covariate's neighbourhood mean",
    "sigma2_short": "Variance of the short-range surface",
    "range": "Range of the coefficients' surfaces",
    "short_range": "Range of the short-range surface",
    "range_ratio": "Longest range over the shortest",
    "range_bearing": "Bearing of the longest range, in degrees",
    "intracluster_correlation": "Likeness within a cluster (intracluster correlation)",
    "weighted": "Survey weights used in the regression",
    "rho": "Spatial correlation of the area effects (ρ)",
    "rho_se": "Standard error of ρ",
    "bandwidth": "Reach of each local fit (bandwidth)",
    "penalty": "Smoothing penalty of the spline",
    "spline_df": "Degrees of freedom of the spline",
    "crossings": "Units at which quantile lines cross",
    "scale": "Robust scale of the residuals",
    "loglik": "Log-likelihood",
    "converged": "Converged",
}


def parameter_meaning(name: str) -> str:
    """Return a parameter in plain words, for the Fit page, the report and the workbook."""
    name, _, term = name.partition(".")
    return (f"{term}: " if term else "") + _meaning(name)


def _meaning(name: str) -> str:
    return _PARAMETERS.get(name) or name.replace("_", " ").capitalize()


def design_rows(fit: Fit) -> list[tuple[str, Any]]:
    """Return the size of the sample and each part of its design that it has."""
    study = fit.study
    sample = study.sample
    respondents = study.respondents.sum()
    rows = {
        "Direct estimates": len(sample.y) if study.is_area_level else None,
        "Sampled units": None if np.isnan(respondents) else int(respondents),
        "Clusters": _distinct(sample.cluster),
        "Strata": _distinct(sample.stratum),
        "Replicate weights": None if sample.replicate_weights is None else sample.replicate_weights.shape[1],
    }
    return [(name, value) for name, value in rows.items() if value is not None]


def design_sentence(fit: Fit) -> str:
    """Say what the fit took the design to be, and whether the weights entered its regression."""
    sample = fit.study.sample
    if fit.study.is_area_level:
        return f"The data are {counted(len(sample.y), 'direct estimate')} of areas, each with its sampling variance."
    clusters = _distinct(sample.cluster)
    strata = _distinct(sample.stratum)
    text = f"The sample has {counted(len(sample.y), 'unit')}"
    text += f" in {counted(clusters, 'cluster')}" if clusters else ", taken as drawn one by one"
    if strata:
        text += f" within {counted(strata, 'stratum', 'strata')}"
    text += ", with no survey weights" if sample.weights is None else ", with survey weights"
    if sample.replicate_weights is not None:
        text += f" and {sample.replicate_weights.shape[1]:,} replicate weights"
    if "weighted" in fit.parameters and sample.weights is not None:
        text += f". The weights {'entered' if fit.parameters['weighted'] else 'did not enter'} the regression"
    of_direct = {"strata": sample.stratum, "replicate weights": sample.replicate_weights}
    parts = [name for name, values in of_direct.items() if values is not None]
    if parts and MODELS[fit.model].offers.borrowed_strength:
        text += f". The {' and '.join(parts)} enter only the errors of direct estimates"
    return f"{text}."


def _distinct(numbers: Ints | None) -> int | None:
    return None if numbers is None else len(np.unique(numbers))
