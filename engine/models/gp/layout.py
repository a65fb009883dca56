"""The sample as points, and how it is worked through: whole, or block by block."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from engine.arrays import Flags, Ints
from engine.data.model_data import ModelData
from engine.messages import Message, shortcut
from engine.models.gp.block_likelihood import BlockedUnits
from engine.models.gp.covariance import Hyperparameters
from engine.models.gp.dense_likelihood import DenseUnits
from engine.models.gp.likelihood import Units
from engine.models.gp.partition import BLOCK_UNITS, Partition, in_some_blocks, pilot_blocks
from engine.models.gp.points import Features, Points
from engine.models.gp.prior import COARSE, FINE, KnotSurfaces, Prior, Resolution
from engine.models.gp.surroundings import Surroundings
from engine.models.options import Shortcuts
from engine.parallel.runner import Runner

PILOT_ABOVE = 1000
EXACT_UP_TO = {"auto": 2000, "on": 500, "off": np.inf}
MOST_IN_LIKELIHOOD = 24_000
"""These are sampled units."""
_MOST_EXACT_PAIRS = 4e8
"""Sampled units times rows of the frame."""
_SLIGHT_SURFACE = 1e-3
"""As a share of the noise. A search may raise a variance from 0, so each surface gets the columns that this needs."""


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
        is_exact = len(self.partition.blocks) == 1
        surfaces = KnotSurfaces.none(hyper) if is_exact else KnotSurfaces.of(self.points, hyper, resolution)
        return Prior(self.points, hyper, self.features.term_of_column, self.partition, self.surroundings, surfaces)

    def _dense(self, rows: Ints) -> DenseUnits:
        return DenseUnits(rows, self.points[rows], self.features.term_of_column)

    def pilot_units(self) -> list[Units]:
        """Return the parts of a large sample whose summed likelihoods give the search its start."""
        return [self._dense(rows) for rows in pilot_blocks(self.data)] if len(self.points) > PILOT_ABOVE else []

    @cached_property
    def _in_likelihood(self) -> Flags:
        if self.has_exact_likelihood or len(self.points) <= MOST_IN_LIKELIHOOD:
            return np.ones(len(self.points), bool)
        return in_some_blocks(self.partition, MOST_IN_LIKELIHOOD)

    def likelihood_units(self, start: Hyperparameters, runner: Runner) -> Units:
        """``start`` is where the search will begin, and sets the knots."""
        kept = self._in_likelihood
        if self.has_exact_likelihood:
            return self._dense(np.flatnonzero(kept))
        layout = self if kept.all() else self._keeping(kept)
        prior = layout.prior(start.at_least(_SLIGHT_SURFACE * (start.noise or 1.0)), COARSE)
        return BlockedUnits(np.flatnonzero(kept), prior, replace(runner, progress=None))

    @property
    def shortcuts(self) -> list[Message]:
        remedy = "Set shortcuts to off for the exact one."
        messages = []
        if not self._in_likelihood.all():
            text = (
                f"Likelihood of a part: the variances and ranges come from {self._in_likelihood.sum():,} of the "
                f"sampled units, in blocks all over the map. {remedy}"
            )
            messages.append(shortcut("likelihood_of_part", text))
        if len(self.partition.blocks) > 1:
            text = (
                f"Full-scale approximation: the process is exact within each of {len(self.partition.blocks):,} blocks "
                f"of areas and the units round it, and reaches further through knots. {remedy}"
            )
            messages.append(shortcut("full_scale_approximation", text))
        return messages
