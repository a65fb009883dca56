"""The flags for tables as statistical offices publish them, on a simulated survey of households."""

import shlex

import numpy as np
import pandas as pd
import pytest

import engine
from engine.exporting import reproduce

pytestmark = pytest.mark.slow

KEYWORDS = {
    "population": "cells.csv",
    "formula": "income ~ rooms",
    "area": ["state", "county"],
    "count": "households",
    "size": "members",
    "missing": {"income": [-9, -8], "rooms": [77]},
}
FLAGS = "--sample survey.csv --formula income~rooms --area state,county --count households --size members"
MISSING = "--missing income=-9,-8 --missing rooms=77"


@pytest.fixture
def cells(run):
    """Write a table of cells and a survey, whose first three rows hold codes for a missing value."""
    random = np.random.default_rng(3)
    levels = {"state": ["N", "S"], "county": [1, 2, 3], "rooms": [1, 2, 3, 4], "members": [1, 3]}
    cells = pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)
    survey = cells.assign(income=(20 + 3 * cells["rooms"] + random.normal(0, 2, len(cells))).round(2))
    survey.loc[[0, 1], "income"] = [-9, -8]
    survey.loc[2, "rooms"] = 77
    survey.to_csv("survey.csv", index=False)
    cells["households"] = random.integers(5, 20, len(cells))
    cells.to_csv("cells.csv", index=False)
    return cells


def means_by_command(run, line):
    status, _, messages = run(*shlex.split(line, comments=True))
    assert status == 0, messages
    return pd.read_csv("estimates.csv", engine="pyarrow")["mean"].tolist()


def fit_in_python(**changes):
    return engine.fit(engine.load_study("survey.csv", **KEYWORDS | changes), "eblup")


def test_the_flags_give_the_figures_of_the_keywords(run, cells):
    line = f"fit {FLAGS} --population cells.csv {MISSING} --model eblup --out estimates.csv"
    assert means_by_command(run, line) == fit_in_python().estimates["mean"].tolist()
    table = pd.read_csv("estimates.csv")
    assert len(table) == 6 and table["n"].sum() == len(cells) - 3
    assert table["N"].sum() == cells["households"].sum()
    assert table["persons"].sum() == cells["households"] @ cells["members"]


def test_plain_codes_hold_for_every_column_wherever_their_flag_stands(run, cells):
    line = f"fit {FLAGS} --population cells.csv --missing income=-9,-8 --missing 77 --model eblup --out estimates.csv"
    assert means_by_command(run, line) == fit_in_python().estimates["mean"].tolist()
    status, _, messages = run(*shlex.split(line.replace("--missing 77", "--missing 77,rooms=0")))
    assert status == 2 and "--missing of its own" in messages


def test_the_command_and_the_python_lines_repeat_the_fit(run, cells):
    fit = fit_in_python()
    command = reproduce.command(fit)
    assert "--project" not in command
    assert means_by_command(run, command.removeprefix("areawise")) == fit.estimates["mean"].tolist()
    names = {}
    exec(reproduce.python(fit), names)
    assert names["fit"].estimates.equals(fit.estimates)


def test_a_comma_in_one_of_several_column_names_is_repeated_through_a_project(cells):
    for name in ("survey.csv", "cells.csv"):
        pd.read_csv(name).rename(columns={"county": "county, 2020"}).to_csv(name, index=False)
    assert "--project" in reproduce.command(fit_in_python(area=["state", "county, 2020"]))


def test_a_folder_of_partitioned_parquet_is_a_frame(run, cells):
    cells.to_parquet("census", partition_cols=["state"])
    line = f"fit {FLAGS} --population census {MISSING} --model eblup --out estimates.csv"
    assert means_by_command(run, line) == pytest.approx(fit_in_python().estimates["mean"].tolist(), rel=1e-10)


def test_a_project_keeps_counts_that_are_not_whole(run, cells):
    cells.assign(households=cells["households"] / 3.7).to_csv("cells.csv", index=False)
    line = f"fit {FLAGS} --population cells.csv {MISSING} --model eblup --out estimates.csv --out work.areawise"
    from_files = means_by_command(run, line)
    assert means_by_command(run, "fit --project work.areawise --model eblup --out estimates.csv") == from_files
