"""The tables of docs/validation.md."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks.validation.markdown import Tables, command_listing, number, percent, sized, table
from benchmarks.validation.runs import POPULATIONS, SIDES, areas, summary
from benchmarks.validation.simple_sample_runs import (
    COMMANDS,
    GW,
    GW_MODELS,
    LAKE_MODELS,
    MODELS,
    MQGWR,
    OWN,
    PUBLISHED,
    SAR,
    SPLINE,
)

_PRINTED = Path(__file__).with_name("papers.csv")
PAPERS = pd.read_csv(_PRINTED, dtype=str, comment="#", index_col=[0, 1]).stack().dropna().to_dict()

Figure = Callable[[pd.DataFrame], str]
FIGURES: dict[str, Figure] = {
    "Bias": lambda rows: number(rows["bias"].mean(), 3),
    "RMSE": lambda rows: number(rows["rmse"].mean(), 3),
    "Lowest RMSE": lambda rows: number(rows["rmse"].min(), 3),
    "Median RMSE": lambda rows: number(rows["rmse"].median(), 3),
    "Highest RMSE": lambda rows: number(rows["rmse"].max(), 3),
    "Estimated RMSE": lambda rows: number(rows["estimated_rmse"].mean(), 3),
    "Estimated / true": lambda rows: number(rows["estimated_rmse"].mean() / rows["rmse"].mean(), 2),
    "Coverage %": lambda rows: percent(rows["coverage"].mean()),
    "RB %": lambda rows: percent(rows["relative_bias"].mean(), 2),
    "ARB %": lambda rows: percent(rows["relative_bias"].abs().mean(), 2),
    "RRMSE %": lambda rows: percent(rows["relative_rmse"].mean(), 2),
    "Median RB %": lambda rows: percent(rows["relative_bias"].median()),
    "Median RRMSE %": lambda rows: percent(rows["relative_rmse"].median(), 2),
    "PRB %": lambda rows: percent((rows["bias"] ** 2 / rows["rmse"] ** 2).mean()),
}


def cell(run: Path, model: str, figure: str, sampled: bool = True) -> str:
    """Return our figure, with the paper's in brackets where it printed one."""
    printed = PAPERS.get((run.name if sampled else f"{run.name} unsampled", model, figure))
    return FIGURES[figure](areas(run, model, sampled)) + (f" ({printed.replace('-', '−')})" if printed else "")


def listed(folder: Path, runs: dict[str, str], models: str, figures: Sequence[str]) -> str:
    """Return one row for each design and model."""
    rows = [
        [title if index == 0 else "", f"`{model}`", *(cell(folder / run, model, figure) for figure in figures)]
        for run, title in runs.items()
        for index, model in enumerate(models.split(","))
    ]
    return table(["Design", "Model", *figures], rows)


def crossed(columns: dict[str, Callable[[str], str]], models: str) -> str:
    """Return one row for each model."""
    return table(
        ["Model", *columns],
        ([f"`{model}`", *(each(model) for each in columns.values())] for model in models.split(",")),
    )


def interval(run: Path, model: str, sampled: bool = True) -> str:
    rows = areas(run, model, sampled)
    return f"{percent(rows['coverage'].mean())} / {sized(rows['width'].mean())}" if rows["intervals"].any() else ""


def own_models(folder: Path) -> str:
    figures = ("RMSE", "Estimated RMSE", "Estimated / true", "Coverage %")
    rows = [
        [f"`{run}`", f"`{model}`", *(cell(folder / run, model, figure) for figure in figures)]
        for run, name in OWN.items()
        for model in (f"{name}:mse=published", name)
    ]
    return table(["Design", "Model", *figures], rows)


def by_run(folder: Path, runs: dict[str, str], what: Callable[..., str], models: str) -> str:
    """Return one row for each model, and one column for each run."""
    return crossed({title: partial(what, folder / run) for run, title in runs.items()}, models)


def real_population(run: Path, models: str) -> str:
    columns: dict[str, Callable[[str], str]] = {
        f"{figure}, {name}": partial(cell, run, figure=figure, sampled=side)
        for figure in ("Median RRMSE %", "Median RB %", "Coverage %")
        for side, name in SIDES.items()
    }
    return crossed(columns, models)


def commands(folder: Path) -> str:
    trouble = [
        f"`{model}` {count} times in {name}"
        for name in COMMANDS
        for model, count in summary(folder / name).groupby("model")["failed"].max().items()
        if count
    ]
    return f"Failed fits: {', '.join(trouble) or 'none'}.\n\n{command_listing(COMMANDS)}"


def tables(folder: Path) -> Tables:
    sar_models = "seblup,eblup,mq:predictor=plugin,mq,spatial-mq:predictor=plugin,spatial-mq"
    spread = ["Bias", "RMSE", "Lowest RMSE", "Median RMSE", "Highest RMSE"]
    made: Tables = {
        "mqgwr-error": partial(listed, folder, MQGWR, "eblup,seblup,mq,mqgwr,mqgwr-li", spread),
        "mqgwr-published": partial(listed, folder, MQGWR, PUBLISHED, ["RMSE", "Estimated RMSE", "Coverage %"]),
        "gweblup": partial(listed, folder, GW, GW_MODELS, ["RB %", "RRMSE %", "Median RRMSE %", "Coverage %"]),
        "spline": partial(listed, folder, SPLINE, "spline-mq,mq,eblup,npeblup", ["ARB %", "RRMSE %", "Coverage %"]),
        "own-models": partial(own_models, folder),
        "coverage-designs": partial(by_run, folder, MQGWR, interval, MODELS),
        "king-county": partial(real_population, folder / "king-county", MODELS),
        "king-county-survey": partial(real_population, folder / "king-county-survey", "eblup,mqgwr"),
        "us-lakes": partial(real_population, folder / "us-lakes", LAKE_MODELS),
        "new-england": partial(real_population, folder / "new-england", LAKE_MODELS),
        "commands": partial(commands, folder),
    }
    for name in ("ARB", "RRMSE", "PRB"):
        made[f"sar-{name.lower()}"] = partial(by_run, folder, SAR, partial(cell, figure=f"{name} %"), sar_models)
    for side, name in SIDES.items():
        made[f"coverage-{name}"] = partial(by_run, folder, POPULATIONS, partial(interval, sampled=side), MODELS)
    return made
