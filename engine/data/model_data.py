"""A study as solvers want it: units sorted by area and place, covariates whitened, coordinates centred."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from engine.arrays import Flags, Floats, Ints, area_sums
from engine.data.study import Study


@dataclass(frozen=True)
class SortedUnits:
    """Units in the order of their areas."""

    X: Floats
    area: Ints
    coords: Floats
    """Zeros when the study has no coordinates."""

    def __len__(self) -> int:
        return len(self.area)

    def __getitem__(self, index: slice | Ints | Flags) -> SortedUnits:
        return SortedUnits(self.X[index], self.area[index], self.coords[index])

    def bounds(self, m: int) -> Ints:
        """Area j holds the units from bounds[j] up to bounds[j + 1]."""
        return np.searchsorted(self.area, np.arange(m + 1))


@dataclass(frozen=True, eq=False)
class ModelData:
    sample: SortedUnits
    y: Floats
    """The outcome on the model's scale."""
    survey_weights: Floats | None
    study_row: Ints
    """Each sampled unit's row in the study."""
    frame: SortedUnits
    """With only area means, one unit an area. Empty with only a sample."""
    population_sizes: Floats
    """N of each area; infinite where it is unknown."""
    unwhitening: Floats
    """``beta @ back`` turns coefficients of the whitened design into those of the study's."""
    origin: Floats
    frame_row: Ints | None = None
    """Each sampled unit's row in ``frame``."""

    @classmethod
    def of(cls, study: Study, *, with_frame: bool = True) -> ModelData:
        sample, m = study.sample, len(study.areas)
        coords = _placed(sample.coords, sample.area, study)
        order = np.lexsort((sample.y, *sample.X.T[::-1], *coords.T, sample.area))
        order = order[np.argsort(_spatial_key(coords[order], sample.area[order]), kind="stable")]
        centre, turn = _whitening(sample.X[order])
        origin = coords[order].mean(axis=0)

        def arranged(X: Floats, area: Ints, coords: Floats, index: Ints) -> SortedUnits:
            white = np.empty((len(index), len(centre)))
            for start in range(0, len(index), 1 << 16):
                white[start : start + (1 << 16)] = (X[index[start : start + (1 << 16)]] - centre) @ turn
            placed = coords[index].astype(float, copy=False)
            placed -= origin
            return SortedUnits(white, area[index].astype(np.int64, copy=False), placed)

        units, linked = arranged(sample.X, sample.area, coords, order), None
        frame = units[:0]
        if with_frame and study.frame is not None:
            placed = _placed(study.frame.coords, study.frame.area, study)
            index = np.argsort(_spatial_key(placed, study.frame.area), kind="stable")
            frame = arranged(study.frame.X, study.frame.area, placed, index)
            if sample.frame_row is not None:
                position = np.empty_like(index)
                position[index] = np.arange(len(index))
                linked = position[sample.frame_row[order]]
        elif with_frame and study.means is not None:
            frame = arranged(study.means, np.arange(m), _placed(None, np.arange(m), study), np.arange(m))
        back = turn.T.copy()
        back[:, 0] -= centre @ turn
        return cls(
            sample=units,
            y=(np.log(sample.y) if study.log_outcome else sample.y.astype(float))[order],
            survey_weights=None if sample.weights is None else sample.weights[order],
            study_row=order,
            frame=frame,
            population_sizes=np.full(m, np.inf) if study.sizes is None else study.sizes.astype(float),
            unwhitening=back,
            origin=origin,
            frame_row=linked,
        )

    @property
    def m(self) -> int:
        return len(self.population_sizes)

    @cached_property
    def bounds(self) -> Ints:
        return self.sample.bounds(self.m)

    @cached_property
    def sample_sizes(self) -> Ints:
        return np.diff(self.bounds)

    @cached_property
    def frame_bounds(self) -> Ints:
        return self.frame.bounds(self.m)

    @cached_property
    def radius(self) -> float:
        """The sample's root mean square distance from its centre."""
        return float(np.sqrt(self.sample.coords.var(axis=0).sum()))

    def area_sums(self, values: Floats) -> Floats:
        """Area sums of values given for the sampled units."""
        return area_sums(values, self.bounds)

    def frame_means(self, values: Floats) -> Floats:
        return (area_sums(values, self.frame_bounds).T / np.maximum(np.diff(self.frame_bounds), 1)).T

    def shares(self, weighted: bool) -> Floats:
        """Each sampled unit's share of its area: equal, or in proportion to its survey weight."""
        weights = self.survey_weights if weighted and self.survey_weights is not None else np.ones(len(self.y))
        return weights / self.area_sums(weights)[self.sample.area]

    def keeping(self, kept: Flags) -> ModelData:
        """The same problem with part of the sample."""
        weights = None if self.survey_weights is None else self.survey_weights[kept]
        return replace(
            self,
            sample=self.sample[kept],
            y=self.y[kept],
            survey_weights=weights,
            study_row=self.study_row[kept],
            frame_row=None,
        )


def _placed(coords: Floats | None, area: Ints, study: Study) -> Floats:
    if coords is not None:
        return coords
    return np.zeros((len(area), 2)) if study.centroids is None else study.centroids[area]


def _whitening(X: Floats) -> tuple[Floats, Floats]:
    """(X - centre) @ turn keeps the intercept, and makes the other columns uncorrelated with variance 1."""
    centre, turn = X.mean(axis=0), np.eye(X.shape[1])
    centre[0] = 0.0
    if X.shape[1] > 1:
        spread = X[:, 1:].std(axis=0)
        R = np.linalg.qr((X - centre)[:, 1:] / spread, mode="r") / np.sqrt(len(X))
        turn[1:, 1:] = np.linalg.inv(R * np.sign(np.diag(R))[:, None]) / spread[:, None]
    return centre, turn


def _spatial_key(coords: Floats, area: Ints) -> Ints:
    """Sorts by area, then along a Z-order curve, so that each local fit can start from a near one."""
    key = area.astype(np.int64) << 40
    for axis in (0, 1):
        low, high = coords[:, axis].min(), coords[:, axis].max()
        cell = ((coords[:, axis] - low) * ((2**20 - 1) / ((high - low) or 1.0)) + 0.37).astype(np.int64)
        for shift, mask in _SPREAD_BITS:
            cell |= cell << shift
            cell &= mask
        key |= cell << axis
    return key


_SPREAD_BITS = (
    (16, 0x0000FFFF0000FFFF),
    (8, 0x00FF00FF00FF00FF),
    (4, 0x0F0F0F0F0F0F0F0F),
    (2, 0x3333333333333333),
    (1, 0x5555555555555555),
)
