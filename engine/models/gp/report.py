"""What a fitted process tells of itself: which relations vary, over what distance, and by how much."""

import numpy as np

from engine.arrays import Floats
from engine.errors import counted, listing
from engine.messages import Message, note, warning
from engine.models.extrapolation import beyond_sample
from engine.models.gp.parameters import as_parameters
from engine.models.gp.regression import GpRegression
from engine.models.gp.search import MOST_STRETCH, POWERS, REACHES, SHORT_REACHES
from engine.models.gp.surfaces import in_study_terms
from engine.models.protocol import ModelReport

_CLEAR_RATIO = 1.5
_AXES = ("north to south", "north-east to south-west", "east to west", "north-west to south-east")
_HALF_CORRELATED_AT = 0.969
"""Ranges, under the Matérn 3/2 correlation."""


def gp_report(regression: GpRegression, fitted: Floats, area_surfaces: Floats, length_unit: str) -> ModelReport:
    data = regression.data
    features = regression.layout.features
    coefficients = regression.posterior.coefficients
    p = len(data.terms)
    beta = (regression.beta + coefficients.means[:p]) @ data.unwhitening
    combinations = np.pad(data.unwhitening.T, ((0, 0), (0, len(coefficients.means) - p)))
    area_coefficients = beta + area_surfaces @ in_study_terms(data, features)
    parameters = data.transform.parameters | as_parameters(regression.estimate.hyper, features, data.terms)
    if data.survey_weights is not None:
        parameters["weighted"] = data.regression_weights is not None
    findings = _about_variation(regression, area_coefficients, length_unit)
    return ModelReport(
        fitted=fitted,
        is_synthetic=~data.is_sampled,
        is_extrapolated=beyond_sample(data) & ~data.is_census,
        parameters=parameters | {"converged": regression.estimate.converged},
        messages=[*findings, *regression.messages, *_about_bounds(regression), *regression.shortcuts],
        coefficients=beta,
        coefficient_errors=np.linalg.norm(coefficients.whitened(combinations), axis=1),
        area_coefficients=area_coefficients,
    )


def _rounded(value: float, digits: int) -> str:
    return f"{float(f'{value:.{digits}g}'):,.10g}"


def _about_variation(regression: GpRegression, area_coefficients: Floats, length_unit: str) -> list[Message]:
    data = regression.data
    estimate = regression.estimate
    varies = estimate.varies
    distance = _HALF_CORRELATED_AT * estimate.hyper.reach * regression.layout.features.radius
    sentences = ["The level varies smoothly over the map." if varies[0] else "The level shows no clear smooth trend."]
    outcome = "the outcome" if estimate.hyper.noise else "the linear predictor"
    typical = "" if data.transform.is_linear else ", for a unit at the median"
    steepness = data.transform.slope(data.transform.inverse(np.quantile(data.y, [0.5])))[0]
    for k in np.flatnonzero(varies[1:]) + 1:
        low, high = (_rounded(slope, 3) for slope in np.quantile(area_coefficients[:, k] / steepness, [0.1, 0.9]))
        sentences.append(
            f"The slope of {data.terms[k]} varies: in eight areas in ten, one more adds from {low} to {high} to "
            f"{outcome}{typical}."
        )
    if steady := [term for term, does in zip(data.terms[1:], varies[1:], strict=True) if not does]:
        sentences.append(f"No clear variation shows in the slope of {listing(steady)}.")
    if varies.any():
        sentences.append(
            f"Places {_rounded(distance, 2)} {length_unit} apart are half as alike in this as next-door ones."
        )
    anisotropy = estimate.hyper.anisotropy
    if varies.any() and anisotropy.ratio > _CLEAR_RATIO:
        axis = _AXES[round(anisotropy.bearing / 45) % len(_AXES)]
        sentences.append(f"From {axis} the likeness reaches about {anisotropy.ratio:.1f} times as far as across.")
    return [note("what_varies", " ".join(sentences))]


def _about_bounds(regression: GpRegression) -> list[Message]:
    estimate = regression.estimate
    hyper = estimate.hyper
    stretch = max(abs(hyper.anisotropy.a), abs(hyper.anisotropy.b))
    ends = [
        (hyper.surfaces.any(), hyper.reach, REACHES[0], "The surfaces' range is the shortest allowed."),
        (hyper.surfaces.any(), hyper.reach, REACHES[1], "The surfaces' range is the longest allowed: they are planes."),
        (hyper.short > 0, hyper.short_reach, SHORT_REACHES[0], "The short range is the shortest allowed."),
        (hyper.short > 0, hyper.short_reach, SHORT_REACHES[1], "The short range is the longest allowed."),
        (True, stretch, MOST_STRETCH, "The ranges differ by direction as much as is allowed."),
        (True, estimate.power, POWERS[0], "The scale's power is the lowest allowed."),
        (True, estimate.power, POWERS[1], "The scale's power is the highest allowed."),
    ]
    sentences = [text for applies, value, bound, text in ends if applies and np.isclose(value, bound)]
    effects = {"the areas": hyper.area, "the short-range term": hyper.short}
    if regression.data.has_clusters:
        effects["the clusters"] = hyper.cluster
    at_zero = [name for name, variance in effects.items() if not variance]
    if others := np.count_nonzero(np.append(hyper.surfaces, hyper.smooths) == 0):
        at_zero.append(
            counted(int(others), "surface, bend or neighbourhood term", "surfaces, bends or neighbourhood terms")
        )
    if at_zero:
        sentences.append(f"The variance is 0 for {listing(at_zero)}: the other terms explain what they would.")
    messages = [note("parameters_at_bounds", " ".join(["The fit ended on a bound.", *sentences]))] if sentences else []
    if not estimate.converged:
        messages.append(warning("not_converged", "The likelihood's search did not converge. Use fewer covariates."))
    return messages
