"""Run the simulations of docs/validation.md, and rewrite its tables. The prose around them is not touched.

    python benchmarks/validation.py --data FOLDER            make the runs that are not yet in build/validation
    python benchmarks/validation.py --data FOLDER bonanza    make the named runs again

FOLDER holds the public data sets, one subfolder each. Delete build/validation to make every run again.
"""

import argparse
import re
import shlex
import subprocess
import sys
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import engine
from engine.simulation.truth import true_values

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "docs" / "validation.md"
KEPT = ROOT / "build" / "validation"

MODELS = "direct,eblup,seblup,npeblup,gweblup,mq,spatial-mq,spline-mq,mqgwr,mqgwr-li"
LAKE_MODELS = "eblup,seblup,gweblup,mq,mqgwr,mqgwr-li"
MQGWR = {
    "mqgwr-stationary": "Stationary, Gaussian",
    "mqgwr-nonstationary": "Non-stationary, Gaussian",
    "mqgwr-stationary-chi2": "Stationary, χ²",
    "mqgwr-nonstationary-chi2": "Non-stationary, χ²",
}
GW = {"gw-stationary": "Stationary", "gw-nonstationary": "Non-stationary"}
SPLINE = {"spline-linear": "Linear", "spline-cycle": "Cycle", "spline-jump": "Jump"}
SAR = {f"sar{rho:+}": f"ρ = {rho}".replace("-", "−") for rho in (0.75, 0.5, 0.25, -0.25, -0.5, -0.75)}
REAL = {"king-county": "King County", "california": "California", "bonanza": "Bonanza"}
OWN = {"seblup-model": "seblup", "npeblup-model": "npeblup"} | dict.fromkeys([*list(MQGWR)[:2], *GW], "gweblup")
SHAPES = ("median", "q90", "poverty_rate", "gini")
INCOME = (
    "eqIncome ~ gender + eqsize + cash + self_empl + unempl_ben + age_ben + surv_ben + sick_ben + dis_ben + rent + "
    "fam_allow + house_allow + cap_inv + tax_adj"
)
POVERTY_LINE = 10_900


def _inputs(folder: str, formula: str, epsg: int, *, survey: bool = False) -> str:
    tables = f"--sample {folder}/sample.csv --population {folder}/population.csv"
    tables = tables if survey else f"--population {folder}/units.csv --per-area 10 --skip-every 5"
    return f'{tables} --areas {folder}/areas.zip --formula "{formula}" --area area --coords x,y --crs EPSG:{epsg}'


_HOMES = _inputs("king_county_houses", "price ~ sqft_living", 32610)
_LOG_HOMES = _inputs("king_county_houses", "log(price) ~ log(sqft_living)", 32610)
_AUSTRIA = (
    f"{_inputs('austria_eusilc', INCOME, 31287, survey=True)} --indicators poverty_rate --threshold {POVERTY_LINE}"
)
_PUBLISHED = "mqgwr:mse=published,mqgwr-li:mse=published"
_SHAPED = f"--indicators {','.join(SHAPES)} --threshold 270000"
RUNS = {
    **{
        name: f"--design {name} --model {MODELS},{_PUBLISHED}" + ",gweblup:mse=published" * (name in OWN)
        for name in MQGWR
    },
    **{
        name: f"--design {name} --model eblup:mse=published,eblup:mse=conditional,gweblup:mse=published,"
        "gweblup:mse=conditional,gweblup"
        for name in GW
    },
    **{name: f"--design {name} --mse published" for name in (*SPLINE, *SAR)},
    **{
        name: f"--design {name} --model {OWN[name]}:mse=published,{OWN[name]}"
        for name in OWN
        if name.endswith("-model")
    },
    "king-county": f"{_HOMES} --model {MODELS}",
    "king-county-survey": _HOMES.replace("--per-area 10 --skip-every 5", "--sample king_county_houses/sample.csv")
    + " --model eblup,mqgwr",
    "california": f"{_inputs('california_housing', 'house_value ~ median_income', 3310)} --model {MODELS}",
    "bonanza": f"{_inputs('bonanza_forest', 'canopy_height ~ tree_cover', 3338)} --model {MODELS}",
    "us-lakes": f"{_inputs('us_lakes_anc', 'anc ~ elevation', 5070)} --model {LAKE_MODELS}",
    "new-england": f"{_inputs('new_england_lakes', 'anc ~ elevation', 5070, survey=True)} --at-least 5 "
    f"--model {LAKE_MODELS}",
    "medians": f"{_HOMES} {_SHAPED} --model direct,eblup,mq,mqgwr",
    "medians-log": f"{_LOG_HOMES} {_SHAPED} --model eblup,mqgwr",
    "austria": f"{_AUSTRIA} --model direct,eblup,mq",
}
SURVEY = "austria-survey"

