"""A population with a known outcome, and the ways to sample it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from engine.arrays import Floats, Ints
from engine.data.study import Frame, Sample, Study
from engine.simulation.blocks import clusters_of
from engine.simulation.sampling import SamplingScheme


@dataclass(frozen=True, eq=False)
class Population:
    """What every replicate starts from. It must pickle, to reach a cluster."""

    layout: Study
    """The areas, their shapes and the formula. Its sample, frame and sizes are replaced in each replicate."""
    units: Frame | Callable[[np.random.Generator], Frame]
    """The units with their outcome: fixed, or drawn anew in each replicate."""
    sizes: Ints
    quota: Ints | int
    """The sample size of each area, or of one simple random sample from the whole population."""
    centroids_only: bool = False
    """Whether the models see locations for sampled units alone."""
    scheme: SamplingScheme = field(default_factory=SamplingScheme)
    skip_every: int | None = None
    rotate: bool = False

    def frame(self, rng: np.random.Generator) -> Frame:
        """Return the units. They have clusters if the scheme draws clusters, and only then."""
        frame = self.units if isinstance(self.units, Frame) else self.units(rng)
        cluster = clusters_of(frame, self.scheme.cluster_size) if self.scheme.is_two_stage else None
        return replace(frame, cluster=cluster)

    def quota_in(self, replicate: int) -> Ints | int:
        """Return the quota, with none for the areas that a replicate skips."""
        if self.skip_every is None:
            return self.quota
        shift = replicate if self.rotate else 0
        skipped = (np.arange(1, len(self.sizes) + 1) + shift) % self.skip_every == 0
        return np.where(skipped, 0, self.quota)

    def draw(self, rng: np.random.Generator, replicate: int = 0) -> Study:
        """Return one replicate, with the design by which it was drawn. Its frame holds the truth."""
        frame = self.frame(rng)
        assert frame.truth is not None
        quota = self.quota_in(replicate)
        if self.scheme.is_simple:
            rows = self._simple_random_rows(frame, quota, rng)
            survey_weights = None
        else:
            assert not isinstance(quota, int)
            rows, probability = self.scheme.select(frame, quota, rng)
            survey_weights = 1 / probability
        sample = Sample(
            y=frame.truth[rows],
            X=frame.X[rows],
            area=frame.area[rows],
            coords=locations(self.layout, frame, rows),
            weights=survey_weights,
            frame_row=rows,
            persons=None if frame.persons is None else frame.persons[rows],
            exposure=None if frame.exposure is None else frame.exposure[rows],
        )
        if frame.cluster is not None:
            cluster = _sampled_first(frame.cluster, rows)
            stratum = np.unique(sample.area, return_inverse=True)[1]
            sample = replace(sample, cluster=cluster[rows], stratum=stratum)
            frame = replace(frame, cluster=cluster if self.scheme.frame_clusters else None)
        known = replace(frame, coords=None) if self.centroids_only else frame
        return replace(self.layout, sample=sample, frame=known, sizes=self.sizes)

    def _simple_random_rows(self, frame: Frame, quota: Ints | int, rng: np.random.Generator) -> Ints:
        if isinstance(quota, int):
            return np.sort(rng.choice(len(frame.area), quota, replace=False))
        starts = np.cumsum(self.sizes) - self.sizes
        picks = [
            start + rng.choice(size, count, replace=False)
            for start, size, count in zip(starts, self.sizes, quota, strict=True)
        ]
        rows_by_area = np.argsort(frame.area, kind="stable")
        return np.sort(rows_by_area[np.concatenate(picks)])


def _sampled_first(cluster: Ints, sampled_rows: Ints) -> Ints:
    """Renumber the frame's clusters so that the sampled ones come first."""
    unsampled = np.ones(cluster.max() + 1, bool)
    unsampled[cluster[sampled_rows]] = False
    return np.argsort(np.argsort(unsampled, kind="stable"))[cluster]


def locations(study: Study, frame: Frame, rows: Ints) -> Floats | None:
    """Return where some units of a frame are: at their own coordinates, or else at their area's centroid."""
    if frame.coords is not None:
        return frame.coords[rows]
    return None if study.centroids is None else study.centroids[frame.area[rows]]


def apportion(total: int, shares: Floats | Ints) -> Ints:
    """Return whole numbers in proportion to ``shares`` that add up to ``total``."""
    running_totals = np.rint(np.cumsum(shares) * total / np.sum(shares)).astype(np.int64)
    return np.diff(running_totals, prepend=0)
