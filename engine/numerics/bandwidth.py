"""The bandwidth that minimises the least-squares cross-validation score, sum_i (y_i - x_i' beta_(-i)(u_i))^2.

The fit for unit i leaves out all units at its location and in its cluster, or all in its area (Chandra et al. 2010,
eq. 10). Where the regression is weighted, so is the score.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from engine.arrays import Floats, Ints
from engine.data.model_data import ModelData
from engine.data.sorted_units import SortedUnits
from engine.errors import InputError
from engine.numerics import gwr
from engine.numerics.kernels import GUARDED, UNGUARDED, Kernel, PackedSample
from engine.numerics.neighbourhoods import Neighbourhood, Neighbourhoods
from engine.numerics.search import Bound, bound_reached, refine
from engine.numerics.sites import WIDENED, LocalFits, Sites
from engine.parallel.runner import Runner

LeaveOut = Literal["location", "area"]
_MAX_SET_ASIDE = 3
_MAX_GRID_POINTS = 24
_EFFORT = 1.5
_FIRST_TARGETS = 500
_PLAINLY = 2.0
"""Standard errors of the difference between two scores."""
_FEWEST_TARGETS = 25_000
_MOST_PAIRS = 3e9
"""Of a predicted unit and a unit in its fit, at one bandwidth."""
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
    targets: int = 0
    """How many units' errors were found at each bandwidth of the curve."""
    first_targets: int = 0
    """How many ruled out the wide bandwidths, if there was a first look."""


def kernel_of(bandwidth: float, kernel: str = "gaussian", adaptive: bool = False, guard: bool = True) -> Kernel:
    """Return the distance weights that these options describe."""
    return Kernel(float(bandwidth), kernel == "bisquare", bool(adaptive), GUARDED if guard else UNGUARDED)


def _predict_left_out(shared: tuple[Neighbourhoods, Sites, bool], targets: Ints) -> tuple[Floats, float]:
    """Return the predictions at some sampled units, and at how many of them the kernel was widened."""
    around, everywhere, leave_location = shared
    sites = everywhere.take(targets)

    def solve(part: Neighbourhood, sites: Sites, rows: int) -> LocalFits:
        return gwr.fit_sites(part.units, around.kernel, sites, leave_location=leave_location)

    fits = around.fit_sites(solve, sites, 0, _EFFORT)
    return np.einsum("sa,sa->s", fits.beta, sites.totals), float(fits.statistics[:, WIDENED].sum())


def _left_out_groups(data: ModelData, leave: LeaveOut) -> Ints | None:
    """Return the number of each unit's area or cluster, if whole ones are left out."""
    if leave == "area":
        return data.sample.area
    return data.segments.cluster_of_unit if data.has_clusters else None


def _sample_sites(sample: SortedUnits, groups: Ints | None) -> Sites:
    """Return a site at each sampled unit. The units are sorted by their groups."""
    sites = Sites.at(sample.coords, sample.area, sample.X)
    if groups is not None:
        sites = sites._replace(
            skip=np.column_stack([np.searchsorted(groups, groups, side) for side in ("left", "right")])
        )
    return sites


