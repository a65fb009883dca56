"""Errors by estimating again from simulated samples: MSE = the mean of (estimate - that replicate's truth)**2."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from engine.arrays import Floats, Ints, area_sums
from engine.data.model_data import ModelData
from engine.indicators.distribution import AreaDistribution, by_area
from engine.indicators.names import Figures
from engine.parallel.runner import Runner

Replicate = Callable[[np.random.Generator], tuple[Figures, Figures]]
"""Draws one replicate, and returns its estimates and its true figures. It must pickle."""


def _squared_errors(shared: tuple[Replicate, int], number: int) -> Figures:
    replicate, seed = shared
    estimates, truth = replicate(np.random.default_rng([seed, number]))
    return {name: (values - truth[name]) ** 2 for name, values in estimates.items()}


def bootstrap_mse(replicate: Replicate, replicates: int, seed: int, runner: Runner) -> Figures:
    """Each replicate has its own seed, so threads change nothing. One with no figure for an area is passed over."""
    totals: Figures = {}
    counts: Figures = {}
    for squares in runner.map(_squared_errors, (replicate, seed), range(replicates)):
        for name, values in squares.items():
            totals[name] = totals.get(name, 0.0) + np.where(np.isnan(values), 0.0, values)
            counts[name] = counts.get(name, 0.0) + ~np.isnan(values)
    return {name: total / np.where(counts[name] > 0, counts[name], np.nan) for name, total in totals.items()}


def where_defined(bootstrap: Figures, analytic: Figures) -> Figures:
    """Return the bootstrap's errors where both kinds exist, and the analytic ones elsewhere."""
    return {name: np.where(np.isnan(bootstrap[name] + mse), mse, bootstrap[name]) for name, mse in analytic.items()}


class Noise(Protocol):
    """What a model takes to be random."""

    @property
    def sample_deviations(self) -> Floats | float: ...

    @property
    def frame_deviations(self) -> Floats | float: ...

    @property
    def cluster_ratio(self) -> float:
        """The variance of a cluster's effect, over that of its units' errors."""

    def standard_errors(self, random: np.random.Generator, count: int) -> Floats:
        """Draw unit errors with mean 0 and variance 1."""

    def area_effects(self, random: np.random.Generator) -> Floats: ...


@dataclass(frozen=True, eq=False)
class _SimulatedUnits:
    """The units of a bootstrap population. A cell of the frame is split, since each of its units has its own error."""

    frame_rows: Ints | slice
    mass: Floats | None
    bounds: Ints
    sample_rows: Ints
    """The simulated unit that each sampled one stands for."""

    @classmethod
    def of(cls, data: ModelData) -> _SimulatedUnits:
        frame = data.frame
        rows: Ints | slice = slice(None)
        mass = frame.mass
        bounds = data.frame_bounds
        linked = data.frame_row
        if frame.counts is not None and mass is not None:
            units = np.ceil(frame.counts).astype(np.int64)
            first_unit = np.append(0, np.cumsum(units))
            rows = np.repeat(np.arange(len(frame)), units)
            mass = (mass / units)[rows]
            bounds = first_unit[bounds]
            linked = None if linked is None else first_unit[linked]
        if linked is None:
            area = data.sample.area
            spacing = np.diff(bounds) / np.maximum(data.sample_sizes, 1)
            linked = bounds[area] + ((np.arange(len(area)) - data.bounds[area]) * spacing[area]).astype(int)
        return cls(rows, mass, bounds, linked)

    def means(self, values: Floats) -> Floats:
        if self.mass is None:
            return area_sums(values, self.bounds) / np.diff(self.bounds)
        return area_sums(values * self.mass, self.bounds) / area_sums(self.mass, self.bounds)


class BootstrapPopulation:
    """The fitted model as the truth: y = expected value + the effects of area and cluster + unit error.

    This is the parametric bootstrap of González-Manteiga et al. (2008), with the model's own noise.
    """

    def __init__(self, data: ModelData, expected_sample: Floats, expected_frame: Floats, noise: Noise) -> None:
        self.data = data
        self.expected_sample = expected_sample
        self.expected_frame = expected_frame
        self.noise = noise
        self.units = _SimulatedUnits.of(data)

    def draw(
        self, random: np.random.Generator, names: Sequence[str], threshold: float | None
    ) -> tuple[Floats, Figures]:
        """Return a sample's outcomes, and the true figures of the population that holds it."""
        data = self.data
        n = len(data.y)
        rows = self.units.frame_rows
        standard = self.noise.standard_errors(random, n + int(self.units.bounds[-1]))
        effects = self.noise.area_effects(random)
        if self.noise.cluster_ratio > 0:
            standard += np.sqrt(self.noise.cluster_ratio) * self._cluster_effects(random)
        sample_errors = standard[:n] * self.noise.sample_deviations
        errors = standard[n:] * np.broadcast_to(self.noise.frame_deviations, len(data.frame))[rows]
        y = self.expected_sample + effects[data.sample.area] + sample_errors
        expected = (self.expected_frame + effects[data.frame.area])[rows]
        if not data.has_unit_frame:
            nonsampled_part = np.sqrt(data.nonsampled_variance_factor) * errors
            return y, {"mean": expected + data.sampled_part(sample_errors) + nonsampled_part}
        errors[self.units.sample_rows] = sample_errors
        return y, self._true_figures(expected + errors, names, threshold)

    def _cluster_effects(self, random: np.random.Generator) -> Floats:
        """Draw a normal effect for the sampled and then the simulated units. One in no known cluster has its own."""
        data = self.data
        assert data.design.cluster is not None
        in_frame = np.full(len(data.frame), -1) if data.frame.cluster is None else data.frame.cluster
        cluster = np.concatenate([data.design.cluster, in_frame[self.units.frame_rows]])
        # Clusters are numbered as they come in the sorted units, so that their labels change nothing.
        _, first, same = np.unique(
            np.where(cluster >= 0, cluster, -1 - np.arange(len(cluster))), return_index=True, return_inverse=True
        )
        return random.standard_normal(len(first))[np.argsort(np.argsort(first))][same]

    def _true_figures(self, values: Floats, names: Sequence[str], threshold: float | None) -> Figures:
        units = self.units
        transform = self.data.transform

        def indicators(area: int) -> dict[str, float]:
            rows = slice(units.bounds[area], units.bounds[area + 1])
            mass = None if units.mass is None else units.mass[rows]
            return AreaDistribution.known(values[rows], mass, transform).indicators(names, threshold)

        return {"mean": units.means(transform.inverse(values))} | by_area(indicators, names, self.data.m, Runner())
