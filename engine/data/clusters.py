"""The sample's clusters, cut at the borders of areas. A cluster that lies within one area is one segment."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.arrays import Floats, Ints, area_sums
from engine.data.sorted_units import SortedUnits


def order_by_segment(area: Ints, cluster: Ints) -> Ints:
    """Return the stable order that brings each segment's units together, at the place of the first of them."""
    _, first, segment = np.unique(area * (cluster.max() + 1) + cluster, return_index=True, return_inverse=True)
    return np.argsort(first[segment], kind="stable")


@dataclass(frozen=True, eq=False)
class Segments:
    """The units that one cluster has in one area. In a sample with no clusters, each unit is a segment."""

    of_unit: Ints
    bounds: Ints
    """Segment s holds the sampled units from bounds[s] up to bounds[s + 1]."""
    area: Ints
    cluster: Ints
    """Numbered from 0, in the order of the sorted sample."""
    study_cluster: Ints
    """The cluster's number in the study, which the frame uses too."""
    area_bounds: Ints

    @classmethod
    def of(cls, area: Ints, cluster: Ints | None, m: int) -> Segments:
        """The units are sorted by segment."""
        cluster = np.arange(len(area)) if cluster is None else cluster
        starts_segment = np.append(True, (area[1:] != area[:-1]) | (cluster[1:] != cluster[:-1]))
        starts = np.flatnonzero(starts_segment)
        _, first, same = np.unique(cluster[starts], return_index=True, return_inverse=True)
        return cls(
            of_unit=np.cumsum(starts_segment) - 1,
            bounds=np.append(starts, len(area)),
            area=area[starts],
            cluster=np.argsort(np.argsort(first))[same],
            study_cluster=cluster[starts],
            area_bounds=np.searchsorted(area[starts], np.arange(m + 1)),
        )

    def __len__(self) -> int:
        return len(self.area)

    @cached_property
    def sizes(self) -> Ints:
        return np.diff(self.bounds)

    @cached_property
    def per_area(self) -> Ints:
        """The number of clusters that reach into each area."""
        return np.diff(self.area_bounds)

    @cached_property
    def cluster_of_unit(self) -> Ints:
        return self.cluster[self.of_unit]

    @cached_property
    def cluster_count(self) -> int:
        return int(self.cluster.max()) + 1

    def of_rows(self, units: SortedUnits) -> Ints:
        """Return the segment that each of some rows lies in, and -1 for a row in none."""
        assert units.cluster is not None
        width = int(max(units.cluster.max(), self.study_cluster.max())) + 2
        keys = self.area * width + self.study_cluster
        order = np.argsort(keys)
        wanted = units.area * width + units.cluster
        nearest = order[np.minimum(np.searchsorted(keys[order], wanted), len(keys) - 1)]
        return np.where(keys[nearest] == wanted, nearest, -1)

    def sums(self, unit_values: Floats) -> Floats:
        return area_sums(unit_values, self.bounds)

    def means(self, unit_values: Floats) -> Floats:
        return (self.sums(unit_values).T / self.sizes).T

    def area_sums(self, segment_values: Floats) -> Floats:
        return area_sums(segment_values, self.area_bounds)

    def cluster_totals(self, unit_values: Floats) -> Floats:
        return self.cluster_sums(self.sums(unit_values))

    def cluster_sums(self, segment_values: Floats) -> Floats:
        """Return sums along the first axis over the segments of each cluster."""
        if self.cluster_count == len(self):
            return segment_values
        order = np.argsort(self.cluster, kind="stable")
        return area_sums(segment_values[order], np.searchsorted(self.cluster[order], np.arange(self.cluster_count + 1)))


@dataclass(frozen=True)
class ClusterPopulation:
    """How an area's unsampled units fall into clusters. All is zero where the frame does not say."""

    segment_shares: Floats
    """The share of its area's true mean that each sampled segment's unsampled units make up."""
    other_squared_shares: Floats
    """For each area, the sum of the squared shares of the clusters that have no sampled unit in it."""

    @classmethod
    def of(cls, segments: Segments, sampled_shares: Floats, frame: SortedUnits, m: int) -> ClusterPopulation:
        """``sampled_shares`` holds each sampled unit's share of its area's true mean."""
        if frame.cluster is None:
            return cls(np.zeros(len(segments)), np.zeros(m))
        width = int(max(frame.cluster.max(), segments.study_cluster.max())) + 1
        known = frame.cluster >= 0
        keys, row = np.unique(frame.area[known] * width + frame.cluster[known], return_inverse=True)
        shares = np.bincount(row, frame.shares(m)[known], len(keys))
        segment_keys = segments.area * width + segments.study_cluster
        in_frame = np.isin(segment_keys, keys)
        whole_shares = np.zeros(len(segments))
        whole_shares[in_frame] = shares[np.searchsorted(keys, segment_keys[in_frame])]
        others = ~np.isin(keys, segment_keys)
        return cls(
            segment_shares=np.maximum(whole_shares - segments.sums(sampled_shares), 0.0),
            other_squared_shares=np.bincount(keys[others] // width, shares[others] ** 2, m).astype(float),
        )
