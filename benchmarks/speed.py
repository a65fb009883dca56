"""Small and middling jobs against mgwr, compiled and warm, in one run.

python -m benchmarks.speed
"""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import engine
from benchmarks.populations import paper, simulated
from benchmarks.timing import heading, mgwr, row, seconds
from engine.data.model_data import ModelData
from engine.numerics import gwr
from engine.numerics.bandwidth import kernel_of, select_bandwidth
from engine.numerics.kernels import PackedSample
from engine.numerics.sites import Sites
from engine.parallel.runner import running
from engine.selection.choices import MODEL_CHOICES
from engine.warm_up import warm_up

GRID = Path(__file__).parents[1] / "tests" / "data" / "grid"
MGWR_SCRIPT = """
import sys, pandas
from mgwr.gwr import GWR
from mgwr.sel_bw import Sel_BW
table = pandas.read_csv(sys.argv[1])
data = table[["lon", "lat"]].to_numpy(), table[["y"]].to_numpy(), table[["x"]].to_numpy()
bandwidth = Sel_BW(*data, kernel="gaussian", fixed=True, n_jobs=1).search(criterion="CV")
GWR(*data, bandwidth, kernel="gaussian", fixed=True, n_jobs=1).fit()
"""


def grid_study() -> engine.Study:
    return engine.load_study(
        GRID / "sample.csv",
        population=GRID / "population.csv",
        areas=GRID / "areas_shapefile.zip",
        formula="y ~ x",
        area="area",
        coords=("lon", "lat"),
        crs="planar",
    )


def plain_gwr(study: engine.Study) -> None:
    """The search, then coefficients and leverage at every sampled unit."""
    data = ModelData.of(study, with_frame=False)
    sample = data.sample
    with running() as runner:
        kernel = kernel_of(select_bandwidth(data, kernel_of(1), "location", runner).bandwidth)
    sites = Sites.at(sample.coords, sample.area, sample.X)
    gwr.fit_sites(
        PackedSample.pack(sample.X, data.y, sample.coords), kernel, sites._replace(own=np.arange(len(sample))), 1
    )


def every_model() -> None:
    heading("The reference grid: n = 540, 10,500 units")
    yardstick = seconds(mgwr, [grid_study() for _ in range(5)])
    row("mgwr", yardstick, yardstick)
    for model in MODEL_CHOICES:
        taken = seconds(partial(engine.fit, model=model), [grid_study() for _ in range(5)])
        row(model, taken, yardstick)


def papers_design() -> None:
    heading("The paper's design: n = 600, 10,500 units")
    studies = [paper(seed) for seed in range(9)]
    yardstick = seconds(mgwr, studies)
    row("mgwr", yardstick, yardstick)
    row("mqgwr", seconds(partial(engine.fit, model="mqgwr"), studies), yardstick)
    bootstrap = partial(engine.fit, model="mqgwr", mse="bootstrap", replicates=200)
    row("mqgwr, 200 bootstrap replicates", seconds(bootstrap, studies[:3]), yardstick)


def search_and_fit() -> None:
    heading("Plain GWR: n = 5,000")
    studies = [simulated(10_500, 5000, 6, 5, 1, seed) for seed in range(3)]
    yardstick, taken = seconds(mgwr, studies), seconds(plain_gwr, studies)
    row("mgwr", yardstick, yardstick)
    row("search and fit", taken, yardstick, f"{yardstick / taken:.0f} times faster")


def whole_process() -> None:
    heading("A whole process on the reference grid")
    run = partial(subprocess.run, check=True, capture_output=True)
    with tempfile.TemporaryDirectory() as folder:
        ours = [
            Path(sys.executable).with_name("areawise"),
            "fit",
            "--sample",
            GRID / "sample.csv",
            "--population",
            GRID / "population.csv",
            "--formula",
            "y ~ x",
            "--area",
            "area",
            "--coords",
            "lon,lat",
            "--crs",
            "planar",
            "--model",
            "mqgwr",
            "--out",
            Path(folder) / "estimates.csv",
        ]
        yardstick = seconds(run, [[sys.executable, "-c", MGWR_SCRIPT, GRID / "sample.csv"]] * 5)
        row("a script that imports mgwr and fits", yardstick, yardstick)
        cold = partial(run, env={**os.environ, "NUMBA_CACHE_DIR": folder})
        row("areawise fit, first run (compiles)", seconds(cold, [ours]), yardstick)
        row("areawise fit, later", seconds(cold, [ours] * 5), yardstick)
        polygons = [*ours, "--areas", GRID / "areas_shapefile.zip"]
        row("areawise fit, later, with polygons", seconds(cold, [polygons] * 5), yardstick)


def main() -> None:
    warm_up()
    mgwr(paper(99))
    every_model()
    papers_design()
    search_and_fit()
    whole_process()


if __name__ == "__main__":
    main()
