"""How good the advice is: the stationarity tests' rejection rates, and the error of ``auto``.

python -m benchmarks.advice tests [--replicates 200] [--only DESIGN]
python -m benchmarks.advice auto --data FOLDER [--replicates 30] [--only POPULATION]
"""

import argparse
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import engine
from benchmarks.validation.stationarity import rejections
from engine.arrays import Floats
from engine.data.study import Study
from engine.models.registry import MODELS
from engine.simulation.experiment import prepare
from engine.simulation.truth import true_values

PAPER = (
    "mqgwr-stationary",
    "mqgwr-stationary-chi2",
    "mqgwr-nonstationary",
    "mqgwr-nonstationary-chi2",
    "gw-stationary",
    "gw-nonstationary",
)
POPULATIONS = {
    "king_county_houses": ("price ~ sqft_living + grade", "EPSG:32610"),
    "california_housing": ("house_value ~ median_income + house_age", "EPSG:3310"),
    "bonanza_forest": ("canopy_height ~ tree_cover", "EPSG:3338"),
}
Signal = Callable[[Floats, Floats, Floats, Floats], Floats]
"""What is added to the stationary design's outcome, from a plane and a wave over the region, and x and z."""
CHANGES: dict[str, tuple[Signal, bool]] = {
    "level-plane": (lambda plane, wave, x, z: 5 * plane, False),
    "level-wave": (lambda plane, wave, x, z: wave, True),
    "slope-plane": (lambda plane, wave, x, z: plane * (x - 0.5), False),
    "slope-wave": (lambda plane, wave, x, z: wave * (x + 0.5), True),
}
"""Each signal, and whether the covariates follow the wave too."""


def changed(study: Study, signal: Signal, trending: bool, index: int) -> Study:
    """The stationary design with a second covariate z that is correlated with x, and this signal added."""
    sample = study.sample
    assert sample.coords is not None
    east, north = sample.coords.T / 50
    plane = east + north - 1
    wave = np.sin(2 * np.pi * east) * np.cos(np.pi * north)
    x = sample.X[:, 1] + trending * (wave + east) / 2
    z = x + np.random.default_rng(index).random(len(x)) + trending * north
    y = sample.y + 2 * (x - sample.X[:, 1]) + z + signal(plane, wave, x, z)
    sample = replace(sample, X=np.column_stack([sample.X[:, 0], x, z]), y=y)
    return replace(study, sample=sample, terms=("Intercept", "x", "z"), frame=None)


def tests(only: list[str], replicates: int) -> None:
    """The percentage of replicates in which each test rejects at the 5% level."""
    draws: dict[str, Callable[[int], Study]] = {name: prepare(name).draw for name in PAPER}

    def draw(signal: Signal, trending: bool, index: int) -> Study:
        return changed(draws["mqgwr-stationary"](index), signal, trending, index)

    draws |= {name: partial(draw, *change) for name, change in CHANGES.items()}
    for name in only or draws:
        rates = "  ".join(f"{test} {rate:.1f}" for test, rate in rejections(draws[name], replicates).items())
        print(f"{name}: {rates}", flush=True)


def standings(
    models: list[str], errors: Floats, truth: Floats, scores: list[pd.Series], picks: list[dict[str, str]]
) -> pd.DataFrame:
    rmse = np.sqrt(np.mean(errors**2, axis=0))
    table = pd.DataFrame({"rmse": rmse.mean(axis=1)}, index=[*models, "auto"])
    table["over_best"] = table["rmse"] / table["rmse"][models].min()
    relative = (rmse / truth).mean(axis=1)
    table["relative_over_best"] = relative / relative[: len(models)].min()
    table["score"] = pd.concat(scores, axis=1).mean(axis=1)
    return table.join(pd.DataFrame(picks).apply(pd.Series.value_counts))


def auto(data: Path, names: list[str], replicates: int) -> None:
    """Each model's RMSE, as a mean across areas, beside that of the model that auto picks."""
    models = [name for name in MODELS if name != "direct"]
    for name in names:
        formula, crs = POPULATIONS[name]
        units = data / name / "units.csv"
        study = engine.load_study(
            units,
            population=units,
            areas=data / name / "areas.zip",
            formula=formula,
            area="area",
            coords=("x", "y"),
            crs=crs,
        )
        experiment = prepare(study, per_area=10, skip_every=5)
        errors = []
        picks = []
        scores = []
        for index in range(replicates):
            drawn = experiment.draw(index)
            truth = true_values(drawn, ["mean"])[0]
            fits = {model: engine.fit(drawn, model, shortcuts="on") for model in models}
            found = {model: fit.estimates["mean"].to_numpy() - truth for model, fit in fits.items()}
            scores.append(engine.compare(drawn, models=models).set_index("model")["score"])
            picks.append({"auto": scores[-1].index[0]})
            errors.append(np.array([found[model] for model in [*models, *picks[-1].values()]]))
            if (index + 1) % 10 == 0 or index + 1 == replicates:
                table = standings(models, np.array(errors), truth, scores, picks).round(3).to_string(na_rep="")
                print(f"\n{name}: {formula}, {index + 1} replicates\n{table}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("job", choices=["tests", "auto"])
    parser.add_argument("--replicates", type=int, help="default: 200 for tests, 30 for auto")
    parser.add_argument("--data", type=Path, help=f"the folder that holds {', '.join(POPULATIONS)}")
    parser.add_argument("--only", action="append", choices=[*PAPER, *CHANGES, *POPULATIONS], default=[])
    arguments = parser.parse_args()
    if arguments.job == "tests":
        tests(arguments.only, arguments.replicates or 200)
    elif arguments.data is None:
        parser.error("auto needs --data")
    else:
        auto(arguments.data, arguments.only or list(POPULATIONS), arguments.replicates or 30)


if __name__ == "__main__":
    main()
