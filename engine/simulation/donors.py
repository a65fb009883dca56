"""A population imputed from a sample, by the donors of Salvati, Tzavidis, Pratesi and Chambers (2009), section 6.2."""

from __future__ import annotations

import numpy as np

from engine.arrays import Floats, Ints
from engine.data.study import Study
from engine.parallel.runner import Runner
from engine.simulation.population import locations


def impute(study: Study, bandwidth: float, rng: np.random.Generator, runner: Runner) -> Floats:
    """Return an outcome for every frame unit. A linked sampled unit keeps its own; the others take a donor's."""
    sample = study.sample
    frame = study.frame
    assert frame is not None and sample.coords is not None
    size = len(frame.area)
    weights = sample.weights
    if weights is None:
        weights = np.bincount(frame.area)[sample.area] / study.sample_sizes[sample.area]
    # Weights may be on any scale. The small addition keeps a whole number from rounding down.
    allowance = np.floor(weights * size / weights.sum() + 1e-9).astype(np.int64)
    truth = np.empty(size)
    recipients = np.arange(size)
    if sample.frame_row is not None:
        truth[sample.frame_row] = sample.y
        recipients = np.setdiff1d(recipients, sample.frame_row)
        allowance -= 1
    recipients = rng.permutation(recipients)
    places = locations(study, frame, recipients)
    assert places is not None
    donors = choose_donors(sample.coords / bandwidth, places / bandwidth, allowance, rng, runner)
    truth[recipients] = sample.y[donors]
    return truth


def choose_donors(donors: Floats, places: Floats, allowance: Ints, rng: np.random.Generator, runner: Runner) -> Ints:
    """For each place in turn, draw a donor with allowance left, with probability proportional to exp(-d^2 / 2).

    Allowances are rounded down, so they run out before the end. Every donor then gets one more.
    """
    left = allowance.copy()
    east, north = np.ascontiguousarray(donors.T)
    chosen = np.empty(len(places), np.int64)
    for index, ((x, y), uniform) in enumerate(zip(places, rng.random(len(places)), strict=True)):
        if index % 1000 == 0:
            runner.report(index / len(places))
        if left.max() <= 0:
            left[:] = 1
        (available,) = np.nonzero(left > 0)
        squares = (east[available] - x) ** 2 + (north[available] - y) ** 2
        # Relative to the nearest donor, so that the weights cannot all underflow.
        cumulative = np.cumsum(np.exp((squares.min() - squares) / 2))
        chosen[index] = available[np.searchsorted(cumulative, uniform * cumulative[-1])]
        left[chosen[index]] -= 1
    return chosen
