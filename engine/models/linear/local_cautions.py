"""What happened to the local fits of each area: a widened kernel and its cause, a failure, or a scale at its floor."""

import numpy as np

from engine.arrays import Flags, Floats, Ints
from engine.data.model_data import ModelData
from engine.errors import listing
from engine.messages import Message, area_warning
from engine.numerics.gwr import distance_weight_rows
from engine.numerics.kernels import UNGUARDED
from engine.numerics.neighbourhoods import Neighbourhood, Neighbourhoods
from engine.numerics.sites import FAILED, FLOORED, STATISTIC_COUNT, TOO_FAR, WIDENED

_PLACES_AN_AREA = 32
_MOST_PLACES = 20_000
"""Where very many areas were widened, fewer places in each are examined for the cause."""
_CELLS_AT_ONCE = 2**20
_EFFORT = 5.0
_ENOUGH_UNITS = 3.0
"""The kernel weight, with the nearest unit's as 1, from which a covariate's lack of variation is not just chance."""
_NEARLY_CONSTANT = 0.1
"""A covariate's local variance, as a share of that in the whole sample."""


def about_local_fits(data: ModelData, around: Neighbourhoods, happened: Flags) -> list[Message]:
    """``happened`` marks, for each area and each statistic, whether any of its local fits had it."""
    failed = "Some local fits did not converge in {areas}. Try a larger bandwidth or Huber constant."
    floored = "The robust scale of some local fits fell to its floor in {areas}: their residuals are nearly all tied."
    return [
        *_about_widening(data, around, happened[:, WIDENED]),
        *area_warning("not_converged", failed, data.areas, happened[:, FAILED]),
        *area_warning("scale_at_floor", floored, data.areas, happened[:, FLOORED]),
    ]


def _about_widening(data: ModelData, around: Neighbourhoods, widened: Flags) -> list[Message]:
    if not widened.any():
        return []
    covariates = (data.sample.X @ np.linalg.inv(data.standardisation.whitening))[:, 1:]
    covariates = covariates / covariates.std(axis=0)
    blamed = np.zeros((data.m, covariates.shape[1]), bool)
    places, area = _some_places(data, np.flatnonzero(widened))
    np.logical_or.at(blamed, area, _constant_covariates(around, covariates, places))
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


def _some_places(data: ModelData, areas: Ints) -> tuple[Floats, Ints]:
    """Return evenly spaced places from each of these areas' frame and sample, and the area of each."""
    each = int(np.clip(_MOST_PLACES // (2 * len(areas)), 1, _PLACES_AN_AREA))
    places, place_areas = [], []
    for units, bounds in ((data.frame, data.frame_bounds), (data.sample, data.bounds)):
        starts, ends = bounds[areas, None], bounds[areas + 1, None]
        rows = starts + np.arange(each) * (1 + (ends - starts) // each)
        rows = rows[rows < ends]
        places.append(units.coords[rows])
        place_areas.append(units.area[rows])
    return np.vstack(places), np.concatenate(place_areas)


def _constant_covariates(around: Neighbourhoods, covariates: Floats, places: Floats) -> Flags:
    """Mark, for each place, the standardised covariates that hardly vary though it was widened with enough near."""
    is_constant = np.zeros((len(places), covariates.shape[1]), bool)
    unguarded = around.kernel._replace(limit=UNGUARDED)

    def work(chosen: Ints, part: Neighbourhood) -> Flags:
        near = part.take(covariates)
        too_far = []
        for some in np.array_split(chosen, 1 + len(chosen) * len(near) // _CELLS_AT_ONCE):
            none_skipped = np.zeros((len(some), 2), np.int64)
            statistics = np.zeros((len(some), STATISTIC_COUNT))
            distance_weight_rows(part.units, around.kernel, places[some], none_skipped, statistics)
            too_far.append(statistics[:, TOO_FAR] > 0)
            some = some[statistics[:, WIDENED] > 0]
            K = distance_weight_rows(part.units, unguarded, places[some], none_skipped, statistics)
            totals = K.sum(axis=1, keepdims=True)
            variances = K @ near**2 / totals - (K @ near / totals) ** 2
            is_constant[some] = (variances < _NEARLY_CONSTANT) & (totals >= _ENOUGH_UNITS)
        return np.concatenate(too_far)

    around.visit(places, work, _EFFORT)
    return is_constant
