"""Local fits on the part of a large sample that is near enough to count.

Sites are halved along their longer side, as in a k-d tree, and each half keeps the units within a horizon of its
bounding box. A solver then takes those units as its sample. It marks any site whose kernel reaches further, as a
widened or an adaptive one may, and that site is fitted again with a longer horizon.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from engine.arrays import Flags, Floats, Ints
from engine.data.sorted_units import spatial_order
from engine.numerics.compiled import kernel, kernel_part
from engine.numerics.gwr import distance_weight_rows
from engine.numerics.kernels import PADDING, Kernel, PackedSample
from engine.numerics.sites import STATISTIC_COUNT, TOO_FAR, LocalFits, Sites
from engine.numerics.sparse_weights import DenseWeights, SparseWeights

SCALE_POOL = 4096
"""The most units that stand for the whole sample in a robust scale."""
_CUTOFF_MARGIN = 2.0
_HORIZON_MARGIN = 1.07
"""What the first horizon allows for a site's distance from its nearest unit."""
_HORIZON_GROWTH = 1.5
_COST_OF_A_PART = 3e5
"""What it costs to set a neighbourhood up, in about nanoseconds."""
COST_OF_A_TASK = 1.5e8
_PROBES = 24
_DENSE_UP_TO = 4096


def truncated(weights: Kernel, n: int) -> Kernel:
    """Return the kernel with a cutoff at which all n units together would weigh under a seventh of the nearest one."""
    return weights._replace(cutoff=float(np.log(n) + _CUTOFF_MARGIN))


def cost_factor(p: int) -> float:
    """Return about how many times as long a local fit takes with p coefficients as with very few."""
    return 1 + p**2 / 50


def scale_pool(X: Floats, y: Floats) -> Ints:
    """Return units that can stand for the sample in a median of residuals: evenly spaced ranks of its residuals."""
    n = len(y)
    if n <= SCALE_POOL:
        return np.arange(n)
    residuals = y - X @ np.linalg.lstsq(X, y)[0]
    ranks = ((np.arange(SCALE_POOL) + 0.5) * n / SCALE_POOL).astype(np.int64)
    return np.sort(np.argsort(residuals, kind="stable")[ranks])


class Neighbourhood(NamedTuple):
    """Some of the sample, in its own order."""

    units: PackedSample
    members: Ints
    """Each near unit's place in the whole sample."""

    def take(self, values: Floats) -> Floats:
        """Return the near units' values, of those given for the whole sample, with zeros for the padding."""
        out = np.zeros((self.units.near, *values.shape[1:]))
        out[: len(self.members)] = values[self.members]
        return out

    def local(self, sites: Sites, row: Ints) -> Sites:
        """Return the sites with their sampled units numbered as they are here, and with new rows."""
        own = np.where(sites.own < 0, -1, self.members.searchsorted(sites.own))
        return sites._replace(skip=self.members.searchsorted(sites.skip), own=own, row=row)


@kernel
def _split_by_distance(
    east: Floats, north: Floats, candidates: Ints, box: Floats, horizon: float, inside: bool, out: Ints
) -> int:
    """Put first in ``out`` the candidates that are, or are not, within the horizon of a box. Return their count."""
    count = 0
    for unit in candidates:
        across = max(box[0, 0] - east[unit], east[unit] - box[1, 0], 0.0)
        up = max(box[0, 1] - north[unit], north[unit] - box[1, 1], 0.0)
        out[count] = unit
        count += (across * across + up * up <= horizon * horizon) == inside
    return count


@kernel_part
def _gather_row(source: Floats, near: Ints, far: Ints, first_far: int, padding: float, out: Floats) -> None:
    for i in range(len(near)):
        out[i] = source[near[i]]
    for i in range(len(near), first_far):
        out[i] = padding
    for i in range(len(far)):
        out[first_far + i] = source[far[i]]
    for i in range(first_far + len(far), len(out)):
        out[i] = padding


