"""Making one run and reading it back. A run is named by a path with no suffix, beside which its files lie."""

import os
import shlex
import subprocess
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from engine.simulation.result import Simulation

ROOT = Path(__file__).resolve().parents[2]
POPULATIONS = {"king-county": "King County", "california": "California", "bonanza": "Bonanza"}
SIDES = {True: "sampled", False: "unsampled"}


class MissingRun(Exception):
    """A table needs a run that has not been made."""


@dataclass(frozen=True)
class Settings:
    data: Path
    """The folder of public data sets."""
    threads: int | None
    replicates: int | None
    """In place of each run's own number."""


Maker = Callable[[Path, Settings], None]


def inputs(folder: str, formula: str, epsg: int, *, survey: bool = False) -> str:
    """Return the flags that load a public data set: its units, or its survey and frame."""
    tables = f"--population {folder}/units.csv"
    if survey:
        tables = f"--sample {folder}/sample.csv --population {folder}/population.csv"
    return f'{tables} --areas {folder}/areas.zip --formula "{formula}" --area area --coords x,y --crs EPSG:{epsg}'


INCOME = (
    "eqIncome ~ gender + eqsize + cash + self_empl + unempl_ben + age_ben + surv_ben + sick_ben + dis_ben + rent + "
    "fam_allow + house_allow + cap_inv + tax_adj"
)
POVERTY_LINE = 10_900
POPULATION_SOURCES = {
    "king-county": ("king_county_houses", "price ~ sqft_living", 32610),
    "california": ("california_housing", "house_value ~ median_income", 3310),
    "bonanza": ("bonanza_forest", "canopy_height ~ tree_cover", 3338),
}
POPULATION_INPUTS = {name: inputs(*source) for name, source in POPULATION_SOURCES.items()}
AUSTRIA_INPUTS = inputs("austria_eusilc", INCOME, 31287, survey=True)
ROTATING = "--per-area 10 --skip-every 5 --rotate"


def scores_file(run: Path) -> Path:
    return run.with_name(f"{run.name}.csv")


def _summary_file(run: Path) -> Path:
    return run.with_name(f"{run.name}-summary.csv")


def simulations(commands: Mapping[str, str]) -> dict[str, Maker]:
    """Return what makes each run, from its arguments to ``areawise simulate``."""
    return {name: partial(_simulate, arguments) for name, arguments in commands.items()}


def _simulate(arguments: str, run: Path, settings: Settings) -> None:
    command = [sys.executable, "-m", "engine.cli", "simulate", *shlex.split(arguments)]
    command += ["--by-area", str(scores_file(run)), "--out", str(_summary_file(run))]
    if settings.threads is not None:
        command += ["--threads", str(settings.threads)]
    if settings.replicates is not None:
        command += ["--replicates", str(settings.replicates)]
    subprocess.run(command, cwd=settings.data, env=os.environ | {"PYTHONPATH": str(ROOT)}, check=True)


def save(run: Path, simulation: Simulation) -> None:
    simulation.areas.to_csv(scores_file(run), index=False)
    simulation.summary.to_csv(_summary_file(run), index=False)


def _read(file: Path) -> pd.DataFrame:
    if not file.exists():
        raise MissingRun(file)
    return pd.read_csv(file)


def scores(run: Path) -> pd.DataFrame:
    return _read(scores_file(run))


def summary(run: Path) -> pd.DataFrame:
    return _read(_summary_file(run))


def areas(run: Path, model: str, sampled: bool = True, indicator: str = "mean") -> pd.DataFrame:
    """Return the rows that the run's summary averages."""
    return scores(run).query("model == @model and sampled == @sampled and indicator == @indicator and n < N")


def both_sides(means: pd.DataFrame, variant: str) -> pd.DataFrame:
    """Return a variant's summary for sampled and then unsampled areas, with NaN where it has none."""
    return means[means["model"] == variant].set_index("sampled").reindex(list(SIDES))


def overall_rmse(run: Path, model: str) -> float:
    """Return the mean over areas of each one's RMSE, across the replicates in which it was sampled and the others."""
    rows = scores(run).query("model == @model and indicator == 'mean'")
    squares = (rows["rmse"] ** 2 * rows["scored"]).groupby(rows["area"]).sum()
    return float(np.sqrt(squares / rows.groupby("area")["scored"].sum()).mean())
