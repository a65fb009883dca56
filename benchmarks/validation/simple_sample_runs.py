"""The runs of docs/validation.md, whose samples are all simple random ones."""

from pathlib import Path

import pandas as pd

import engine
from benchmarks.validation.runs import (
    AUSTRIA_INPUTS,
    INCOME,
    POPULATION_INPUTS,
    POVERTY_LINE,
    Settings,
    inputs,
    scores_file,
    simulations,
)
from engine.simulation.truth import true_values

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
OWN = {"seblup-model": "seblup", "npeblup-model": "npeblup"} | dict.fromkeys([*list(MQGWR)[:2], *GW], "gweblup")
SHAPES = ("median", "q90", "poverty_rate", "gini")
PUBLISHED = "mqgwr:mse=published,mqgwr-li:mse=published"
GW_MODELS = "eblup:mse=published,eblup:mse=conditional,gweblup:mse=published,gweblup:mse=conditional"
SURVEY = "austria-survey"

_SIZES = "--per-area 10 --skip-every 5"
_HOMES = f"{POPULATION_INPUTS['king-county']} {_SIZES}"
_LOG_HOMES = f"{inputs('king_county_houses', 'log(price) ~ log(sqft_living)', 32610)} {_SIZES}"
_SHAPED = f"--indicators {','.join(SHAPES)} --threshold 270000"


def _mqgwr_command(design: str) -> str:
    models = f"{MODELS},{PUBLISHED}"
    if design in OWN:
        models += ",gweblup:mse=published"
    return f"--design {design} --model {models}"


COMMANDS = {
    **{name: _mqgwr_command(name) for name in MQGWR},
    **{name: f"--design {name} --model {GW_MODELS},gweblup" for name in GW},
    **{name: f"--design {name} --mse published" for name in (*SPLINE, *SAR)},
    **{
        name: f"--design {name} --model {model}:mse=published,{model}"
        for name, model in OWN.items()
        if name.endswith("-model")
    },
    **{name: f"{flags} {_SIZES} --model {MODELS}" for name, flags in POPULATION_INPUTS.items()},
    "king-county-survey": f"{POPULATION_INPUTS['king-county']} --sample king_county_houses/sample.csv "
    "--model eblup,mqgwr",
    "us-lakes": f"{inputs('us_lakes_anc', 'anc ~ elevation', 5070)} {_SIZES} --model {LAKE_MODELS}",
    "new-england": f"{inputs('new_england_lakes', 'anc ~ elevation', 5070, survey=True)} --at-least 5 "
    f"--model {LAKE_MODELS}",
    "medians": f"{_HOMES} {_SHAPED} --model direct,eblup,mq,mqgwr",
    "medians-log": f"{_LOG_HOMES} {_SHAPED} --model eblup,mqgwr",
    "austria": f"{AUSTRIA_INPUTS} --indicators poverty_rate --threshold {POVERTY_LINE} --model direct,eblup,mq",
}


def fit_survey(run: Path, settings: Settings) -> None:
    """Score the one published Austrian sample against its population."""
    files = [settings.data / "austria_eusilc" / name for name in ("sample.csv", "population.csv", "areas.zip")]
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
    pd.concat(rows)[["model", "area", "sampled", "error"]].to_csv(scores_file(run), index=False)


RUNS = simulations(COMMANDS) | {SURVEY: fit_survey}
