"""The Gaussian process against GPBoost and mgwr, and the error of its shortcuts.

python -m benchmarks.gaussian_process --data FOLDER [peer] [census] [shortcuts]

FOLDER holds the public data sets. The census needs none.
"""

import argparse
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

import engine
from benchmarks.national import KINDS, Country
from benchmarks.populations import census, simulated
from benchmarks.scale import apart
from benchmarks.shortcuts import REAL
from benchmarks.timing import heading, mgwr, peak_gb, row, seconds
from engine.simulation.experiment import prepare

PARTS = ("peer", "census", "shortcuts")


def gpboost_job(study: engine.Study) -> None:
    """Fit a varying level and slope and an area effect, and predict every unit, with no variances."""
    import gpboost

    sample, frame = study.sample, study.frame
    assert frame is not None and frame.coords is not None and sample.coords is not None
    origin = sample.coords.mean(axis=0)
    radius = sample.coords.std()
    centre, deviation = sample.X[:, 1:].mean(axis=0), sample.X[:, 1:].std(axis=0)
    sampled, whole = ((table.X[:, 1:] - centre) / deviation for table in (sample, frame))
    model = gpboost.GPModel(
        group_data=sample.area,
        gp_coords=(sample.coords - origin) / radius,
        gp_rand_coef_data=sampled,
        cov_function="matern",
        cov_fct_shape=1.5,
    )
    model.fit(y=np.log(sample.y), X=np.column_stack([np.ones(len(sampled)), sampled]))
    model.predict(
        group_data_pred=frame.area,
        gp_coords_pred=(frame.coords - origin) / radius,
        gp_rand_coef_data_pred=whole,
        X_pred=np.column_stack([np.ones(len(whole)), whole]),
    )


def against_gpboost(data: Path) -> None:
    folder = data / "king_county_houses"
    homes = engine.load_study(
        folder / "units.csv",
        population=folder / "units.csv",
        formula="price ~ sqft_living",
        area="area",
        coords=("x", "y"),
        crs="EPSG:32610",
    )
    sampler = prepare(homes, per_area=10, skip_every=5, rotate=True)
    studies = [sampler.draw(index) for index in range(4)]
    engine.fit(studies.pop(), "gp")
    heading("King County: n = 560, 21,436 units")
    yardstick = seconds(gpboost_job, studies)
    row("GPBoost: fit and prediction", yardstick, yardstick)
    row("gp: the whole job, with errors", seconds(partial(engine.fit, model="gp"), studies), yardstick)


def _census_job() -> tuple[float, float]:
    engine.fit(simulated(1000, 300, 6, 5, 1, 0), "gp")
    taken = seconds(partial(engine.fit, model="gp"), [census(1)])
    return taken, peak_gb()


def a_million_units() -> None:
    heading("A million units, n = 10,000, five covariates")
    mgwr(simulated(1000, 300, 6, 5, 1, 0))
    yardstick = seconds(mgwr, [simulated(10_500, 5000, 6, 5, 1, 1)])
    row("mgwr, n = 5,000, one covariate", yardstick, yardstick)
    taken, peak = apart(_census_job)
    row("gp", taken, yardstick, f"{peak:.2f} GB")


def _real_sample(data: Path, name: str, sampled: int) -> engine.Study:
    units = data / name / "units.csv"
    whole = engine.load_study(units, population=units, formula=REAL[name], area="area", coords=("x", "y"), crs="planar")
    return prepare(whole, per_area=round(sampled / (0.8 * len(whole.areas))), skip_every=5).draw(0)


def shortcut_errors(data: Path, sizes: list[int]) -> None:
    print("\nThe shortcuts against the exact fit. Moves are shares of the RMSE")
    print(f"{'data':<20}{'n':>6}{'mean move':>12}{'largest':>10}{'of a median':>13}{'of an RMSE':>12}")
    for sampled, name in product(sizes, [*REAL, *KINDS]):
        country = Country(sampled // 6, sampled, 10 * sampled, kind=name)
        study = _real_sample(data, name, sampled) if name in REAL else country.study()
        fits = (engine.fit(study, "gp", indicators=["median"], shortcuts=value) for value in ("off", "on"))
        exact, quick = (fit.estimates.query("mean_rmse > 0") for fit in fits)
        means, medians = ((quick[each] - exact[each]).abs() / exact[f"{each}_rmse"] for each in ("mean", "median"))
        rmse = (quick["mean_rmse"] / exact["mean_rmse"] - 1).abs().max()
        moves = f"{means.mean():>12.2%}{means.max():>10.2%}{medians.max():>13.2%}{rmse:>12.2%}"
        print(f"{name:<20}{len(study.sample.y):>6}{moves}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--data", type=Path)
    parser.add_argument("--sampled", type=int, nargs="+", default=[2400, 4800], metavar="N", help="for shortcuts")
    given = parser.parse_args()
    parts = given.parts or PARTS
    if set(parts) - set(PARTS) or (set(parts) != {"census"} and given.data is None):
        parser.error(f"the parts are {', '.join(PARTS)}, and all but census need --data")
    if "peer" in parts:
        against_gpboost(given.data)
    if "census" in parts:
        a_million_units()
    if "shortcuts" in parts:
        shortcut_errors(given.data, given.sampled)


if __name__ == "__main__":
    main()
