"""The sample as points, and how it is worked through: whole, or block by block."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from engine.arrays import Flags, Ints
from engine.data.model_data import ModelData
from engine.messages import Message, shortcut
from engine.models.gp.block_likelihood import BlockedUnits
from engine.models.gp.covariance import Hyperparameters
from engine.models.gp.dense_likelihood import DenseUnits
from engine.models.gp.knots import COARSE, FINE, KnotShortTerm, KnotSurfaces, Resolution
from engine.models.gp.likelihood import Units
from engine.models.gp.partition import BLOCK_UNITS, Partition, in_some_blocks, pilot_blocks
from engine.models.gp.points import Features, Points
from engine.models.gp.prior import Prior
from engine.models.gp.surroundings import Surroundings
from engine.models.options import Shortcuts
from engine.parallel.runner import Runner

PILOT_ABOVE = 1000
EXACT_UP_TO = {"auto": 2000, "on": 500, "off": np.inf}
SECOND_PILOT_ABOVE = 16_000
SECOND_PILOT_UNITS = 8_000
"""These are sampled units."""
_MOST_EXACT_PAIRS = 4e8
"""Sampled units times rows of the frame."""
_SLIGHT_SURFACE = 1e-3
"""As a share of the noise. A search may raise a variance from 0, so each surface gets the columns that this needs."""
_PILOT_SHARE = 0.05
"""Of the time of the search."""


class Stage(NamedTuple):
    """One of the searches that follow each other. Where it starts decides the knots of its parts."""

    parts: Callable[[Hyperparameters], list[Units]]
    runner: Runner


@dataclass(frozen=True, eq=False)
class Layout:
    data: ModelData
    features: Features
    points: Points
    partition: Partition
    surroundings: Surroundings
    has_exact_likelihood: bool

    @classmethod
    def of(cls, data: ModelData, shortcuts: Shortcuts) -> Layout:
        n = len(data.y)
        features = Features.of(data)
        is_small = n <= EXACT_UP_TO[shortcuts]
        is_affordable = shortcuts == "off" or n <= PILOT_ABOVE or n * len(data.frame) <= _MOST_EXACT_PAIRS
        partition = Partition.of(data, n if is_small and is_affordable else BLOCK_UNITS)
        return cls(data, features, features.points(data.sample), partition, Surroundings.of(partition, data), is_small)

    def _keeping(self, kept: Flags) -> Layout:
        data = self.data.keeping(kept)
        partition = Partition.of(data, BLOCK_UNITS)
        surroundings = Surroundings.of(partition, data)
        return replace(self, data=data, points=self.points[kept], partition=partition, surroundings=surroundings)

    def prior(self, hyper: Hyperparameters, resolution: Resolution = FINE) -> Prior:
        surfaces, short = KnotSurfaces.none(hyper), KnotShortTerm.none(hyper)
        if len(self.partition.blocks) > 1:
            surfaces = KnotSurfaces.of(self.points, hyper, resolution.knots, resolution.most_columns)
            short = KnotShortTerm.where_needed(self.points, hyper, resolution.most_short_knots)
        term_of_column = self.features.term_of_column
        return Prior(self.points, hyper, term_of_column, self.partition, self.surroundings, surfaces, short)

    def _dense(self, rows: Ints) -> DenseUnits:
        return DenseUnits(rows, self.points[rows], self.features.term_of_column)

    def likelihood_units(self, start: Hyperparameters, runner: Runner, kept: Flags | None = None) -> Units:
        """Return the sample, or the units that are kept. ``start`` is where the search begins, and sets the knots."""
        rows = np.arange(len(self.points)) if kept is None else np.flatnonzero(kept)
        if self.has_exact_likelihood:
            return self._dense(rows)
        layout = self if kept is None else self._keeping(kept)
        prior = layout.prior(start.at_least(_SLIGHT_SURFACE * (start.noise or 1.0)), COARSE)
        return BlockedUnits(rows, prior, replace(runner, progress=None))

    def stages(self, runner: Runner) -> Iterator[Stage]:
        """Yield a large sample's pilots, each of which gives the next search its start, and last the whole sample."""
        n = len(self.points)
        done = _PILOT_SHARE
        if n > PILOT_ABOVE:
            yield Stage(lambda _: [self._dense(rows) for rows in pilot_blocks(self.data)], runner.step(0.0, done))
        if n > SECOND_PILOT_ABOVE:
            kept = in_some_blocks(Partition.of(self.data, BLOCK_UNITS), SECOND_PILOT_UNITS)
            done += SECOND_PILOT_UNITS / n
            yield Stage(lambda start: [self.likelihood_units(start, runner, kept)], runner.step(_PILOT_SHARE, done))
        yield Stage(lambda start: [self.likelihood_units(start, runner)], runner.step(done, 1.0))

    @property
    def shortcuts(self) -> list[Message]:
        if len(self.partition.blocks) == 1:
            return []
        text = (
            f"Full-scale approximation: the process is exact within each of {len(self.partition.blocks):,} blocks "
            "of areas and the units round it, and reaches further through knots. "
            "Set shortcuts to off for the exact one."
        )
        return [shortcut("full_scale_approximation", text)]
