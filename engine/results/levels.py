"""The level at typical covariates. The intercept is the level at zero, which may lie far from any unit."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from engine.data.family import FAMILIES, LinkFamily
from engine.data.transform import from_parameters

if TYPE_CHECKING:
    import pandas as pd

    from engine.arrays import Floats
    from engine.data.study import Study
    from engine.results.fit import Fit

LEVEL = "typical-level"
"""It stands for a term's name where the level at typical covariates is wanted."""


def mappable_terms(study: Study) -> tuple[str, ...]:
    """Return the level at typical covariates, and the terms. With no covariate, that level is the intercept."""
    return study.terms if len(study.terms) == 1 or LEVEL in study.terms else (LEVEL, *study.terms)


def coefficient(fit: Fit, coefficients: pd.DataFrame, term: str) -> Floats:
    """Return one of ``mappable_terms``, from a table whose first columns are the study's terms.

    Typical covariates are the sample's means, with its survey weights. Their level is carried back from the model's
    scale to the outcome's, as a probability or a rate where the model has a link.
    """
    study = fit.study
    values = coefficients.iloc[:, : len(study.terms)].to_numpy(float)
    if term in study.terms:
        return values[:, study.terms.index(term)]
    level = values @ np.average(study.sample.X, axis=0, weights=study.sample.weights)
    family = FAMILIES.get(fit.parameters.get("family", ""))
    with np.errstate(over="ignore"):
        if isinstance(family, LinkFamily):
            return family.mean(level)
        return from_parameters(fit.parameters, study.transform).inverse(level)
