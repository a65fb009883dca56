"""From a design's name or a user's study to a seeded series of replicates."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from engine.data.model_data import ModelData
from engine.data.study import Frame, Study
from engine.errors import InputError, counted, listing
from engine.messages import Message, warning
from engine.parallel.runner import Runner
from engine.simulation.designs import DESIGNS
from engine.simulation.donors import impute as impute_from_donors
from engine.simulation.population import Population
from engine.simulation.sample_design import check_count, check_flag, design_warnings, with_sample_design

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
        return self.population.draw(_stream(self.seed, _DRAW, index), index)

    def fit_seed(self, index: int) -> int:
        """Return the seed for bootstraps within a replicate."""
        return int(_stream(self.seed, _FIT, index).integers(2**31))


def _stream(seed: int, *purpose: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=purpose))


def prepare(
    design: str | Study,
    *,
    impute: bool | None = None,
    seed: int = 0,
    runner: Runner | None = None,
    **sampling: Any,
) -> ReplicateSampler:
    """Build the population of a design or a study, and set how it is sampled. The keywords are ``simulate``'s."""
    check_count("seed", seed, 0)
    check_flag("impute", impute)
    rng = _stream(seed, _SET_UP)
    if isinstance(design, Study):
        sampler = _from_study(design, impute, seed, rng, runner or Runner())
    elif not isinstance(design, str) or design not in DESIGNS:
        raise InputError(f"There is no design {design!r}. Give a study, or one of {', '.join(DESIGNS)}.")
    elif impute:
        raise InputError(f"The design {design} makes its own population, so nothing is imputed. Leave out impute.")
    else:
        sampler = ReplicateSampler(DESIGNS[design].title, DESIGNS[design].build(rng), seed)
    population = with_sample_design(sampler.population, **sampling)
    survey = design.sample if isinstance(design, Study) else None
    messages = (*sampler.messages, *design_warnings(population, survey, rng))
    return replace(sampler, population=_with_fixed_clusters(population, rng), messages=messages)


def _with_fixed_clusters(population: Population, rng: np.random.Generator) -> Population:
    """Cut a fixed population's blocks once, and not in every replicate."""
    if not isinstance(population.units, Frame):
        return population
    return replace(population, units=population.frame(rng), scheme=replace(population.scheme, cluster_size=None))


def _from_study(
    study: Study, impute: bool | None, seed: int, rng: np.random.Generator, runner: Runner
) -> ReplicateSampler:
    if study.is_area_level:
        raise InputError(
            "A simulation draws samples of units, and this study holds one direct estimate for each area. Give "
            "unit-level data with a frame, or choose a built-in design."
        )
    frame = study.frame
    if frame is None:
        raise InputError(
            "A simulation draws samples from a frame of all units, and this study has none. Give a population file, "
            "or choose a built-in design."
        )
    if study.uncovered_areas:
        raise InputError(f"A simulation needs a whole frame. Add the units of {listing(study.uncovered_areas)}.")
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
    elif study.log_outcome and (frame.truth + study.log_shift <= 0).any():
        bad = frame.truth + study.log_shift <= 0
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
