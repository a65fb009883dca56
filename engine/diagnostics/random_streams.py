"""Seeded choices that do not depend on the order of rows, the areas' labels or the units of covariates."""

from dataclasses import dataclass

import numpy as np

from engine.arrays import Flags, Floats, Ints
from engine.data.model_data import ModelData
from engine.data.study import Study

DRAWS, PROBES, SITES, PART, FOLDS, CLUSTERS = range(6)
"""The purposes of random numbers. Each has a stream of its own."""


def _ranks(order: Ints) -> Ints:
    ranks = np.empty(len(order), np.int64)
    ranks[order] = np.arange(len(order))
    return ranks


@dataclass(frozen=True)
class RandomStreams:
    """Random numbers are dealt to units and areas in an order that only their data decide."""

    seed: int
    units: Ints
    """The rank of each unit of ``ModelData.sample``."""
    areas: Ints
    """The rank of each area. Sampled areas come first."""

    @classmethod
    def of(cls, study: Study, data: ModelData, seed: int) -> "RandomStreams":
        """Rank units by their values, and areas by the ranks of their units."""
        sample = study.sample
        area = data.sample.area
        coords = np.zeros((0, len(sample.y))) if sample.coords is None else sample.coords.T
        values = np.vstack([sample.X.T, sample.y, coords])[:, data.study_row]
        value_rank = np.unique(values, axis=1, return_inverse=True)[1].ravel()
        lowest_rank = np.full(data.m, len(value_rank))
        np.minimum.at(lowest_rank, area, value_rank)
        rank_sums = data.area_sums(value_rank.astype(float))
        rank_squares = data.area_sums(value_rank**2.0)
        area_ranks = _ranks(np.lexsort((rank_squares, rank_sums, data.sample_sizes, lowest_rank)))
        unit_ranks = _ranks(np.lexsort((area_ranks[area], value_rank)))
        return cls(seed, unit_ranks, area_ranks)

    def stream(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, purpose])

    def signs(self, random: np.random.Generator, columns: int, groups: Ints | None = None) -> Floats:
        """Return (n, columns) of -1 and 1. Units with the same number in ``groups`` get the same signs."""
        rows = self.units
        if groups is not None:
            first = np.full(groups.max() + 1, len(rows))
            np.minimum.at(first, groups, rows)
            rows = first[groups]
        return 2.0 * random.integers(0, 2, (len(rows), columns), np.int8)[rows] - 1.0

    def shuffled(self, purpose: int) -> Ints:
        """Return each unit's place in a random order."""
        return self.stream(purpose).permutation(len(self.units))[self.units]

    def subsample(self, count: int, purpose: int) -> Flags:
        """Mark a simple random sample of the units."""
        return self.shuffled(purpose) < count


def with_full_rank(data: ModelData, streams: RandomStreams, kept: Flags) -> Flags:
    """Mark these units, and enough others for every coefficient to be estimable, such as one of a rare category."""
    X = data.sample.X
    kept = kept.copy()
    for _ in range(X.shape[1]):
        eigenvalues, eigenvectors = np.linalg.eigh(X[kept].T @ X[kept])
        null_space = eigenvectors[:, eigenvalues < 1e-9 * len(X)]
        distance = np.linalg.norm(X @ null_space, axis=1)
        if not distance.any():
            break
        candidates = distance > 0.5 * distance.max()
        kept[np.argmin(np.where(candidates, streams.units, len(X)))] = True
    return kept
