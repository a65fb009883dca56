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
    "family": "The outcome's distribution in the model",
    "transform": "The scale on which the outcome is modelled",
    "lambda": "The power of the Box-Cox transform",
    "shift": "What is added to the outcome before it is transformed",
    "dispersion": "The outcome's variance over that which its family implies",
    "sigma2_u": "Variance of the area effects",
    "sigma2_cluster": "Variance of the cluster effects",
    "sigma2_e": "Variance of the units' own errors",
    "intracluster_correlation": "Correlation of the residuals of two units in one cluster",
    "weighted": "Whether the survey weights entered the regression",
    "rho": "Spatial autocorrelation of the area effects",
    "rho_se": "Standard error of rho",
    "bandwidth": "Reach of each local fit",
    "penalty": "Smoothness of the spline",
    "crossings": "How often the M-quantile lines cross",
    "loglik": "The maximised log-likelihood",
    "converged": "Whether every iteration settled",
}


def parameter_meaning(name: str) -> str:
    return _PARAMETERS.get(name, "")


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