class _CrossValidation:
    """The score as a function of the log bandwidth. Each unit's squared error is kept for every bandwidth tried.

    It counts a seeded choice of at most so many units, each predicted from the whole sample.
    """

    def __init__(self, data: ModelData, kernel: Kernel, leave: LeaveOut, runner: Runner, most: int) -> None:
        groups = _left_out_groups(data, leave)
        self.order = np.arange(len(data.y)) if groups is None else np.argsort(groups, kind="stable")
        sample = data.sample[self.order]
        weights = None if data.regression_weights is None else data.regression_weights[self.order]
        self.y = data.y[self.order]
        self.kernel = kernel
        self.leave = leave
        self.runner = runner
        self.around = Neighbourhoods.of(PackedSample.pack(sample.X, self.y, sample.coords, weights), kernel)
        self.sites = _sample_sites(sample, None if groups is None else groups[self.order])
        self.targets = np.sort(np.random.default_rng(0).permutation(len(self.y))[:most])
        self.counted = np.ones(len(data.y)) if weights is None else weights.copy()  # 0 for a unit that is set aside
        self.squared_errors: dict[float, Floats] = {}
        self.share_widened: dict[float, float] = {}

    def bandwidth(self, log_bandwidth: float) -> float:
        """Undo the log. An adaptive bandwidth is a whole number of neighbours."""
        bandwidth = np.exp(log_bandwidth)
        return float(np.round(bandwidth) if self.kernel.adaptive else bandwidth)

    def at(self, bandwidth: float) -> Neighbourhoods:
        """Return the sample under this bandwidth."""
        return replace(self.around, kernel=self.kernel._replace(bandwidth=bandwidth))

    def score(self, log_bandwidth: float) -> float:
        """Return the sum of the counted units' squared left-out errors."""
        bandwidth = self.bandwidth(log_bandwidth)
        if bandwidth not in self.squared_errors:
            tried = len(self.squared_errors)
            step = self.runner.step(1 - _PROGRESS_DECAY**tried, 1 - _PROGRESS_DECAY ** (tried + 1))
            around = self.at(bandwidth)
            count = len(self.targets)
            tasks = around.tasks(self.targets, _EFFORT, most=max(count // 8, min(count // 2, 500), 250) + 1)
            shared = (around, self.sites, self.leave == "location")
            predictions, widened = zip(*step.map(_predict_left_out, shared, tasks), strict=True)
            predicted = self.y.copy()
            predicted[np.concatenate(tasks)] = np.concatenate(predictions)
            self.squared_errors[bandwidth] = (self.y - predicted) ** 2
            self.share_widened[bandwidth] = sum(widened) / count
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

    def search(self, log_start: float, log_widest: float) -> tuple[list[float], list[float]]:
        """Descend from the start, and then go on doubling it for as long as the widest bandwidth is the best."""
        grid, scores = self.descend(log_start)
        while np.argmin(scores) == 0 and grid[0] < log_widest:
            grid.insert(0, grid[0] + np.log(2) if grid[0] + 1 < log_widest else log_widest)
            scores.insert(0, self.score(grid[0]))
        return grid, scores

    def widest_plausible(self, log_widest: float) -> float:
        """Return the widest log bandwidth of a descent whose score is not plainly worse than the best."""
        grid, scores = self.descend(log_widest)
        at_best = self.squared_errors[self.bandwidth(grid[int(np.argmin(scores))])]
        for log_bandwidth in grid:
            excess = ((self.squared_errors[self.bandwidth(log_bandwidth)] - at_best) * self.counted)[self.targets]
            if excess.sum() <= _PLAINLY * excess.std() * np.sqrt(len(excess)):
                break
        return log_bandwidth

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


def _first_look(look: _CrossValidation, log_widest: float) -> tuple[float, int]:
    """Return the log bandwidth from which the search must descend, and how many units it can afford to predict."""
    log_start = look.widest_plausible(log_widest)
    within_reach = look.at(look.bandwidth(log_start)).within_reach
    return log_start, min(len(look.y), max(_FEWEST_TARGETS, int(_MOST_PAIRS / within_reach)))


def select_bandwidth(data: ModelData, kernel: Kernel, leave: LeaveOut, runner: Runner) -> BandwidthSelection:
    """Descend from far above the region's size, then refine the best step. The kernel's own bandwidth is ignored.

    ``leave`` omits all units at the location and in the cluster, or in the area, of the unit that is predicted.
    One unit with an extreme covariate can hold the score's minimum at a global fit. It is set aside, and reported.
    With a truncated kernel, a first look at some of the units rules out the wide bandwidths, which cost the most.
    """
    if data.radius == 0 or (leave == "area" and np.count_nonzero(data.sample_sizes) < 2):
        raise InputError(f"Cross-validation needs sampled units in more than one {leave}. Give a bandwidth.")
    if data.has_clusters and data.segments.cluster_count < 2:
        raise InputError("Cross-validation needs sampled units in more than one cluster. Give a bandwidth.")
    log_widest = float(np.log(_widest_bandwidth(data, kernel)))
    log_start, targets = log_widest, len(data.y)
    first_targets = max(_FIRST_TARGETS, targets // 40) if kernel.cutoff and targets > _FIRST_TARGETS else 0
    if first_targets:
        look = _CrossValidation(data, kernel, leave, runner.step(0.0, 0.25), first_targets)
        log_start, targets = _first_look(look, log_widest)
        runner = runner.step(0.25, 1.0)
    validation = _CrossValidation(data, kernel, leave, runner, targets)
    grid, scores = validation.search(log_start, log_widest)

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
    return BandwidthSelection(validation.bandwidth(best), curve, bound, tuple(set_aside), targets, first_targets)
