"""The BIC of a model with area effects: -2 log L + k log n (Schwarz 1978), for k parameters and n sampled rows.

L is the full likelihood, as restricted ones of different covariates cannot be compared. Survey weights do not enter.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from engine.arrays import Floats
from engine.data.family import BINOMIAL, LinkFamily
from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.messages import Message
from engine.models.area_level.direct_estimates import DirectEstimates, from_table
from engine.models.area_level.likelihood import AreaRegression
from engine.models.latent.mode import Outcomes, offsets
from engine.models.latent.separation import plain_regression
from engine.models.mixed.generalised.laplace import GeneralisedDesign, fit_laplace
from engine.models.scale_choice import on_chosen_scale
from engine.numerics.mixed import fit_mixed
from engine.numerics.precision import Precision
from engine.numerics.twofold import fit_twofold


@dataclass(frozen=True)
class Score:
    """A model's BIC, and the variances that it leaves unexplained. That of clusters counts as within areas."""

    bic: float
    within: float
    between: float


@dataclass(frozen=True)
class Criterion:
    model: str
    """The model's name in words."""
    score: Callable[[Floats], Score]
    """Takes a design matrix with an intercept first, and its rows in the order of the study's sample."""
    messages: tuple[Message, ...] = ()
    chooses_scale: bool = False


def criterion_for(study: Study, X: Floats) -> Criterion:
    """Return the criterion that suits the outcome. A continuous one is on the scale that fits best beside X."""
    if study.is_area_level:
        estimates = from_table(study, study.transform)
        return Criterion("Fay-Herriot model", partial(_fay_herriot, study, estimates), tuple(estimates.messages))
    study = replace(study, sample=replace(study.sample, X=X))
    data = ModelData.of(study, with_frame=False)
    effects = "area and cluster effects" if data.has_clusters else "area effects"
    if isinstance(study.family, LinkFamily):
        return Criterion(f"{study.family.name} model with {effects}", partial(_generalised, data, study.family))
    data, messages = on_chosen_scale(study, data, "auto")
    chooses_scale = study.frame is not None and not study.log_outcome
    return Criterion(f"linear model with {effects}", partial(_linear, data), tuple(messages), chooses_scale)


def orthonormal(X: Floats) -> Floats:
    """Return orthonormal columns that span the deviations of X from its means."""
    return np.linalg.qr((X - X.mean(axis=0)) / X.std(axis=0))[0]


def _whitened(X: Floats) -> Floats:
    return np.column_stack([X[:, 0], np.sqrt(len(X)) * orthonormal(X[:, 1:])])


def _bic(loglik: float, X: Floats, variances: int) -> float:
    return float(-2 * loglik + (X.shape[1] + variances) * np.log(len(X)))


def _linear(data: ModelData, X: Floats) -> Score:
    X = _whitened(X[data.study_row])
    if data.has_clusters:
        fit = fit_twofold(X, data.y, data.segments, reml=False)
    else:
        fit = fit_mixed(X, data.y, data.bounds, reml=False).variances
    bic = _bic(fit.loglik, X, 2 + data.has_clusters)
    return Score(bic, fit.sigma2_e * (1 + fit.cluster_ratio), fit.sigma2_e * fit.area_ratio)


def _generalised(data: ModelData, family: LinkFamily, X: Floats) -> Score:
    """The likelihood is Laplace's, and the variances are on the link's scale (Nakagawa, Johnson and Schielzeth 2017).

    A logit's unit variance is always pi^2 / 3, so the scale grows as covariates enter. Dividing by the whole variance
    within areas undoes that (McKelvey and Zavoina 1975).
    """
    X = _whitened(X[data.study_row])
    design = GeneralisedDesign(
        X=X,
        S=X[:, :0],
        offset=offsets(data.sample),
        segments=data.segments,
        has_clusters=data.has_clusters,
        precision=Precision(data.m, None),
        rho=0.0,
    )
    # Firth's additions would change the outcomes from one model to the next, so they only give the start.
    outcomes = Outcomes(family, data.y, np.ones(len(X)))
    fit = fit_laplace(design, outcomes, plain_regression(outcomes, X, design.offset).beta)
    dispersion = fit.outcomes.family.overdispersion
    bic = _bic(fit.loglik, X, 1 + data.has_clusters + (dispersion > 0))
    if family != BINOMIAL:
        return Score(bic, np.log1p(1 / data.y.mean() + dispersion) + fit.variances.cluster, fit.variances.area)
    predictor = X @ fit.beta
    area_means = data.area_sums(predictor) / np.maximum(data.sample_sizes, 1)
    within = np.pi**2 / 3 + fit.variances.cluster
    whole = within + np.var(predictor - area_means[data.sample.area])
    return Score(bic, within / whole, fit.variances.area / whole)


def _fay_herriot(study: Study, estimates: DirectEstimates, X: Floats) -> Score:
    psi = estimates.variances[study.sample.area]
    regression = AreaRegression(_whitened(X), estimates.values[study.sample.area], psi, Precision(len(X), None))
    fit, _ = regression.estimate(reml=False)
    loglik = -(fit.deviance(reml=False) + np.log(2 * np.pi * psi).sum()) / 2
    return Score(_bic(loglik, X, 1), np.nan, fit.sigma2_u)
