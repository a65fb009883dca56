"""The level at typical covariates. The intercept is the level at zero, which may lie far from any unit."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

    from engine.arrays import Floats
    from engine.data.study import Study

LEVEL = "typical-level"
"""It stands for a term's name where the level at typical covariates is wanted."""


def mappable_terms(study: Study) -> tuple[str, ...]:
    """Return the level at typical covariates, and the terms. With no covariate, that level is the intercept."""
    return study.terms if len(study.terms) == 1 or LEVEL in study.terms else (LEVEL, *study.terms)


def coefficient(study: Study, coefficients: pd.DataFrame, term: str) -> Floats:
    """Return one of ``mappable_terms``, from a table whose first columns are the study's terms.

    Typical covariates are the sample's means, with its survey weights.
    """
    values = coefficients.iloc[:, : len(study.terms)].to_numpy(float)
    if term in study.terms:
        return values[:, study.terms.index(term)]
    return values @ np.average(study.sample.X, axis=0, weights=study.sample.weights)
