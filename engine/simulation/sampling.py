"""How units are drawn within areas: in one stage or two, with equal or unequal probabilities."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.random import Generator

from engine.arrays import Floats, Ints
from engine.data.study import Frame
from engine.simulation.blocks import rows_by_group


@dataclass(frozen=True, kw_only=True)
class SamplingScheme:
    """The fields are keywords of ``simulate``. With none set, each area has a simple random sample."""

    clusters_per_area: int | None = None
    per_cluster: int | None = None
    cluster_size: int | None = None
    pps: bool = False
    informative: float = 0.0
    frame_clusters: bool = False

    @property
    def is_two_stage(self) -> bool:
        return self.clusters_per_area is not None or self.per_cluster is not None

    @property
    def is_simple(self) -> bool:
        return not self.is_two_stage and not self.informative

    def stage_sizes(self, quota: int) -> tuple[int, int]:
        """Return the clusters to draw in an area, and the units in each. One that is not set follows from the quota."""
        if self.clusters_per_area is not None:
            return self.clusters_per_area, self.per_cluster or -(-quota // self.clusters_per_area)
        assert self.per_cluster is not None
        return -(-quota // self.per_cluster), self.per_cluster

    def select(self, frame: Frame, quota: Ints, rng: Generator) -> tuple[Ints, Floats]:
        """Return the sampled rows in rising order, and the probability that each had of being drawn.

        In two stages that is the cluster's probability times the unit's within its cluster.
        """
        size_measure = self._size_measure(frame)
        probability = np.zeros(len(frame.area))
        for area_rows, area_quota in zip(rows_by_group(frame.area), quota, strict=True):
            if area_quota == 0:
                continue
            for rows, first_stage, count in self._first_stage(frame, area_rows, int(area_quota), rng):
                second_stage = inclusion_probabilities(size_measure[rows], count)
                drawn = systematic_sample(second_stage, rng)
                probability[rows[drawn]] = first_stage * second_stage[drawn]
        sampled = np.flatnonzero(probability)
        return sampled, probability[sampled]

    def _first_stage(self, frame: Frame, rows: Ints, quota: int, rng: Generator) -> list[tuple[Ints, float, int]]:
        """Return the rows, probability and sample size of each cluster drawn. In one stage the area is the only one."""
        if not self.is_two_stage:
            return [(rows, 1.0, quota)]
        assert frame.cluster is not None
        _, cluster, sizes = np.unique(frame.cluster[rows], return_inverse=True, return_counts=True)
        cluster_count, per_cluster = self.stage_sizes(quota)
        size_measure = sizes.astype(float) if self.pps else np.ones(len(sizes))
        probability = inclusion_probabilities(size_measure, cluster_count)
        return [(rows[cluster == each], probability[each], per_cluster) for each in systematic_sample(probability, rng)]

    def _size_measure(self, frame: Frame) -> Floats:
        """Return exp(informative z), where z is the rank of a unit's outcome in its area, standardised.

        Ranks keep the weights within bounds however skewed the outcome is: z lies between -√3 and √3.
        """
        if not self.informative:
            return np.ones(len(frame.area))
        ranks = pd.Series(frame.truth).groupby(frame.area).rank().to_numpy()
        share_below = (ranks - 0.5) / np.bincount(frame.area)[frame.area]
        return np.exp(self.informative * np.sqrt(12) * (share_below - 0.5))


def inclusion_probabilities(size_measure: Floats, count: int) -> Floats:
    """Return probabilities in proportion to a positive measure, that add up to ``count`` or take everything.

    Any that would pass 1 is set to 1, and the others share what is left.
    """
    probability = np.ones(len(size_measure))
    if count >= len(size_measure):
        return probability
    certain = np.zeros(len(size_measure), bool)
    while True:
        others = size_measure[~certain]
        probability[~certain] = (count - certain.sum()) * others / others.sum()
        if probability.max() <= 1:
            return probability
        certain |= probability >= 1
        probability[certain] = 1


def systematic_sample(probability: Floats, rng: Generator) -> Ints:
    """Draw without replacement with exactly these inclusion probabilities, whose sum is whole.

    The probabilities are laid end to end in random order, and hit at steps of 1 from a random start.
    """
    order = rng.permutation(len(probability))
    ends = np.cumsum(probability[order])
    hits = rng.random() + np.arange(round(ends[-1]))
    return order[np.searchsorted(ends[:-1], hits, side="right")]