_PRINTED = Path(__file__).with_name("validation_papers.csv")
PAPERS = pd.read_csv(_PRINTED, dtype=str, comment="#", index_col=[0, 1]).stack().dropna().to_dict()


def simulate(name: str, data: Path, extra: Sequence[str]) -> None:
    files = ["--by-area", str(KEPT / f"{name}.csv"), "--out", str(KEPT / f"{name}-summary.csv")]
    command = [sys.executable, "-m", "engine.cli", "simulate", *shlex.split(RUNS[name]), *files, *extra]
    subprocess.run(command, cwd=data, check=True)


def fit_survey(data: Path) -> None:
    """The one published Austrian sample, scored against its population."""
    files = [data / "austria_eusilc" / name for name in ("sample.csv", "population.csv", "areas.zip")]
    study = engine.load_study(
        files[0],
        population=files[1],
        areas=files[2],
        formula=INCOME,
        area="area",
        coords=("x", "y"),
        crs="EPSG:31287",
        weights="weight",
    )
    (truth,) = true_values(study, ["poverty_rate"], POVERTY_LINE)
    fits = [engine.fit(study, model, indicators="poverty_rate", threshold=POVERTY_LINE) for model in MODELS.split(",")]
    rows = [fit.estimates.assign(model=fit.model, error=fit.estimates["poverty_rate"] - truth) for fit in fits]
    pd.concat(rows)[["model", "area", "sampled", "error"]].to_csv(KEPT / f"{SURVEY}.csv", index=False)


def areas(run: str, model: str, sampled: bool = True, indicator: str = "mean") -> pd.DataFrame:
    """The rows that the run's summary averages."""
    return pd.read_csv(KEPT / f"{run}.csv").query(
        "model == @model and sampled == @sampled and indicator == @indicator and n < N"
    )


def number(value: float, digits: int) -> str:
    return "" if np.isnan(value) else f"{round(value, digits) + 0.0:,.{digits}f}".replace("-", "−")


def percent(value: float, digits: int = 1) -> str:
    return number(100 * value, digits)


def sized(value: float) -> str:
    """Three significant digits, or a whole number."""
    return number(value, 0 if np.isnan(value) else max(0, 2 - int(np.floor(np.log10(value)))))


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


def cell(run: str, model: str, figure: str, sampled: bool = True) -> str:
    """Our figure, with the paper's in brackets where it printed one."""
    printed = PAPERS.get((run if sampled else f"{run} unsampled", model, figure))
    return FIGURES[figure](areas(run, model, sampled)) + (f" ({printed.replace('-', '−')})" if printed else "")


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def listed(runs: dict[str, str], models: str, figures: Sequence[str]) -> str:
    """One row for each design and model."""
    rows = [
        [title if index == 0 else "", f"`{model}`", *(cell(run, model, figure) for figure in figures)]
        for run, title in runs.items()
        for index, model in enumerate(models.split(","))
    ]
    return table(["Design", "Model", *figures], rows)


def crossed(columns: dict[str, Callable[[str], str]], models: str) -> str:
    """One row for each model."""
    return table(
        ["Model", *columns],
        ([f"`{model}`", *(each(model) for each in columns.values())] for model in models.split(",")),
    )


def interval(run: str, model: str, sampled: bool = True, indicator: str = "mean") -> str:
    rows = areas(run, model, sampled, indicator)
    return f"{percent(rows['coverage'].mean())} / {sized(rows['width'].mean())}" if rows["intervals"].any() else ""


def sides(what: Callable[..., str], heading: str, run: str, **choices: str) -> dict[str, Callable[[str], str]]:
    names = {True: "sampled", False: "unsampled"}
    return {f"{heading}, {name}": partial(what, run, sampled=side, **choices) for side, name in names.items()}


def error(run: str, model: str, indicator: str, sampled: bool = True) -> float:
    return float(areas(run, model, sampled, indicator)["rmse"].mean())


def against_direct(run: str, indicator: str, models: str) -> str:
    columns: dict[str, Callable[[str], str]] = {
        "RMSE, sampled": lambda model: sized(error(run, model, indicator)),
        "Share of direct": lambda model: number(error(run, model, indicator) / error(run, "direct", indicator), 2),
        "RMSE, unsampled": lambda model: sized(error(run, model, indicator, False)),
    }
    return crossed(columns | sides(interval, "Coverage % / width", run, indicator=indicator), models)


def shapes() -> str:
    rows = []
    for run, scale, models in (("medians", "price", "direct,eblup,mq,mqgwr"), ("medians-log", "log", "eblup,mqgwr")):
        for model in models.split(","):
            covered = [[areas(run, model, side, name)["coverage"].mean() for side in (True, False)] for name in SHAPES]
            rows.append([f"`{model}`", scale, *(" / ".join(filter(None, map(percent, pair))) for pair in covered)])
    return table(["Model", "Scale", *(f"`{name}`" for name in SHAPES)], rows)


