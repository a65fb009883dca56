"""The bandwidth that minimises the least-squares cross-validation score."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from engine.errors import InputError
from engine.problem import Problem
from engine.runner import Runner
from engine.solvers import gwr
from engine.solvers.search import refine
from engine.solvers.sites import WIDENED, Sites
from engine.spatial.kernels import GUARDED, UNGUARDED, Kernel, Units

Leave = Literal["location", "area"]


@dataclass(frozen=True)
class Search:
    bandwidth: float
    curve: dict[float, float]
    """The sum of squared left-out errors at each bandwidth that was tried."""
    bound: Literal["", "lower", "upper"]


def kernel_of(bandwidth: float, kernel: str = "gaussian", adaptive: bool = False, guard: bool = True) -> Kernel:
    return Kernel(float(bandwidth), kernel == "bisquare", bool(adaptive), GUARDED if guard else UNGUARDED)


def _errors(shared: tuple[Units, Kernel, bool], task: tuple[Sites, np.ndarray]) -> tuple[float, float]:
    units, kernel, leave_location = shared
    sites, y = task
    out = gwr.fit_sites(units, kernel, sites, leave_location=leave_location)
    errors = y - np.einsum("sa,sa->s", out.beta, sites.totals)
    return float(errors @ errors), float(out.facts[:, WIDENED].sum())


def search(problem: Problem, kernel: Kernel, leave: Leave, runner: Runner) -> Search:
    """Halve the bandwidth from far above the region's size until the score has plainly turned, then refine the best.

    ``leave`` omits all units at the location, or in the area, of the unit that is predicted. The descent also ends
    when most fits have to be widened, since a smaller bandwidth then changes nothing. The kernel's own bandwidth
    is ignored.
    """
    sample, n = problem.sample, len(problem.y)
    if problem.radius == 0 or (leave == "area" and np.count_nonzero(problem.counts) < 2):
        raise InputError(f"Cross-validation needs sampled units in more than one {leave}. Give a bandwidth.")
    units = Units.pack(sample.X, problem.y, sample.coords)
    size = max(64, min(n // 2 + 1, int(2e6 / n))) if n > 250 else n
    tasks = []
    for start in range(0, n, size):
        part = sample[start : start + size]
        sites = Sites.at(part.coords, part.area, part.X)
        if leave == "area":
            sites = sites._replace(skip=np.column_stack([problem.bounds[part.area], problem.bounds[part.area + 1]]))
        tasks.append((sites, problem.y[start : start + size]))
    curve: dict[float, float] = {}
    widened: dict[float, float] = {}

    def rounded(log_bandwidth: float) -> float:
        return float(np.round(np.exp(log_bandwidth)) if kernel.adaptive else np.exp(log_bandwidth))

    def score(log_bandwidth: float) -> float:
        b = rounded(log_bandwidth)
        if b not in curve:
            step = runner.step(1 - 0.88 ** len(curve), 1 - 0.88 ** (len(curve) + 1))
            shared = (units, kernel._replace(bandwidth=b), leave == "location")
            curve[b], widened[b] = map(float, np.sum(list(step.map(_errors, shared, tasks)), axis=0))
        return curve[b]

    steps = [np.log(n if kernel.adaptive else problem.radius * (16 if kernel.bisquare else 8))]
    scores = [score(steps[0])]
    while len(steps) < 24 and widened[rounded(steps[-1])] <= n / 2 and not (kernel.adaptive and steps[-1] < np.log(4)):
        if scores[-1] > 1.1 * min(scores) or (len(steps) > 6 and np.argmin(scores) < len(steps) - 6):
            break
        steps.append(steps[-1] - np.log(2))
        scores.append(score(steps[-1]))
    best = int(np.argmin(scores))
    bound: Literal["", "lower", "upper"] = "upper" if best == 0 else "lower" if best == len(steps) - 1 else ""
    chosen = steps[best] if bound else refine(score, steps, scores, 2e-4)
    return Search(rounded(chosen), dict(sorted(curve.items())), bound)
