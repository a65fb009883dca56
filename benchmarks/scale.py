"""Census-sized jobs against mgwr at n = 5,000. Each runs in a process of its own, so that its peak memory shows.

python -m benchmarks.scale [JOB ...]
"""

import hashlib
import multiprocessing
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import pandas as pd

import engine
from benchmarks.populations import census, simulated
from benchmarks.timing import heading, mgwr, peak_gb, row, seconds
from engine.selection.choices import MODEL_CHOICES
from engine.warm_up import warm_up

JOBS: dict[str, dict[str, Any]] = {model: {"model": model} for model in MODEL_CHOICES} | {
    "medians": {"model": "mqgwr", "indicators": ["median"]},
    "diagnose": {},
    "one-thread": {"model": "mqgwr", "threads": 1},
}


def measure(options: dict[str, Any], folder: Path | None = None) -> tuple[float, float, str]:
    """Seconds, the process's peak GB with the study in it, and a digest of the estimates."""
    warm_up()
    study, digest = None if folder else census(1, polygons=True), ""
    start = time.perf_counter()
    if folder is not None:
        study = engine.load_study(
            folder / "sample.parquet",
            population=folder / "frame.parquet",
            area="area",
            formula="y ~ x1 + x2 + x3 + x4 + x5",
            coords=("east", "north"),
            crs="planar",
        )
    assert study is not None
    if options:
        digest = hashlib.sha256(engine.fit(study, **options).estimates.to_csv().encode()).hexdigest()
    else:
        engine.diagnose(study)
    return time.perf_counter() - start, peak_gb(), digest


def write_census(units: int, folder: Path) -> None:
    study = census(1, units)
    assert study.frame is not None
    for name, part, more in (("sample", study.sample, {"y": study.sample.y}), ("frame", study.frame, {})):
        assert part.coords is not None
        columns = dict(zip([*study.terms[1:], "east", "north"], [*part.X.T[1:], *part.coords.T], strict=True))
        pd.DataFrame({"area": part.area, **columns, **more}).to_parquet(folder / f"{name}.parquet")


def apart(work: Any, *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def growing_frame() -> None:
    heading("From Parquet files, loading included")
    results = []
    for units in (1_000_000, 10_000_000):
        with tempfile.TemporaryDirectory() as folder:
            apart(write_census, units, Path(folder))
            results.append(apart(measure, JOBS["mqgwr"], Path(folder)))
        taken, peak, _ = results[-1]
        row(f"mqgwr, {units:,} units", taken, results[0][0], f"{peak:.2f} GB")


def main() -> None:
    chosen, results = sys.argv[1:] or [*JOBS, "frame"], {}
    heading("1,000,000 units, n = 10,000, 1,000 areas")
    mgwr(simulated(1000, 300, 6, 5, 1, 0))
    yardstick = seconds(mgwr, [simulated(10_500, 5000, 6, 5, 1, 1)])
    row("mgwr, n = 5,000, one covariate", yardstick, yardstick)
    for name in (name for name in JOBS if name in chosen):
        taken, peak, _ = results[name] = apart(measure, JOBS[name])
        row(name, taken, yardstick, f"{peak:.2f} GB")
    if {"mqgwr", "one-thread"} <= set(results):
        (together, _, first), (alone, _, second) = results["mqgwr"], results["one-thread"]
        print(f"All cores are {alone / together:.2f} times as fast as one. Identical results: {first == second}.")
    if "frame" in chosen:
        growing_frame()


if __name__ == "__main__":
    main()
