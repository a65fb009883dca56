"""Errors by refitting on simulated populations: parametric for mixed models, from residuals for the others."""

from dataclasses import dataclass, replace

import numpy as np

from engine.analysis import Analysis, analyse
from engine.arrays import Floats
from engine.indicators.areas import area_indicators
from engine.indicators.distribution import Distribution
from engine.runner import Runner
from engine.smoothers.sweep import sweep

Figures = dict[str, Floats]


@dataclass(frozen=True)
class World:
    """The fitted model as the truth. Expected values leave out the area's effect, which each replicate draws anew."""

    analysis: Analysis
    names: list[str]
    estimates: Figures
    sample: Floats
    frame: Floats
    frame_deviations: Floats

    def _noise(self, random: np.random.Generator) -> tuple[Floats, Floats, Floats]:
        """Area effects, and the errors of the sampled and the frame's units."""
        analysis, problem = self.analysis, self.analysis.problem
        components, n, units = analysis.estimation.components, len(problem.y), len(problem.frame)
        if components is not None:
            errors = random.normal(0.0, np.sqrt(components.sigma2_e), n + units)
            return components.draw_effects(random), errors[:n], errors[n:]
        effects, errors = np.zeros(problem.m), random.choice(analysis.spread.standard, n + units)
        if analysis.between is not None:
            effects = random.choice(analysis.between.standard, problem.m)
            effects *= np.sqrt(analysis.between.ratio * analysis.typical)
        return effects, errors[:n] * np.sqrt(analysis.spread.unit), errors[n:] * self.frame_deviations

    def population(self, random: np.random.Generator) -> tuple[Floats, Figures]:
        """A sample's outcomes, and the true figures of the population that holds it."""
        analysis, problem = self.analysis, self.analysis.problem
        effects, sample_errors, errors = self._noise(random)
        y, expected = (
            self.sample + effects[problem.sample.area] + sample_errors,
            self.frame + effects[problem.frame.area],
        )
        if analysis.study.frame is None:
            rest = np.sqrt(problem.sizes - problem.counts) * errors
            return y, {"mean": expected + (problem.sums(sample_errors) + rest) / problem.sizes}
        rows, area = problem.linked, problem.sample.area
        if rows is None:
            spacing = (problem.sizes / np.maximum(problem.counts, 1))[area]
            rows = problem.frame_bounds[area] + ((np.arange(len(y)) - problem.bounds[area]) * spacing).astype(int)
        errors[rows] = sample_errors
        values = expected + errors
        truth = {"mean": problem.frame_means(np.exp(values) if analysis.log else values)}
        if self.names:
            found = [Distribution.known(part, analysis.log).indicators(self.names, analysis.options["threshold"])
                     for part in np.split(values, problem.frame_bounds[1:-1])]  # fmt: skip
            truth |= {name: np.array([area[name] for area in found]) for name in self.names}
        return y, truth

    def resample(self, random: np.random.Generator) -> tuple[Floats, Figures]:
        """For the direct estimator: each area's own sample, drawn again in proportion to its weights."""
        problem = self.analysis.problem
        area = problem.sample.area
        draws = np.cumsum(problem.counts > 0)[area] - 1 + random.random(len(area))
        picks = np.searchsorted(np.cumsum(self.analysis.shares), draws)
        return problem.y[np.clip(picks, problem.bounds[area], problem.bounds[area + 1] - 1)], self.estimates


def _squared_errors(world: World, replicate: int) -> Figures:
    first = world.analysis
    random = np.random.default_rng([first.options["seed"], replicate])
    y, truth = world.resample(random) if first.model == "direct" else world.population(random)
    options = {**first.options, **first.estimation.tuning}
    again = analyse(first.study, replace(first.problem, y=y), first.model, options, Runner(), like=first)
    return {name: (values - truth[name]) ** 2 for name, values in area_indicators(again, world.names, Runner()).items()}


def bootstrap_mse(analysis: Analysis, names: list[str], estimates: Figures, runner: Runner) -> Figures:
    """For the mean and the named indicators. Each replicate has its own seed, so no thread count changes them."""
    problem, smoother, count = analysis.problem, analysis.estimation.smoother, analysis.options["replicates"]
    setting_up = runner.step(0.0, 0.01)
    sample = sweep(smoother, problem, problem.sample, setting_up, mode="synthetic").values
    frame = sweep(smoother, problem, problem.frame, setting_up, mode="synthetic", tolerance=analysis.tolerance).values
    area = problem.frame.area
    variances = analysis.spread.at(analysis.frame.values + analysis.shifts[area]) * analysis.spread.factors[area]
    world = World(analysis, names, estimates, sample, frame, np.sqrt(variances))
    totals = {name: np.zeros(problem.m) for name in ["mean", *names]}
    for squares in runner.step(0.01, 1.0).map(_squared_errors, world, range(count)):
        for name, values in squares.items():
            totals[name] += values
    scale = np.full(problem.m, 1 / count)
    if analysis.model == "direct":
        scale *= (1 - problem.counts / problem.sizes) * problem.counts / np.maximum(problem.counts - 1, 1)
        return {name: np.where(total > 0, total * scale, np.nan) for name, total in totals.items()}
    return {name: total * scale for name, total in totals.items()}
