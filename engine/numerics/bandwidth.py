"""The bandwidth that minimises the least-squares cross-validation score, sum_i (y_i - x_i' beta_(-i)(u_i))^2.

The fit for unit i leaves out all units at its location and in its cluster, or all in its area (Chandra et al. 2010,
eq. 10). Where the regression is weighted, so is the score.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from engine.arrays import Floats, Ints
from engine.data.model_data import ModelData
from engine.data.sorted_units import SortedUnits
from engine.errors import InputError
from engine.numerics import gwr
from engine.numerics.kernels import GUARDED, UNGUARDED, Kernel, PackedSample
from engine.numerics.search import Bound, bound_reached, refine
from engine.numerics.sites import WIDENED, Sites
from engine.parallel.runner import Runner

LeaveOut = Literal["location", "area"]
_MAX_SET_ASIDE = 3
_MAX_GRID_POINTS = 24
_PROGRESS_DECAY = 0.88
"""The number of trials is not known beforehand, so each leaves this share of the progress bar that remained."""


@dataclass(frozen=True)
class BandwidthSelection:
    """The outcome of a search for the bandwidth."""

    bandwidth: float
    curve: dict[float, float]
    """The sum of squared left-out errors at each bandwidth that was tried."""
    bound: Bound
    set_aside: tuple[int, ...] = ()
    """Units of ``ModelData.sample`` whose errors are not in the score."""


def kernel_of(bandwidth: float, kernel: str = "gaussian", adaptive: bool = False, guard: bool = True) -> Kernel:
    """Return the distance weights that these options describe."""
    return Kernel(float(bandwidth), kernel == "bisquare", bool(adaptive), GUARDED if guard else UNGUARDED)


def _predict_left_out(shared: tuple[PackedSample, Kernel, bool], sites: Sites) -> tuple[Floats, float]:
    """Return the predictions at some sampled units, and at how many of them the kernel was widened."""
    units, kernel, leave_location = shared
    fits = gwr.fit_sites(units, kernel, sites, leave_location=leave_location)
    return np.einsum("sa,sa->s", fits.beta, sites.totals), float(fits.statistics[:, WIDENED].sum())


def _left_out_groups(data: ModelData, leave: LeaveOut) -> Ints | None:
    """Return the number of each unit's area or cluster, if whole ones are left out."""
    if leave == "area":
        return data.sample.area
    return data.segments.cluster_of_unit if data.has_clusters else None


