"""The runs and tables of docs/validation-default.md: the Gaussian process, and ``auto``."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path

from benchmarks.validation.markdown import Tables, command_listing, number, percent, sized, table
from benchmarks.validation.runs import (
    AUSTRIA_INPUTS,
    POPULATION_INPUTS,
    POPULATIONS,
    ROTATING,
    SIDES,
    both_sides,
    inputs,
    overall_rmse,
    simulations,
    summary,
)

_SETTLED_MODELS = ("mqgwr", "gp", "auto")
_RIVALS = ("eblup", "seblup", "npeblup", "gweblup", "mq", "spatial-mq", "spline-mq", "mqgwr", "mqgwr-li", "gp")
_DESIGN_MODELS = ("eblup", "mqgwr", "gp")
_DESIGNS = {
    "mqgwr-stationary": "Stationary",
    "mqgwr-nonstationary": "Non-stationary",
    "mqgwr-stationary-outliers": "Stationary, outliers",
    "mqgwr-nonstationary-outliers": "Non-stationary, outliers",
}
_HELD_BACK = {
    "us-lakes": ("US lakes", inputs("us_lakes_anc", "anc ~ elevation", 5070)),
    "austria": ("Austria", AUSTRIA_INPUTS),
    "king-county": (
        "King County, four covariates",
        inputs("king_county_houses", "price ~ sqft_living + grade + bathrooms + yr_built", 32610),
    ),
    "california": (
        "California, income",
        inputs("california_housing", "median_income ~ house_age + rooms_per_hh", 3310),
    ),
    "bonanza": ("Bonanza, tree cover", inputs("bonanza_forest", "tree_cover ~ canopy_height", 3338)),
}
_SAMPLES = f"{ROTATING} --replicates 50"

COMMANDS = {
    **{
        f"default-{name}": f"{flags} {_SAMPLES} --model {','.join(_SETTLED_MODELS)}"
        for name, flags in POPULATION_INPUTS.items()
    },
    "default-medians": f"{POPULATION_INPUTS['king-county']} {_SAMPLES} --model direct,gp --indicators mean,median",
    **{f"default-{name}": f"--design {name} --replicates 50 --model {','.join(_DESIGN_MODELS)}" for name in _DESIGNS},
    **{
        f"held-back-{name}": f"{flags} {_SAMPLES} --model {','.join(_RIVALS)},auto"
        for name, (_, flags) in _HELD_BACK.items()
    },
}
RUNS = simulations(COMMANDS)


def settled_table(folder: Path) -> str:
    rows = []
    for name, title in POPULATIONS.items():
        run = folder / f"default-{name}"
        yardstick = both_sides(summary(run), "mqgwr")
        for model in _SETTLED_MODELS:
            sides = both_sides(summary(run), model)
            overall = overall_rmse(run, model)
            ratios = [
                overall / overall_rmse(run, "mqgwr"),
                *sides["rmse"] / yardstick["rmse"],
                *sides["width"] / yardstick["width"],
            ]
            cells = [sized(overall), *(number(ratio, 3) for ratio in ratios), *map(percent, sides["coverage"])]
            rows.append([title, f"`{model}`", *cells])
    by_side = [f"{figure}, {side}" for figure in ("RMSE ratio", "Width ratio", "Coverage %") for side in SIDES.values()]
    return table(["Population", "Model", "RMSE", "RMSE ratio", *by_side], rows)


def median_table(folder: Path) -> str:
    medians = summary(folder / "default-medians").query("indicator == 'median'")
    rows = []
    for model in ("direct", "gp"):
        sides = both_sides(medians, model)
        rows.append([f"`{model}`", *map(sized, sides["rmse"]), *map(percent, sides["coverage"])])
    return table(["Model", *(f"{name}, {side}" for name in ("RMSE", "Coverage %") for side in SIDES.values())], rows)


def design_table(folder: Path) -> str:
    rows = []
    for name, title in _DESIGNS.items():
        sampled = [both_sides(summary(folder / f"default-{name}"), model).iloc[0] for model in _DESIGN_MODELS]
        rows.append([title, *(f"{number(each['rmse'], 4)} ({percent(each['coverage'])})" for each in sampled)])
    return table(["Design", *(f"`{model}`" for model in _DESIGN_MODELS)], rows)


def _held_back_row(title: str, run: Path) -> list[str]:
    errors: Mapping[str, float] = {model: overall_rmse(run, model) for model in (*_RIVALS, "auto")}
    best = min(_RIVALS, key=errors.__getitem__)
    ratios = (number(errors[model] / errors[best], 3) for model in ("auto", "gp", "mqgwr", "eblup"))
    coverages = (", ".join(map(percent, both_sides(summary(run), model)["coverage"])) for model in ("auto", "gp"))
    return [title, f"`{best}`", sized(errors[best]), *ratios, *coverages]


def held_back_table(folder: Path) -> str:
    rows = [_held_back_row(title, folder / f"held-back-{name}") for name, (title, _) in _HELD_BACK.items()]
    ratios = ["`auto`", "`gp`", "`mqgwr`", "`eblup`"]
    return table(["Study", "Best model", "Its RMSE", *ratios, "Coverage %, `auto`", "Coverage %, `gp`"], rows)


def tables(folder: Path) -> Tables:
    return {
        "settled": partial(settled_table, folder),
        "medians": partial(median_table, folder),
        "designs": partial(design_table, folder),
        "held-back": partial(held_back_table, folder),
        "commands": partial(command_listing, COMMANDS),
    }
