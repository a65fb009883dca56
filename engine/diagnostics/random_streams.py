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
    """The rank of each unit of ``problem.sample``."""
    areas: Ints
    """The rank of each area. Sampled areas come first."""

    @classmethod
    def of(cls, study: Study, data: ModelData, seed: int) -> "RandomStreams":
        sample, area = study.sample, data.sample.area
        coords = np.zeros((0, len(sample.y))) if sample.coords is None else sample.coords.T
        values = np.vstack([sample.X.T, sample.y, coords])[:, data.study_row]
        kind = np.unique(values, axis=1, return_inverse=True)[1].ravel()
        first = np.full(data.m, len(kind))
        np.minimum.at(first, area, kind)
        areas = _ranks(np.lexsort((data.area_sums(kind**2.0), data.area_sums(kind + 0.0), data.sample_sizes, first)))
        return cls(seed, _ranks(np.lexsort((areas[area], kind))), areas)

    def stream(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, purpose])

    def signs(self, random: np.random.Generator, columns: int, groups: Ints | None = None) -> Floats:
        """(n, columns) of -1 and 1. Units with the same number in ``groups`` get the same signs."""
        rows = self.units
        if groups is not None:
            first = np.full(groups.max() + 1, len(rows))
            np.minimum.at(first, groups, rows)
            rows = first[groups]
        return 2.0 * random.integers(0, 2, (len(rows), columns), np.int8)[rows] - 1.0

    def shuffled(self, purpose: int) -> Ints:
        """Each unit's place in a random order."""
        return self.stream(purpose).permutation(len(self.units))[self.units]

    def some(self, count: int, purpose: int) -> Flags:
        """Marks a simple random sample of the units."""
        return self.shuffled(purpose) < count


def with_full_rank(data: ModelData, chance: RandomStreams, kept: Flags) -> Flags:
    """The marked units, and enough others for every coefficient to be estimable, such as one of a rare category."""
    X, kept = data.sample.X, kept.copy()
    for _ in range(X.shape[1]):
        sizes, directions = np.linalg.eigh(X[kept].T @ X[kept])
        reach = np.linalg.norm(X @ directions[:, sizes < 1e-9 * len(X)], axis=1)
        if not reach.any():
            break
        kept[np.argmin(np.where(reach > 0.5 * reach.max(), chance.units, len(X)))] = True
    return kept