def _sample_sites(sample: SortedUnits, groups: Ints | None) -> list[Sites]:
    """Return a site at each sampled unit, cut into tasks. The units are sorted by their groups."""
    n = len(sample)
    sites = Sites.at(sample.coords, sample.area, sample.X)
    if groups is not None:
        sites = sites._replace(
            skip=np.column_stack([np.searchsorted(groups, groups, side) for side in ("left", "right")])
        )
    size = max(64, min(n // 2 + 1, int(2e6 / n))) if n > 250 else n
    return [Sites._make(field[start : start + size] for field in sites) for start in range(0, n, size)]


class _CrossValidation:
    """The score as a function of the log bandwidth. Each unit's squared error is kept for every bandwidth tried."""

    def __init__(self, data: ModelData, kernel: Kernel, leave: LeaveOut, runner: Runner) -> None:
        groups = _left_out_groups(data, leave)
        self.order = np.arange(len(data.y)) if groups is None else np.argsort(groups, kind="stable")
        sample = data.sample[self.order]
        weights = None if data.regression_weights is None else data.regression_weights[self.order]
        self.y = data.y[self.order]
        self.kernel = kernel
        self.leave = leave
        self.runner = runner
        self.units = PackedSample.pack(sample.X, self.y, sample.coords, weights)
        self.tasks = _sample_sites(sample, None if groups is None else groups[self.order])
        self.counted = np.ones(len(data.y)) if weights is None else weights.copy()  # 0 for a unit that is set aside
        self.squared_errors: dict[float, Floats] = {}
        self.share_widened: dict[float, float] = {}

    def bandwidth(self, log_bandwidth: float) -> float:
        """Undo the log. An adaptive bandwidth is a whole number of neighbours."""
        bandwidth = np.exp(log_bandwidth)
        return float(np.round(bandwidth) if self.kernel.adaptive else bandwidth)

    def score(self, log_bandwidth: float) -> float:
        """Return the sum of the counted units' squared left-out errors."""
        bandwidth = self.bandwidth(log_bandwidth)
        if bandwidth not in self.squared_errors:
            tried = len(self.squared_errors)
            step = self.runner.step(1 - _PROGRESS_DECAY**tried, 1 - _PROGRESS_DECAY ** (tried + 1))
            shared = (self.units, self.kernel._replace(bandwidth=bandwidth), self.leave == "location")
            predictions, widened = zip(*step.map(_predict_left_out, shared, self.tasks), strict=True)
            self.squared_errors[bandwidth] = (self.y - np.concatenate(predictions)) ** 2
            self.share_widened[bandwidth] = sum(widened) / len(self.y)
        return float(self.squared_errors[bandwidth] @ self.counted)

    def descend(self, log_widest: float) -> tuple[list[float], list[float]]:
        """Halve the bandwidth for as long as that may help. Return the log bandwidths, and their scores."""
        grid = [log_widest]
        scores = [self.score(log_widest)]
        while len(grid) < _MAX_GRID_POINTS:
            mostly_widened = self.share_widened[self.bandwidth(grid[-1])] > 0.5
            past_minimum = scores[-1] > 1.1 * min(scores) or np.argmin(scores) < len(grid) - 6
            too_few_neighbours = self.kernel.adaptive and grid[-1] < np.log(4)
            if mostly_widened or past_minimum or too_few_neighbours:
                break
            grid.append(grid[-1] - np.log(2))
            scores.append(self.score(grid[-1]))
        return grid, scores

    def dominant_unit(self, log_best: float, log_narrowest: float) -> int | None:
        """Return the unit, if any, that alone makes the score rise by a tenth, while the others' errors fall."""
        at_best = self.squared_errors[self.bandwidth(log_best)]
        at_narrowest = self.squared_errors[self.bandwidth(log_narrowest)]
        rise = (at_narrowest - at_best) * self.counted
        if rise.max() > max(rise.sum(), 0.1 * self.score(log_best)):
            return int(rise.argmax())
        return None


def _widest_bandwidth(data: ModelData, kernel: Kernel) -> float:
    """Return a bandwidth at which the fit is all but global."""
    if kernel.adaptive:
        return len(data.y)
    return data.radius * (16 if kernel.bisquare else 8)


def select_bandwidth(data: ModelData, kernel: Kernel, leave: LeaveOut, runner: Runner) -> BandwidthSelection:
    """Descend from far above the region's size, then refine the best step. The kernel's own bandwidth is ignored.

    ``leave`` omits all units at the location and in the cluster, or in the area, of the unit that is predicted.
    One unit with an extreme covariate can hold the score's minimum at a global fit. It is set aside, and reported.
    """
    if data.radius == 0 or (leave == "area" and np.count_nonzero(data.sample_sizes) < 2):
        raise InputError(f"Cross-validation needs sampled units in more than one {leave}. Give a bandwidth.")
    if data.has_clusters and data.segments.cluster_count < 2:
        raise InputError("Cross-validation needs sampled units in more than one cluster. Give a bandwidth.")
    validation = _CrossValidation(data, kernel, leave, runner)
    log_widest = float(np.log(_widest_bandwidth(data, kernel)))
    grid, scores = validation.descend(log_widest)

    set_aside: list[int] = []
    while np.argmin(scores) == 0 and len(set_aside) < _MAX_SET_ASIDE:
        unit = validation.dominant_unit(log_widest, grid[-1])
        if unit is None:
            break
        set_aside.append(int(validation.order[unit]))
        validation.counted[unit] = 0.0
        grid, scores = validation.descend(log_widest)

    best = grid[int(np.argmin(scores))]
    bound = bound_reached(best, lower=grid[-1], upper=grid[0])
    if not bound:
        best = refine(validation.score, grid, scores, 2e-4)
    curve = {b: float(errors @ validation.counted) for b, errors in sorted(validation.squared_errors.items())}
    return BandwidthSelection(validation.bandwidth(best), curve, bound, tuple(set_aside))
