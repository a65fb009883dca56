"""Timing, and the yardstick: mgwr's Gaussian cross-validation search and fit, on one core."""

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
