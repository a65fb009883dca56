"""A population with a known outcome, and the ways to sample it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from engine.arrays import Floats, Ints
from engine.data.study import Frame, Sample, Study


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

    def draw(self, rng: np.random.Generator) -> Study:
        """Return one replicate. Its frame holds the truth."""
        frame = self.units if isinstance(self.units, Frame) else self.units(rng)
        assert frame.truth is not None
        rows = self._sampled_rows(frame, rng)
        sample = Sample(
            y=frame.truth[rows],
            X=frame.X[rows],
            area=frame.area[rows],
            coords=locations(self.layout, frame, rows),
            frame_row=rows,
            persons=None if frame.persons is None else frame.persons[rows],
        )
        known = replace(frame, coords=None) if self.centroids_only else frame
        return replace(self.layout, sample=sample, frame=known, sizes=self.sizes)

    def _sampled_rows(self, frame: Frame, rng: np.random.Generator) -> Ints:
        if isinstance(self.quota, int):
            return np.sort(rng.choice(len(frame.area), self.quota, replace=False))
        starts = np.cumsum(self.sizes) - self.sizes
        picks = [
            start + rng.choice(size, count, replace=False)
            for start, size, count in zip(starts, self.sizes, self.quota, strict=True)
        ]
        rows_by_area = np.argsort(frame.area, kind="stable")
        return np.sort(rows_by_area[np.concatenate(picks)])


def locations(study: Study, frame: Frame, rows: Ints) -> Floats | None:
    """Return where some units of a frame are: at their own coordinates, or else at their area's centroid."""
    if frame.coords is not None:
        return frame.coords[rows]
    return None if study.centroids is None else study.centroids[frame.area[rows]]


def apportion(total: int, shares: Floats | Ints) -> Ints:
    """Return whole numbers in proportion to ``shares`` that add up to ``total``."""
    running_totals = np.rint(np.cumsum(shares) * total / np.sum(shares)).astype(np.int64)
    return np.diff(running_totals, prepend=0)
