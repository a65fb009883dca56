"""The runs and tables of docs/validation-outcomes.md: proportions, scales and indicators."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import engine
from benchmarks.validation.markdown import Tables, command_listing, number, percent, sized, table
from benchmarks.validation.runs import (
    AUSTRIA_INPUTS,
    POPULATION_INPUTS,
    POPULATION_SOURCES,
    POPULATIONS,
    POVERTY_LINE,
    ROTATING,
    SIDES,
    Maker,
    Settings,
    both_sides,
    overall_rmse,
    save,
    simulations,
    summary,
)
from engine.indicators.names import indicator_label
from engine.models.registry import MODELS

_BINOMIAL_MODELS = ("direct", "eblup:family=gaussian", "eblup", "seblup", "npeblup", "gp")
_SCALED = [name for name, model in MODELS.items() if model.needs.units and "transform" in model.options]
_INDICATORS = ("mean", "median", "q10", "q25", "q75", "q90", "poverty_rate", "poverty_gap", "gini", "quintile_share")
_INDICATOR_MODELS = ("direct", "eblup:transform=auto", "gp")
_INPUTS = POPULATION_INPUTS | {"austria": AUSTRIA_INPUTS}
_NAMES = POPULATIONS | {"austria": "Austria"}
_LINES = {"king-county": 270_000, "austria": POVERTY_LINE}
_BOTH_SCALES = ",".join(f"{model}:transform={scale}" for model in _SCALED for scale in ("none", "auto"))

COMMANDS = {
    f"scales-{name}": f"{flags} {ROTATING} --replicates 10 --model {_BOTH_SCALES}" for name, flags in _INPUTS.items()
} | {
    f"indicators-{name}": f"{_INPUTS[name]} {ROTATING} --replicates 25 --model {','.join(_INDICATOR_MODELS)} "
    f"--indicators {','.join(_INDICATORS)} --threshold {line}"
    for name, line in _LINES.items()
}


def _cheapest_fifth(population: str, run: Path, settings: Settings) -> None:
    folder, formula, epsg = POPULATION_SOURCES[population]
    units = settings.data / folder / "units.csv"
    areas = settings.data / folder / "areas.zip"
    study = engine.load_study(
        units, population=units, areas=areas, formula=formula, area="area", coords=("x", "y"), crs=f"EPSG:{epsg}"
    )
    assert study.frame is not None and study.frame.truth is not None
    line = np.quantile(study.frame.truth, 0.2)
    frame = replace(study.frame, truth=(study.frame.truth < line).astype(float))
    sample = replace(study.sample, y=(study.sample.y < line).astype(float))
    simulation = engine.simulate(
        replace(study, sample=sample, frame=frame, event="cheap"),
        models=_BINOMIAL_MODELS,
        per_area=15,
        skip_every=5,
        rotate=True,
        replicates=settings.replicates or 50,
        threads=settings.threads,
    )
    save(run, simulation)


CHEAPEST: dict[str, Maker] = {
    f"cheapest-{name}": partial(_cheapest_fifth, name) for name in ("king-county", "california")
}
RUNS = CHEAPEST | simulations(COMMANDS)


def proportion_table(run: Path) -> str:
    rows = []
    for model in _BINOMIAL_MODELS:
        sides = both_sides(summary(run), model)
        rows.append(
            [f"`{model}`", *(percent(value) for name in ("rmse", "coverage", "width") for value in sides[name])]
        )
    figures = ("RMSE, points", "Coverage %", "Width, points")
    return table(["Model", *(f"{figure}, {side}" for figure in figures for side in SIDES.values())], rows)


def scale_table(folder: Path) -> str:
    def ratios(name: str, model: str) -> str:
        run = folder / f"scales-{name}"
        plain, chosen = (f"{model}:transform={scale}" for scale in ("none", "auto"))
        sampled, unsampled = both_sides(summary(run), chosen)["rmse"] / both_sides(summary(run), plain)["rmse"]
        overall = overall_rmse(run, chosen) / overall_rmse(run, plain)
        return f"{number(overall, 2)} ({number(sampled, 2)}, {number(unsampled, 2)})"

    return table(
        ["Model", *_NAMES.values()], ([f"`{model}`", *(ratios(name, model) for name in _NAMES)] for model in _SCALED)
    )


def indicator_table(run: Path) -> str:
    rows = []
    for name in _INDICATORS:
        cells = [indicator_label(name)]
        for model in _INDICATOR_MODELS:
            sides = both_sides(summary(run).query("indicator == @name"), model)
            cells += [sized(sides["rmse"].iloc[0]), ", ".join(filter(None, map(percent, sides["coverage"])))]
        rows.append(cells)
    return table(
        ["Indicator", *(text for model in _INDICATOR_MODELS for text in (f"`{model}`: RMSE", "Coverage %"))], rows
    )


def tables(folder: Path) -> Tables:
    return {
        **{name: partial(proportion_table, folder / name) for name in CHEAPEST},
        "scales": partial(scale_table, folder),
        **{f"indicators-{name}": partial(indicator_table, folder / f"indicators-{name}") for name in _LINES},
        "commands": partial(command_listing, COMMANDS),
    }
