"""The bandwidth that minimises the least-squares cross-validation score."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from engine.arrays import Floats
from engine.data.model_data import ModelData
from engine.errors import InputError
from engine.numerics import gwr
from engine.numerics.kernels import GUARDED, UNGUARDED, Kernel, PackedSample
from engine.numerics.search import refine
from engine.numerics.sites import WIDENED, Sites
from engine.parallel.runner import Runner

Leave = Literal["location", "area"]
_MOST_SET_ASIDE = 3


@dataclass(frozen=True)
class Search:
    bandwidth: float
    curve: dict[float, float]
    """The sum of squared left-out errors at each bandwidth that was tried."""
    bound: Literal["", "lower", "upper"]
    set_aside: tuple[int, ...] = ()
    """Units of ``problem.sample`` whose errors are not in the score."""


def kernel_of(bandwidth: float, kernel: str = "gaussian", adaptive: bool = False, guard: bool = True) -> Kernel:
    return Kernel(float(bandwidth), kernel == "bisquare", bool(adaptive), GUARDED if guard else UNGUARDED)


def _predict(shared: tuple[PackedSample, Kernel, bool], sites: Sites) -> tuple[Floats, float]:
    units, kernel, leave_location = shared
    out = gwr.fit_sites(units, kernel, sites, leave_location=leave_location)
    return np.einsum("sa,sa->s", out.beta, sites.totals), float(out.facts[:, WIDENED].sum())


class _Scores:
    """Each unit's squared left-out error, kept for every bandwidth that is tried. Bandwidths are given as logs."""

    def __init__(self, data: ModelData, kernel: Kernel, leave: Leave, runner: Runner) -> None:
        sample, n = data.sample, len(data.y)
        self.y, self.kernel, self.leave, self.runner = data.y, kernel, leave, runner
        self.units, self.counted = PackedSample.pack(sample.X, data.y, sample.coords), np.ones(n)
        sites = Sites.at(sample.coords, sample.area, sample.X)
        if leave == "area":
            sites = sites._replace(skip=np.column_stack([data.bounds[sample.area], data.bounds[sample.area + 1]]))
        size = max(64, min(n // 2 + 1, int(2e6 / n))) if n > 250 else n
        self.tasks = [Sites._make(part[start : start + size] for part in sites) for start in range(0, n, size)]
        self.squares: dict[float, Floats] = {}
        self.widened: dict[float, float] = {}

    def bandwidth(self, log: float) -> float:
        return float(np.round(np.exp(log)) if self.kernel.adaptive else np.exp(log))

    def __call__(self, log: float) -> float:
        b, tried = self.bandwidth(log), len(self.squares)
        if b not in self.squares:
            shared = (self.units, self.kernel._replace(bandwidth=b), self.leave == "location")
            step = self.runner.step(1 - 0.88**tried, 1 - 0.88 ** (tried + 1))
            values, widened = zip(*step.map(_predict, shared, self.tasks), strict=True)
            self.squares[b], self.widened[b] = (self.y - np.concatenate(values)) ** 2, sum(widened) / len(self.y)
        return float(self.squares[b] @ self.counted)

    def descend(self, top: float) -> tuple[list[float], list[float]]:
        """Halve the bandwidth until the score has plainly turned, or most fits are widened and less changes nothing."""
        steps, scores = [top], [self(top)]
        while len(steps) < 24 and self.widened[self.bandwidth(steps[-1])] <= 0.5:
            turned = scores[-1] > 1.1 * min(scores) or np.argmin(scores) < len(steps) - 6
            if turned or (self.kernel.adaptive and steps[-1] < np.log(4)):
                break
            steps.append(steps[-1] - np.log(2))
            scores.append(self(steps[-1]))
        return steps, scores

    def spoiler(self, best: float, last: float) -> int | None:
        """The unit, if there is one, that alone makes the score rise by a tenth, while the others' errors fall."""
        rise = (self.squares[self.bandwidth(last)] - self.squares[self.bandwidth(best)]) * self.counted
        return int(rise.argmax()) if rise.max() > max(rise.sum(), 0.1 * self(best)) else None


def search(data: ModelData, kernel: Kernel, leave: Leave, runner: Runner) -> Search:
    """Descend from far above the region's size, then refine the best step. The kernel's own bandwidth is ignored.

    ``leave`` omits all units at the location, or in the area, of the unit that is predicted. One unit with an
    extreme covariate can hold the score's minimum at a global fit. Such a unit is set aside, and reported.
    """
    if data.radius == 0 or (leave == "area" and np.count_nonzero(data.sample_sizes) < 2):
        raise InputError(f"Cross-validation needs sampled units in more than one {leave}. Give a bandwidth.")
    score, aside = _Scores(data, kernel, leave, runner), list[int]()
    top = float(np.log(len(data.y) if kernel.adaptive else data.radius * (16 if kernel.bisquare else 8)))
    steps, scores = score.descend(top)
    while (
        np.argmin(scores) == 0 and len(aside) < _MOST_SET_ASIDE and (unit := score.spoiler(top, steps[-1])) is not None
    ):
        aside.append(unit)
        score.counted[unit] = 0.0
        steps, scores = score.descend(top)
    best = int(np.argmin(scores))
    bound: Literal["", "lower", "upper"] = "upper" if best == 0 else "lower" if best == len(steps) - 1 else ""
    chosen = steps[best] if bound else refine(score, steps, scores, 2e-4)
    curve = {b: float(squares @ score.counted) for b, squares in sorted(score.squares.items())}
    return Search(score.bandwidth(chosen), curve, bound, tuple(aside))
