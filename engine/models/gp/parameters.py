"""The hyperparameters as a fit's parameters, and back again."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from engine.models.gp.anisotropy import Anisotropy
from engine.models.gp.covariance import Hyperparameters
from engine.models.gp.points import Features

NAMES = ("range", "short_range", "sigma2_surfaces", "sigma2_bends", "sigma2_neighbourhood", "sigma2_short", "sigma2_u")


def as_parameters(hyper: Hyperparameters, features: Features, terms: Sequence[str]) -> dict[str, Any]:
    """Ranges are in the units of the coordinates, and a term's variances are for its standardised covariate."""
    bends, neighbourhoods = np.split(hyper.smooths, [len(features.bends)])
    parameters = {
        "range": hyper.reach * features.radius,
        "short_range": hyper.short_reach * features.radius,
        "range_ratio": hyper.anisotropy.ratio,
        "range_bearing": hyper.anisotropy.bearing,
        "sigma2_surfaces": dict(zip(terms, hyper.surfaces.tolist(), strict=True)),
        "sigma2_bends": dict(zip((terms[bend.covariate] for bend in features.bends), bends.tolist(), strict=True)),
        "sigma2_neighbourhood": dict(zip(terms[1:], neighbourhoods.tolist(), strict=True)),
        "sigma2_short": hyper.short,
        "sigma2_u": hyper.area,
    }
    if features.has_clusters:
        parameters["sigma2_cluster"] = hyper.cluster
    if hyper.noise:
        parameters["sigma2_e"] = hyper.noise
    return parameters


def as_hyperparameters(parameters: Mapping[str, Any], features: Features, terms: Sequence[str]) -> Hyperparameters:
    bends = [parameters["sigma2_bends"][terms[bend.covariate]] for bend in features.bends]
    return Hyperparameters(
        surfaces=np.array([parameters["sigma2_surfaces"][term] for term in terms], float),
        smooths=np.array(bends + [parameters["sigma2_neighbourhood"][term] for term in terms[1:]], float),
        short=parameters["sigma2_short"],
        area=parameters["sigma2_u"],
        cluster=parameters.get("sigma2_cluster", 0.0),
        noise=parameters.get("sigma2_e", 0.0),
        reach=parameters["range"] / features.radius,
        short_reach=parameters["short_range"] / features.radius,
        anisotropy=Anisotropy.along(parameters.get("range_bearing", 0.0), parameters.get("range_ratio", 1.0)),
    )