def survey_error(run: str, model: str, sampled: bool = True) -> str:
    errors = pd.read_csv(KEPT / f"{run}.csv").query("model == @model and sampled == @sampled")["error"]
    return sized(np.sqrt((errors**2).mean()))


def commands() -> str:
    failed = {name: pd.read_csv(KEPT / f"{name}-summary.csv").groupby("model")["failed"].max() for name in RUNS}
    trouble = [f"`{model}` {count} times in {name}" for name in RUNS for model, count in failed[name].items() if count]
    lines = "\n".join(f"# {name}\nareawise simulate {arguments}" for name, arguments in RUNS.items())
    return f"Failed fits: {', '.join(trouble) or 'none'}.\n\n```\n{lines}\n```"


def tables() -> dict[str, str]:
    sar_models = "seblup,eblup,mq:predictor=plugin,mq,spatial-mq:predictor=plugin,spatial-mq"
    gw_models = "eblup:mse=published,eblup:mse=conditional,gweblup:mse=published,gweblup:mse=conditional"
    errors = ["RMSE", "Estimated RMSE"]
    spread = ["Bias", "RMSE", "Lowest RMSE", "Median RMSE", "Highest RMSE"]
    own = [
        [
            f"`{run}`",
            f"`{model}`",
            *(cell(run, model, figure) for figure in (*errors, "Estimated / true", "Coverage %")),
        ]
        for run, name in OWN.items()
        for model in (f"{name}:mse=published", name)
    ]
    made = {
        "mqgwr-error": listed(MQGWR, "eblup,seblup,mq,mqgwr,mqgwr-li", spread),
        "mqgwr-published": listed(MQGWR, _PUBLISHED, [*errors, "Coverage %"]),
        "gweblup": listed(GW, gw_models, ["RB %", "RRMSE %", "Median RRMSE %", "Coverage %"]),
        "spline": listed(SPLINE, "spline-mq,mq,eblup,npeblup", ["ARB %", "RRMSE %", "Coverage %"]),
        "own-models": table(["Design", "Model", *errors, "Estimated / true", "Coverage %"], own),
        "coverage-designs": crossed({title: partial(interval, run) for run, title in MQGWR.items()}, MODELS),
        "medians": against_direct("medians", "median", "direct,eblup,mq,mqgwr"),
        "austria": against_direct("austria", "poverty_rate", "direct,eblup,mq"),
        SURVEY: crossed(sides(survey_error, "RMSE across districts", SURVEY), MODELS),
        "shapes": shapes(),
        "commands": commands(),
    }
    for figure in ("ARB %", "RRMSE %", "PRB %"):
        columns = {title: partial(cell, run, figure=figure) for run, title in SAR.items()}
        made[f"sar-{figure[:-2].lower()}"] = crossed(dict(columns), sar_models)
    for side, name in ((True, "sampled"), (False, "unsampled")):
        made[f"coverage-{name}"] = crossed(
            {title: partial(interval, run, sampled=side) for run, title in REAL.items()}, MODELS
        )
    compared = {"king-county": MODELS, "king-county-survey": "eblup,mqgwr", "us-lakes": LAKE_MODELS}
    for run, models in (compared | {"new-england": LAKE_MODELS}).items():
        both = [sides(cell, figure, run, figure=figure) for figure in ("Median RRMSE %", "Median RB %", "Coverage %")]
        made[run] = crossed(both[0] | both[1] | both[2], models)
    return made


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("runs", nargs="*", help=f"any of {', '.join([*RUNS, SURVEY])}")
    parser.add_argument("--data", type=Path, required=True, help="the folder of public data sets")
    parser.add_argument("--threads", help="default: all cores")
    given = parser.parse_args()
    if unknown := set(given.runs) - {*RUNS, SURVEY}:
        parser.error(f"there is no run {', '.join(sorted(unknown))}")
    extra = ["--threads", given.threads] if given.threads else []
    KEPT.mkdir(parents=True, exist_ok=True)
    for name in (*RUNS, SURVEY):
        if name in given.runs or not (KEPT / f"{name}.csv").exists():
            print(f"Running {name}", flush=True)
            fit_survey(given.data) if name == SURVEY else simulate(name, given.data, extra)
    made = tables()
    page = re.sub(
        r"<!-- table (\S+) -->\n.*?<!-- end -->",
        lambda found: f"<!-- table {found[1]} -->\n\n{made[found[1]]}\n\n<!-- end -->",
        PAGE.read_text(encoding="utf-8"),
        flags=re.DOTALL,
    )
    PAGE.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()
