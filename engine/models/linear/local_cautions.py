"""What happened to the local fits of each area: a widened kernel and its cause, a failure, or a scale at its floor."""

import numpy as np

from engine.arrays import Flags, Floats
from engine.data.model_data import ModelData
from engine.errors import listing
from engine.messages import Message, area_warning
from engine.numerics.gwr import distance_weight_rows
from engine.numerics.kernels import UNGUARDED, Kernel, PackedSample
from engine.numerics.sites import FAILED, FLOORED, STATISTIC_COUNT, WIDENED

_PLACES_AN_AREA = 32
_ENOUGH_UNITS = 3.0
"""The kernel weight, with the nearest unit's as 1, from which a covariate's lack of variation is not just chance."""
_NEARLY_CONSTANT = 0.1
"""A covariate's local variance, as a share of that in the whole sample."""


def about_local_fits(data: ModelData, sample: PackedSample, kernel: Kernel, happened: Flags) -> list[Message]:
    """``happened`` marks, for each area and each statistic, whether any of its local fits had it."""
    failed = "Some local fits did not converge in {areas}. Try a larger bandwidth or Huber constant."
    floored = "The robust scale of some local fits fell to its floor in {areas}: their residuals are nearly all tied."
    return [
        *_about_widening(data, sample, kernel, happened[:, WIDENED]),
        *area_warning("not_converged", failed, data.areas, happened[:, FAILED]),
        *area_warning("scale_at_floor", floored, data.areas, happened[:, FLOORED]),
    ]


def _about_widening(data: ModelData, sample: PackedSample, kernel: Kernel, widened: Flags) -> list[Message]:
    if not widened.any():
        return []
    covariates = (data.sample.X @ np.linalg.inv(data.standardisation.whitening))[:, 1:]
    covariates = covariates / covariates.std(axis=0)
    blamed = np.zeros((data.m, covariates.shape[1]), bool)
    for area in np.flatnonzero(widened).tolist():
        blamed[area] = _constant_covariates(sample, kernel, covariates, _some_places(data, area))
    names = [repr(term) for term, areas in zip(data.terms[1:], blamed.T, strict=True) if areas.any()]
    is_explained = blamed.sum(axis=1) > 0
    start = "The kernel was widened at some places in {areas}, where"
    thin = f"{start} too little of the sample is near to support a local fit."
    constant = (
        f"{start} {listing(names)} hardly {'varies' if len(names) == 1 else 'vary'} among the nearby sampled units, so "
        "that no local slope can be fitted. Leave out what is locally constant, or fit a model with global slopes."
    )
    return [
        *area_warning("kernel_widened", thin, data.areas, widened & ~is_explained),
        *area_warning("kernel_widened", constant, data.areas, is_explained),
    ]


def _some_places(data: ModelData, area: int) -> Floats:
    places = [data.frame.coords[data.frame_rows(area)], data.sample.coords[data.sample_rows(area)]]
    return np.vstack([coords[:: 1 + len(coords) // _PLACES_AN_AREA] for coords in places])


def _constant_covariates(sample: PackedSample, kernel: Kernel, covariates: Floats, places: Floats) -> Flags:
    """Mark the standardised covariates that hardly vary at a widened place, though enough units are near it."""
    none_skipped = np.zeros(places.shape, np.int64)
    statistics = np.zeros((len(places), STATISTIC_COUNT))
    distance_weight_rows(sample, kernel, places, none_skipped, statistics)
    widened = statistics[:, WIDENED] > 0
    unguarded = kernel._replace(limit=UNGUARDED)
    K = distance_weight_rows(sample, unguarded, places, none_skipped, statistics)[:, : len(covariates)]
    K = K[widened & (K.sum(axis=1) >= _ENOUGH_UNITS)]
    shares = K / K.sum(axis=1, keepdims=True)
    variances = shares @ covariates**2 - (shares @ covariates) ** 2
    return (variances < _NEARLY_CONSTANT).any(axis=0)