@kernel
def _gather(sample: PackedSample, near: Ints, far: Ints, out: PackedSample) -> None:
    for a in range(len(sample.X)):
        _gather_row(sample.X[a], near, far, out.near, 0.0, out.X[a])
    _gather_row(sample.y, near, far, out.near, PADDING, out.y)
    _gather_row(sample.east, near, far[:0], out.near, PADDING, out.east[: out.near])
    _gather_row(sample.north, near, far[:0], out.near, PADDING, out.north[: out.near])
    _gather_row(sample.case_weights, near, far[:0], out.near, 0.0, out.case_weights[: out.near])


@dataclass(frozen=True, eq=False)
class Neighbourhoods:
    """A sample, and what is needed to cut it up for a kernel. Without a cutoff, all sites get the whole of it."""

    sample: PackedSample
    kernel: Kernel
    everyone: Ints
    """The numbers from 0 to n - 1."""
    pool: Ints
    """The units that stand for those beyond the horizon. It is empty if a fit needs no scale."""

    @classmethod
    def of(cls, sample: PackedSample, weights: Kernel, *, with_scale: bool = False) -> "Neighbourhoods":
        """Prepare a sample."""
        everyone = np.flatnonzero(sample.present)
        n = len(everyone)
        pool = scale_pool(sample.X[:, :n].T, sample.y[:n]) if with_scale and weights.cutoff else everyone[:0]
        return cls(sample, weights, everyone, pool)

    def _select(self, candidates: Ints, box: Floats, horizon: float, *, inside: bool = True) -> Ints:
        out = np.empty(len(candidates), np.int64)
        return out[: _split_by_distance(self.sample.east, self.sample.north, candidates, box, horizon, inside, out)]

    def bandwidth_at(self, point: Floats) -> float:
        """Return the bandwidth at a point as a distance, before any widening."""
        if not self.kernel.adaptive:
            return self.kernel.bandwidth
        n = len(self.everyone)
        squares = (self.sample.east[:n] - point[0]) ** 2 + (self.sample.north[:n] - point[1]) ** 2
        rank = min(int(self.kernel.bandwidth), n) - 1
        return float(np.sqrt(np.partition(squares, rank)[rank]))

    def _first_horizon(self, point: Floats) -> float:
        reach = self.bandwidth_at(point) * (1.0 if self.kernel.bisquare else np.sqrt(2 * self.kernel.cutoff))
        return float(reach * _HORIZON_MARGIN ** (3 if self.kernel.adaptive else 1))

    @cached_property
    def within_reach(self) -> int:
        """About how many units a fit reads, on average over a few of the sample's own locations."""
        n = len(self.everyone)
        if not self.kernel.cutoff:
            return n
        points = self.coords(self.everyone[:: 1 + n // _PROBES])
        near = (self._select(self.everyone, np.array([point, point]), self._first_horizon(point)) for point in points)
        return 1 + sum(map(len, near)) // len(points)

    @property
    def is_sparse(self) -> bool:
        """Whether rows of linear weights come as a sparse matrix."""
        n = len(self.everyone)
        return n > _DENSE_UP_TO and 3 * self.within_reach < n

    def cost_of_a_fit(self, effort: float) -> float:
        """Return about how many nanoseconds a solver takes at one site. See ``visit`` for the effort."""
        return self._scaled(effort) * self.within_reach

    def coords(self, units: Ints) -> Floats:
        """Return the locations of some sampled units."""
        return np.column_stack([self.sample.east[units], self.sample.north[units]])

    def _scaled(self, effort: float) -> float:
        return effort * cost_factor(len(self.sample.X))

    def tasks(self, units: Ints, effort: float, most: int) -> list[Ints]:
        """Cut some sampled units into tasks of at most so many, and short enough for a job to be cancelled."""
        if self.kernel.cutoff:
            units = units[spatial_order(self.coords(units), np.zeros(len(units), np.int64))]
        size = np.clip(COST_OF_A_TASK // self.cost_of_a_fit(effort), 1, most)
        return np.array_split(units, math.ceil(len(units) / size))

    def _gathered(self, near: Ints, box: Floats, horizon: float) -> Neighbourhood:
        n = len(self.everyone)
        if len(near) == n:
            return Neighbourhood(self.sample, self.everyone)
        far = self._select(self.pool, box, horizon, inside=False)
        units = PackedSample.blank(len(self.sample.X), max(len(near), 1), len(far), self.sample.is_weighted, horizon)
        _gather(self.sample, near, far, units)
        units.present[: len(near)] = 1.0
        units.present[units.near : units.near + len(far)] = (n - len(near)) / max(len(far), 1)
        return Neighbourhood(units, near)

    def _parts(
        self, axes: Floats, chosen: Ints, candidates: Ints, horizon: float, effort: float
    ) -> Iterator[tuple[Ints, Neighbourhood]]:
        """Halve the chosen sites for as long as smaller neighbourhoods save more than they cost to set up."""
        points = axes.take(chosen, axis=1)
        box = np.array([points.min(axis=1), points.max(axis=1)])
        near = self._select(candidates, box, horizon)
        sides = box[1] - box[0]
        axis = int(sides[1] > sides[0])
        is_lower = points[axis] <= box[0, axis] + sides[axis] / 2
        share_saved = sides[axis] / 2 / (2 * horizon + sides[axis])
        set_up = _COST_OF_A_PART + 2 * (len(self.sample.X) + 5) * (len(near) + len(self.pool))
        if share_saved * len(chosen) * len(near) * effort <= set_up or is_lower.all():
            yield chosen, self._gathered(near, box, horizon)
            return
        for half in (chosen[is_lower], chosen[~is_lower]):
            yield from self._parts(axes, half, near, horizon, effort)

    def visit(self, coords: Floats, work: Callable[[Ints, Neighbourhood], Flags], effort: float) -> None:
        """Call ``work`` with some sites' numbers and their neighbourhood, until it has done every site.

        It returns which of them reach too far. ``effort`` is about its nanoseconds for one site and one unit, with
        few covariates.
        """
        pending = np.arange(len(coords))
        horizon = self._first_horizon(coords[len(coords) // 2]) if self.kernel.cutoff and len(coords) else 0.0
        if not horizon:
            work(pending, Neighbourhood(self.sample, self.everyone))
            return
        axes = coords.T.copy()
        while len(pending):
            parts = self._parts(axes, pending, self.everyone, horizon, self._scaled(effort))
            pending = np.sort(np.concatenate([chosen[work(chosen, part)] for chosen, part in parts]))
            horizon *= _HORIZON_GROWTH

    def visit_with_weights(
        self, coords: Floats, work: Callable[[Ints, Floats, Neighbourhood], None], effort: float
    ) -> None:
        """Call ``work`` once for every site, with some sites' numbers, their kernel weights and their neighbourhood."""

        def within_reach(chosen: Ints, part: Neighbourhood) -> Flags:
            statistics = np.zeros((len(chosen), STATISTIC_COUNT))
            none_skipped = np.zeros((len(chosen), 2), np.int64)
            K = distance_weight_rows(part.units, self.kernel, coords[chosen], none_skipped, statistics)
            too_far = statistics[:, TOO_FAR] > 0
            if too_far.any():
                K, chosen = K[~too_far], chosen[~too_far]
            if len(chosen):
                work(chosen, K, part)
            return too_far

        self.visit(coords, within_reach, effort)

    def fit_sites(
        self, solve: Callable[[Neighbourhood, Sites, int], LocalFits], sites: Sites, rows: int, effort: float
    ) -> LocalFits:
        """Put together a solver's fits, and its ``rows`` rows of linear weights, from all the neighbourhoods."""
        if not self.kernel.cutoff:
            return solve(Neighbourhood(self.sample, self.everyone), sites, rows)
        out = LocalFits.empty(sites, 0, 0)
        weights = (SparseWeights if self.is_sparse and rows else DenseWeights)(rows, len(self.everyone))

        def work(chosen: Ints, part: Neighbourhood) -> Flags:
            some = sites.take(chosen)
            used, row = np.unique(some.row, return_inverse=True) if rows else (some.row[:0], some.row)
            found = solve(part, part.local(some, row), len(used))
            out.beta[chosen] = found.beta
            out.statistics[chosen] = found.statistics
            out.leverage[chosen] = found.leverage
            if rows:
                weights.add(found.weights, used, part.members)
            return found.statistics[:, TOO_FAR] > 0

        self.visit(sites.coords, work, effort)
        return out._replace(weights=weights.matrix())
