"""A whole country against mgwr at n = 5,000, on simulated data. Each job runs in a process of its own.

python -m benchmarks.national [JOB ...] [--size AREAS,N,UNITS ...] [--data KIND ...] [--covariates P ...] [--sweep]

A job is a model, ``binomial`` or ``diagnose``. The default size is 40,000 areas, n = 100,000 and a million units.
"""

import argparse
import time
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

import engine
from benchmarks.populations import simulated
from benchmarks.scale import apart
from benchmarks.timing import WatchedCancel, heading, mgwr, peak_gb, row, seconds
from engine.arrays import Floats, Ints
from engine.data.study import Frame, Sample, Study
from engine.selection.choices import MODEL_CHOICES
from engine.warm_up import warm_up

KINDS = ("friendly", "skewed", "clustered")
"""Normal errors at uniform locations; log-normal errors; and locations gathered in towns."""
JOBS = (*MODEL_CHOICES, "binomial", "diagnose")
_AREAS_A_TOWN = 200
_SHARE_IN_TOWNS = 0.8
_UNITS_A_CLUSTER = 5


@dataclass(frozen=True)
class Country:
    areas: int = 40_000
    sampled: int = 100_000
    units: int = 1_000_000
    covariates: int = 2
    kind: str = "friendly"
    survey: bool = False
    """Whether the sample is of whole clusters, drawn with unequal chances, and has weights."""

    def __str__(self) -> str:
        return (
            f"{self.areas:,} areas, n = {self.sampled:,}, {self.units:,} units, {self.covariates} covariates, "
            f"{self.kind}{', clusters and weights' if self.survey else ''}"
        )

    @property
    def extent(self) -> Ints:
        """The columns and rows of unit squares: the pair of factors of the number of areas that is nearest a square."""
        rows = max(k for k in range(1, int(self.areas**0.5) + 1) if self.areas % k == 0)
        return np.array([self.areas // rows, rows])

    @property
    def corners(self) -> Ints:
        return np.column_stack(np.divmod(np.arange(self.areas), self.extent[0])[::-1])

    def _locations(self, random: np.random.Generator) -> Floats:
        """The first units lie one in each area, so that none is empty."""
        coords = random.random((self.units, 2)) * self.extent
        if self.kind == "clustered":
            towns = random.random((max(self.areas // _AREAS_A_TOWN, 3), 2)) * self.extent
            sizes = random.lognormal(0.0, 1.0, len(towns))
            in_town = np.flatnonzero(random.random(self.units) < _SHARE_IN_TOWNS)
            town = random.choice(len(towns), len(in_town), p=sizes / sizes.sum())
            coords[in_town] = (towns[town] + random.normal(0.0, 1.5, (len(town), 2))) % self.extent
        coords[: self.areas] = self.corners + random.random((self.areas, 2))
        return coords

    def _outcome(self, random: np.random.Generator, X: Floats, area: Ints, coords: Floats) -> Floats:
        """The level and the first slope wave twice across the map. Area effects have sd 0.2, and errors sd 0.6."""
        east, north = (4 * np.pi * coords / self.extent).T
        errors = random.standard_normal(self.units)
        if self.kind == "skewed":
            errors = (np.exp(errors) - np.exp(0.5)) / np.sqrt(np.exp(2.0) - np.exp(1.0))
        level = 10 + np.sin(east) * np.cos(north) + random.normal(0.0, 0.2, self.areas)[area]
        return level + (1 + 0.5 * np.sin(north)) * X[:, 1] + 0.5 * X[:, 2:].sum(axis=1) + 0.6 * errors

    def study(self, seed: int = 1, *, polygons: bool = False, binary: bool = False) -> Study:
        """Return a simple random sample, or a survey, with its frame. A binary outcome is whether y is under 9."""
        random = np.random.default_rng(seed)
        coords = self._locations(random)
        area = coords.astype(np.int32) @ np.array([1, self.extent[0]], np.int32)
        X = random.standard_normal((self.units, self.covariates + 1))
        X[:, 0] = 1.0
        y = self._outcome(random, X, area, coords)
        cluster = weights = None
        if self.survey:
            cluster = np.argsort(np.argsort(area, kind="stable")) // _UNITS_A_CLUSTER
            count = int(cluster.max()) + 1
            y += random.normal(0.0, 0.2, count)[cluster]
            sizes = random.uniform(0.5, 1.5, count)
            chances = np.minimum(sizes * self.sampled / self.units, 1.0)
            rows = np.flatnonzero((random.random(count) < chances)[cluster])
            weights = 1 / chances[cluster[rows]]
            is_unsampled = np.bincount(cluster[rows], minlength=count) == 0
            cluster = np.argsort(np.argsort(is_unsampled, kind="stable"))[cluster]
        else:
            rows = random.choice(self.units, self.sampled, replace=False)
        if binary:
            y = (y < 9).astype(float)
        terms = [f"x{a}" for a in range(1, self.covariates + 1)]
        return Study(
            sample=Sample(
                y=y[rows],
                X=X[rows],
                area=area[rows],
                coords=coords[rows],
                weights=weights,
                cluster=None if cluster is None else cluster[rows],
            ),
            frame=Frame(X=X, area=area, coords=coords, truth=y, cluster=cluster),
            areas=tuple(str(j) for j in range(self.areas)),
            outcome="y",
            event="1" if binary else None,
            terms=("Intercept", *terms),
            formula=f"y ~ {' + '.join(terms)}",
            sizes=np.bincount(area),
            centroids=self.corners + 0.5,
            polygons=self._squares() if polygons else None,
        )

    def _squares(self) -> Any:
        import geopandas as gpd
        import shapely

        return gpd.GeoSeries(shapely.box(*self.corners.T, *(self.corners + 1).T))


def _run(job: str, country: Country, options: dict[str, Any]) -> tuple[float, float]:
    """Return the seconds, and the longest wait for Cancel. Finding the neighbours counts, but not making the data."""
    study = country.study(polygons=True, binary=job == "binomial")
    cancel = WatchedCancel()
    start = time.perf_counter()
    if job == "diagnose":
        engine.diagnose(study, cancel=cancel, **options)
    else:
        engine.fit(study, model="eblup" if job == "binomial" else job, cancel=cancel, **options)
    cancel.is_set()
    return time.perf_counter() - start, cancel.longest_wait


def measure(job: str, countries: list[Country], options: dict[str, Any]) -> list[tuple[float, float, float]]:
    """Return for each the seconds, the longest wait for Cancel, and the process's peak GB so far."""
    warm_up()
    _run(job, replace(countries[0], areas=36, sampled=150, units=1500, covariates=2), options)
    return [(*_run(job, country, options), peak_gb()) for country in countries]


def sweep(country: Country) -> dict[str, list[Country]]:
    """Return jobs that grow in the sample alone, in the areas alone, and in the covariates alone."""
    return {
        "sampled": [replace(country, sampled=country.sampled // k) for k in (16, 8, 4, 2, 1)],
        "areas": [replace(country, areas=country.areas // k) for k in (16, 8, 4, 2, 1)],
        "covariates": [replace(country, covariates=count) for count in (1, 2, 5, 10, 25)],
    }


def _print_sweep(country: Country, jobs: list[str], options: dict[str, Any]) -> None:
    """Only times are shown, so the jobs share this process."""
    for size, countries in sweep(country).items():
        print(f"\n{size:<12}", *(f"{getattr(each, size):>8,}" for each in countries))
        for job in jobs:
            found = measure(job, countries, options)
            print(f"{job:<12}", *(f"{taken:>8.2f}" for taken, _, _ in found), flush=True)


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=f"any of {', '.join(JOBS)}; all by default")
    parser.add_argument("--size", nargs="+", default=["40000,100000,1000000"], metavar="AREAS,N,UNITS")
    parser.add_argument("--data", nargs="+", default=["friendly"], choices=KINDS)
    parser.add_argument("--covariates", nargs="+", default=[2], type=int, metavar="P")
    parser.add_argument("--survey", action="store_true", help="draw whole clusters with unequal chances")
    parser.add_argument("--sweep", action="store_true", help="vary n, the areas and the covariates, up to each size")
    parser.add_argument("--indicators", nargs="+", default=["mean"], metavar="NAME")
    parser.add_argument("--threads", type=int)
    parser.add_argument("--yardstick", type=float, metavar="SECONDS", help="take this for mgwr's time")
    arguments = parser.parse_args()
    if unknown := set(arguments.jobs) - set(JOBS):
        parser.error(f"there is no job named {', '.join(sorted(unknown))}")
    return arguments


def main() -> None:
    arguments = _arguments()
    options = {"threads": arguments.threads, "indicators": arguments.indicators}
    yardstick = arguments.yardstick
    if yardstick is None:
        mgwr(simulated(1000, 300, 6, 5, 1, 0))
        yardstick = seconds(mgwr, [simulated(10_500, 5000, 6, 5, 1, 1)])
    row("mgwr, n = 5,000, one covariate", yardstick, yardstick)
    for size, covariates, kind in product(arguments.size, arguments.covariates, arguments.data):
        areas, sampled, units = (int(number) for number in size.split(","))
        chosen = Country(areas, sampled, units, covariates, kind, arguments.survey)
        jobs = arguments.jobs or list(JOBS)
        print(f"\n{chosen}", end="")
        if arguments.sweep:
            _print_sweep(chosen, jobs, options)
            continue
        heading("")
        for job in jobs:
            ((taken, wait, peak),) = apart(measure, job, [chosen], options)
            row(job, taken, yardstick, f"{peak:.2f} GB   Cancel waits up to {wait:.1f} s")


if __name__ == "__main__":
    main()
