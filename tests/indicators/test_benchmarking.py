"""Benchmarked figures add up to the survey's regional ones, or to the user's own."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import engine
from tests.models.studies import close, small, with_sample

STUDY = small(5)
HALVES = replace(STUDY, attributes=pd.DataFrame({"half": ["Down, south"] * 6 + ["North"] * 6}))
POVERTY = {"indicators": ["total", "poverty_rate"], "threshold": 14}


@pytest.mark.parametrize("shift", [0, -14])
@pytest.mark.parametrize("by", ["all", "half"])
def test_benchmarked_figures_add_up(by, shift):
    half, weights = np.arange(12) // 6, np.random.default_rng(0).uniform(1, 5, len(STUDY.sample.y))
    study = with_sample(STUDY, y=STUDY.sample.y + shift, weights=weights)
    study = replace(study, attributes=pd.DataFrame({"half": half.astype(str)}))
    table, free = (engine.fit(study, "eblup", indicators=["total"], benchmark=value).estimates for value in (by, None))
    for areas in [half >= 0] if by == "all" else [half == 0, half == 1]:
        units = areas[study.sample.area]
        close(
            table["total"][areas].sum(),
            40 * areas.sum() * np.average(study.sample.y[units], weights=weights[units]),
            1e-9,
        )
    close(table["mean_rmse"] ** 2, free["mean_rmse"] ** 2 + (table["mean"] - free["mean"]) ** 2, 1e-12)


def halves(fit, name):
    return fit.estimates[name].to_numpy().reshape(2, 6).mean(axis=1)


def test_poverty_rates_add_up_to_the_direct_ones():
    fit, free = (engine.fit(HALVES, "mq", benchmark=by, **POVERTY) for by in ("half", None))
    direct = engine.fit(HALVES, "direct", **POVERTY).estimates["poverty_rate"].to_numpy().reshape(2, 6)
    close(halves(fit, "poverty_rate"), np.nanmean(direct, axis=1), 1e-12)
    change = fit.estimates["poverty_rate"] - free.estimates["poverty_rate"]
    close(fit.estimates["poverty_rate_rmse"] ** 2, free.estimates["poverty_rate_rmse"] ** 2 + change**2, 1e-12)


@pytest.mark.parametrize("rate", [0.0, 0.05, 0.97, 1.0])
def test_own_figures_are_met_and_rates_stay_within_0_and_1(rate):
    own = {"mean": {"Down, south": 12.5}, "total": {"North": 240 * 15}, "poverty_rate": {"North": rate}}
    fit = engine.fit(HALVES, "eblup", benchmark="half", benchmark_values=own, **POVERTY)
    close([*halves(fit, "mean"), halves(fit, "poverty_rate")[1]], [12.5, 15, rate], 1e-12)
    assert fit.estimates["poverty_rate"].between(0, 1).all()
    assert any("own figures in North, and to the survey's" in message.text for message in fit.messages)
    assert engine.fit(HALVES, "eblup", **fit.options).estimates.equals(fit.estimates)


@pytest.mark.parametrize("given", [14, "all=14", {"all": 14}, pd.Series({"all": 14}), "total:all=6.72e3"])
def test_the_whole_regions_figure_can_be_written_in_several_ways(given):
    close(engine.fit(STUDY, "eblup", benchmark_values=given).estimates["mean"].mean(), 14, 1e-12)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("East=3", "names East, but the regions are Down, south, North"),
        ("North=1,200", "not a list of regional figures"),
        ("North=1,200,Down, south=3", "not a list of regional figures"),
        ("North=1.2.3", "not a number"),
        ("North=3,total:North=4", "twice"),
        ("poverty_rate:North=20", "write 0.2 for 20%"),
        ("poverty_rate:North=0.2", "none is estimated"),
        ({"median": {"North": 3}}, "median cannot be benchmarked"),
    ],
)
def test_figures_that_cannot_be_used_are_refused(given, message):
    with pytest.raises(engine.InputError, match=message):
        engine.fit(HALVES, "eblup", benchmark="half", benchmark_values=given)


def test_an_own_figure_is_not_imposed_on_part_of_its_region():
    with pytest.raises(engine.InputError, match="no estimate for A2, A9"):
        engine.fit(STUDY, "direct", benchmark_values=14)
