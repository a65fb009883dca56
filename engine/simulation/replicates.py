"""One replicate of a simulation: draw a sample, and fit every variant to it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from engine.arrays import Floats, Ints
from engine.data.study import Frame, Study
from engine.errors import InputError, listing
from engine.messages import Message
from engine.models.options import MedianShare
from engine.models.requirements import check_suits, checked_options
from engine.parallel.runner import Runner
from engine.selection.auto import fit_choice
from engine.selection.choices import model_choice
from engine.simulation.experiment import ReplicateSampler
from engine.simulation.scoring import COLUMNS
from engine.simulation.truth import population_median, true_values
from engine.simulation.variants import Variant


@dataclass(frozen=True, eq=False)
class SimulationPlan:
    """What every replicate shares. It must pickle, to reach a cluster."""

    sampler: ReplicateSampler
    variants: list[Variant]
    indicators: list[str]
    threshold: float | None
    fixed_truth: Floats | None
    """None when each replicate has a new population."""

    @classmethod
    def of(cls, sampler: ReplicateSampler, variants: list[Variant], first: Study) -> SimulationPlan:
        """Plan the run, and refuse now what would fail in every replicate, as it does in the first."""
        for variant in variants:
            model = model_choice(variant.model)
            options = checked_options(model, variant.options)
            variant.check_ignored(first)
            check_suits(variant.view_of(first), model, options)
        # These two options are the same for every variant.
        indicators = list(options.indicators)
        threshold = options.threshold
        if isinstance(threshold, MedianShare):
            threshold = threshold * population_median(first)
            variants = [replace(each, options={**each.options, "threshold": threshold}) for each in variants]
        is_fixed = isinstance(sampler.population.units, Frame)
        fixed_truth = true_values(first, indicators, threshold) if is_fixed else None
        return cls(sampler, variants, indicators, threshold, fixed_truth)


@dataclass(frozen=True, eq=False)
class FitFigures:
    figures: Floats
    """(COLUMNS, indicators, areas)."""
    warnings: tuple[Message, ...]


@dataclass(frozen=True)
class FailedFit:
    reason: str


@dataclass(frozen=True, eq=False)
class ReplicateResult:
    truth: Floats
    sample_sizes: Ints
    fits: list[FitFigures | FailedFit]
    """One for each variant."""


def run_replicate(plan: SimulationPlan, index: int) -> ReplicateResult:
    """Draw a replicate, hide its truth from the models, and fit each variant."""
    drawn = plan.sampler.draw(index)
    assert drawn.frame is not None
    truth = plan.fixed_truth
    if truth is None:
        truth = true_values(drawn, plan.indicators, plan.threshold)
    study = replace(drawn, frame=replace(drawn.frame, truth=None))
    defect = _rank_defect(study)
    seed = plan.sampler.fit_seed(index)
    fits = [FailedFit(defect) if defect else _fit(study, variant, plan.indicators, seed) for variant in plan.variants]
    return ReplicateResult(truth, study.sample_sizes, fits)


def _fit(study: Study, variant: Variant, indicators: list[str], seed: int) -> FitFigures | FailedFit:
    try:
        fit = fit_choice(Runner(), variant.view_of(study), variant.model, {"seed": seed, **variant.options})
    except InputError as error:
        return FailedFit(str(error))
    except Exception as error:  # one sample's failure is a result, and must not end a long run
        return FailedFit(f"{type(error).__name__}: {error}")
    columns = [[fit.estimates[name + suffix] for name in indicators] for suffix in COLUMNS]
    warnings = tuple(message for message in fit.messages if message.severity == "warning")
    return FitFigures(np.array(columns, dtype=float), warnings)


def _rank_defect(study: Study) -> str | None:
    """Say why loading would have refused this sample. It can miss a rare category, for one."""
    X = study.sample.X[:, 1:]
    constant = [term for term, extent in zip(study.terms[1:], np.ptp(X, axis=0), strict=True) if extent == 0]
    if constant:
        return f"The sample has no variation in {listing(constant)}. Sample more units, or simplify the formula."
    if X.size and np.linalg.matrix_rank((X - X.mean(axis=0)) / X.std(axis=0)) < X.shape[1]:
        return "The covariates are collinear in the sample. Sample more units, or simplify the formula."
    return None
