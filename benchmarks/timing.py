"""Timing, and the yardstick: mgwr's Gaussian cross-validation search and fit, on one core."""

import resource
import sys
import threading
import time
from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np

from engine.data.study import Study

Data = TypeVar("Data")


def seconds(work: Callable[[Data], object], inputs: Iterable[Data]) -> float:
    """The median time over the inputs, each of which is used once."""
    times = []
    for data in inputs:
        start = time.perf_counter()
        work(data)
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def peak_gb() -> float:
    """The most memory that this process has held."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


class WatchedCancel(threading.Event):
    """A signal that is never set, and notes the longest time for which no thread looked at it."""

    def __init__(self) -> None:
        super().__init__()
        self.last_look = time.perf_counter()
        self.longest_wait = 0.0

    def is_set(self) -> bool:
        now = time.perf_counter()
        self.longest_wait = max(self.longest_wait, now - self.last_look)
        self.last_look = now
        return False


def mgwr(study: Study) -> None:
    from mgwr.gwr import GWR
    from mgwr.sel_bw import Sel_BW

    data = (study.sample.coords, study.sample.y[:, None], study.sample.X[:, 1:])
    bandwidth = Sel_BW(*data, kernel="gaussian", fixed=True, n_jobs=1).search(criterion="CV")
    GWR(*data, bandwidth, kernel="gaussian", fixed=True, n_jobs=1).fit()


def row(job: str, taken: float, yardstick: float, more: str = "") -> None:
    print(f"{job:<46}{taken:>9.3f} s{taken / yardstick:>9.3f}   {more}", flush=True)


def heading(title: str) -> None:
    print(f"\n{title:<46}{'time':>11}{'ratio':>9}")
