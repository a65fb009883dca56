"""Errors by refitting on simulated populations: parametric for mixed models, from residuals for the others."""

from dataclasses import dataclass, replace

import numpy as np

from engine.analysis import Analysis, analyse
from engine.arrays import Floats
from engine.indicators.areas import area_indicators
from engine.indicators.distribution import Distribution
from engine.parallel.runner import Runner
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
        analysis, data = self.analysis, self.analysis.data
        components, n, units = analysis.estimation.components, len(data.y), len(data.frame)
        if components is not None:
            errors = random.normal(0.0, np.sqrt(components.sigma2_e), n + units)
            return components.draw_effects(random), errors[:n], errors[n:]
        effects, errors = np.zeros(data.m), random.choice(analysis.spread.standard, n + units)
        if analysis.between is not None:
            effects = random.choice(analysis.between.standard, data.m)
            effects *= np.sqrt(analysis.between.ratio * analysis.typical)
        return effects, errors[:n] * np.sqrt(analysis.spread.unit), errors[n:] * self.frame_deviations

    def population(self, random: np.random.Generator) -> tuple[Floats, Figures]:
        """A sample's outcomes, and the true figures of the population that holds it."""
        analysis, data = self.analysis, self.analysis.data
        effects, sample_errors, errors = self._noise(random)
        y, expected = (
            self.sample + effects[data.sample.area] + sample_errors,
            self.frame + effects[data.frame.area],
        )
        if analysis.study.frame is None:
            rest = np.sqrt(data.population_sizes - data.sample_sizes) * errors
            return y, {"mean": expected + (data.area_sums(sample_errors) + rest) / data.population_sizes}
        rows, area = data.frame_row, data.sample.area
        if rows is None:
            spacing = (data.population_sizes / np.maximum(data.sample_sizes, 1))[area]
            rows = data.frame_bounds[area] + ((np.arange(len(y)) - data.bounds[area]) * spacing).astype(int)
        errors[rows] = sample_errors
        values = expected + errors
        truth = {"mean": data.frame_means(np.exp(values) if analysis.log else values)}
        if self.names:
            found = [Distribution.known(part, analysis.log).indicators(self.names, analysis.options["threshold"])
                     for part in np.split(values, data.frame_bounds[1:-1])]  # fmt: skip
            truth |= {name: np.array([area[name] for area in found]) for name in self.names}
        return y, truth

    def resample(self, random: np.random.Generator) -> tuple[Floats, Figures]:
        """For the direct estimator: each area's own sample, drawn again in proportion to its weights."""
        data = self.analysis.data
        area = data.sample.area
        draws = np.cumsum(data.sample_sizes > 0)[area] - 1 + random.random(len(area))
        picks = np.searchsorted(np.cumsum(self.analysis.shares), draws)
        return data.y[np.clip(picks, data.bounds[area], data.bounds[area + 1] - 1)], self.estimates


def _squared_errors(world: World, replicate: int) -> Figures:
    first = world.analysis
    random = np.random.default_rng([first.options["seed"], replicate])
    y, truth = world.resample(random) if first.model == "direct" else world.population(random)
    options = {**first.options, **first.estimation.tuning}
    again = analyse(first.study, replace(first.data, y=y), first.model, options, Runner(), like=first)
    return {name: (values - truth[name]) ** 2 for name, values in area_indicators(again, world.names, Runner()).items()}


def bootstrap_mse(analysis: Analysis, names: list[str], estimates: Figures, runner: Runner) -> Figures:
    """For the mean and the named indicators. Each replicate has its own seed, so no thread count changes them."""
    data, smoother, count = analysis.data, analysis.estimation.smoother, analysis.options["replicates"]
    setting_up = runner.step(0.0, 0.01)
    sample = sweep(smoother, data, data.sample, setting_up, mode="synthetic").values
    frame = sweep(smoother, data, data.frame, setting_up, mode="synthetic", tolerance=analysis.tolerance).values
    area = data.frame.area
    variances = analysis.spread.at(analysis.frame.values + analysis.shifts[area]) * analysis.spread.factors[area]
    world = World(analysis, names, estimates, sample, frame, np.sqrt(variances))
    totals = {name: np.zeros(data.m) for name in ["mean", *names]}
    for squares in runner.step(0.01, 1.0).map(_squared_errors, world, range(count)):
        for name, values in squares.items():
            totals[name] += values
    scale = np.full(data.m, 1 / count)
    if analysis.model == "direct":
        scale *= (
            (1 - data.sample_sizes / data.population_sizes) * data.sample_sizes / np.maximum(data.sample_sizes - 1, 1)
        )
        return {name: np.where(total > 0, total * scale, np.nan) for name, total in totals.items()}
    return {name: total * scale for name, total in totals.items()}
