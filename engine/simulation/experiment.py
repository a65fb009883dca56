"""From a design's name or a user's study to a seeded series of replicates."""

from __future__ import annotations

from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np

from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.errors import InputError, counted, listing
from engine.messages import Message, warning
from engine.parallel.runner import Runner
from engine.simulation.designs import DESIGNS
from engine.simulation.donors import impute as impute_from_donors
from engine.simulation.population import Population, apportion

_SET_UP, _DRAW, _FIT = range(3)


@dataclass(frozen=True, eq=False)
class ReplicateSampler:
    """A population and a seed, from which any replicate can be drawn."""

    title: str
    population: Population
    seed: int
    messages: tuple[Message, ...] = ()

    def draw(self, index: int) -> Study:
        """Return a replicate, with the truth in its frame. It depends on nothing but the seed and its index."""
        return self.population.draw(_stream(self.seed, _DRAW, index))

    def fit_seed(self, index: int) -> int:
        """Return the seed for bootstraps within a replicate."""
        return int(_stream(self.seed, _FIT, index).integers(2**31))


def _stream(seed: int, *purpose: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=purpose))


def check_count(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def prepare(
    design: str | Study,
    *,
    per_area: int | None = None,
    at_least: int | None = None,
    skip_every: int | None = None,
    impute: bool | None = None,
    seed: int = 0,
    runner: Runner | None = None,
) -> ReplicateSampler:
    """Build the population of a design or a study, and set its sample sizes. The keywords are ``simulate``'s."""
    check_count("seed", seed, 0)
    if impute is not None and not isinstance(impute, bool | np.bool_):
        raise InputError(f"impute must be True, False or None, not {impute!r}.")
    for name, value, least in (("per_area", per_area, 1), ("at_least", at_least, 1), ("skip_every", skip_every, 2)):
        if value is not None:
            check_count(name, value, least)
    rng = _stream(seed, _SET_UP)
    if isinstance(design, Study):
        sampler = _from_study(design, impute, seed, rng, runner or Runner())
    elif not isinstance(design, str) or design not in DESIGNS:
        raise InputError(f"There is no design {design!r}. Give a study, or one of {', '.join(DESIGNS)}.")
    elif impute:
        raise InputError(f"The design {design} makes its own population, so nothing is imputed. Leave out impute.")
    else:
        sampler = ReplicateSampler(DESIGNS[design].title, DESIGNS[design].build(rng), seed)
    return replace(sampler, population=_resized(sampler.population, per_area, at_least, skip_every))


def _resized(population: Population, per_area: int | None, at_least: int | None, skip_every: int | None) -> Population:
    sizes = population.sizes
    quota = population.quota
    if (per_area, at_least, skip_every) != (None, None, None):
        largest = sizes.max()
        if isinstance(quota, int):
            quota = apportion(quota, sizes)
        if per_area is not None:
            quota = np.full_like(quota, min(per_area, largest))
        if at_least is not None:
            quota = np.where(quota > 0, np.maximum(quota, min(at_least, largest)), 0)
        quota = np.minimum(quota, sizes)
        if skip_every is not None:
            quota[skip_every - 1 :: skip_every] = 0
    if np.all(quota == sizes):
        raise InputError(
            "Each sample would hold the whole population, which leaves nothing to estimate. Set a smaller sample for "
            "each area with per_area (--per-area)."
        )
    if np.sum(quota) <= len(population.layout.terms):
        raise InputError(
            f"Each sample would hold {counted(int(np.sum(quota)), 'unit')}, too few for {population.layout.formula}. "
            "Raise per_area (--per-area), or skip fewer areas."
        )
    return replace(population, quota=quota)


def _from_study(
    study: Study, impute: bool | None, seed: int, rng: np.random.Generator, runner: Runner
) -> ReplicateSampler:
    frame = study.frame
    if frame is None:
        raise InputError(
            "A simulation draws samples from a frame of all units, and this study has none. Give a population file, "
            "or choose a built-in design."
        )
    if frame.counts is not None:
        raise InputError(
            "A simulation draws single units, and each row of this frame stands for a count of them. Give a frame "
            "with one row for each unit and no count column, or choose a built-in design."
        )
    sizes = np.bincount(frame.area, minlength=len(study.areas))
    messages = []
    if impute is None:
        impute = frame.truth is None
    if impute:
        bandwidth = _donor_bandwidth(study, runner.step(0, 0.2, "Choosing the donors' bandwidth"))
        truth = impute_from_donors(study, bandwidth, rng, runner.step(0.2, 1, "Imputing the population"))
        frame = replace(frame, truth=truth)
        copies = len(truth) - (0 if study.sample.frame_row is None else len(study.sample.y))
        text = (
            f"The truth is simulated: {copies:,} of the {len(truth):,} frame units took their {study.outcome} from a "
            f"nearby sampled unit, at a bandwidth of {bandwidth:,.6g} {study.length_unit}. Donors are chosen by "
            "distance alone, so the covariates may explain less than they do in the survey."
        )
        messages.append(warning("truth_imputed", text))
    elif frame.truth is None:
        raise InputError(f"The frame does not hold {study.outcome} for every unit. Add it, or let it be imputed.")
    elif study.log_outcome and (frame.truth <= 0).any():
        bad = frame.truth <= 0
        where = listing(study.areas[index] for index in np.unique(frame.area[bad]))
        raise InputError(
            f"{study.outcome} is zero or negative for {counted(int(bad.sum()), 'frame unit')} (areas {where}), so a "
            f"sample may have no logarithm. Model {study.outcome} itself."
        )
    layout = replace(study, frame=None, notes=())
    title = f"{study.formula}, sampled from {'an imputed population' if impute else 'the frame'}"
    return ReplicateSampler(title, Population(layout, frame, sizes, study.sample_sizes), seed, tuple(messages))


def _donor_bandwidth(study: Study, runner: Runner) -> float:
    """Return the sample's cross-validated GWR bandwidth."""
    from engine.numerics.bandwidth import kernel_of, select_bandwidth  # numba is slow to import

    assert study.frame is not None
    coords = study.sample.coords
    if coords is None or np.all(coords == coords[0]) or (study.frame.coords is None and study.centroids is None):
        raise InputError(
            f"Imputing {study.outcome} from nearby donors needs units at several known places. Give coordinates or "
            f"polygons, or a frame that holds {study.outcome} for every unit."
        )
    return select_bandwidth(ModelData.of(study, with_frame=False), kernel_of(1.0), "location", runner).bandwidth
