"""Which areas the ranking names and draws."""

import numpy as np
import pandas as pd
import pytest

from pages.components.widgets import charts


def ranked(count):
    rank = np.arange(1.0, count + 1)
    names = [f'Town "{place}"' for place in range(1, count + 1)]
    figures = {"value": -rank, "lower": -rank - 1, "upper": 1 - rank}
    return pd.DataFrame({"area": names, "name": names, "rank": rank, **figures, "group": "Sampled"})


def test_a_short_ranking_names_every_area():
    assert len(charts.named_rows(ranked(20), None)) == 20


@pytest.mark.parametrize("count", [100, 40_000])
def test_a_long_ranking_names_its_ends_and_the_chosen_area_and_stays_small(count):
    chosen = f'Town "{count // 3 + 1}"'
    named = charts.named_rows(ranked(count), chosen)
    assert {'Town "1"', chosen, f'Town "{count}"'} <= set(named["name"])
    assert np.diff(named["rank"]).min() > count / 25
    spec = charts.ranking(ranked(count), "Mean", "Areas", chosen).to_dict()
    assert max(map(len, spec["datasets"].values())) <= 401
    assert f'"Town \\"{count}\\" ({count:,})"' in spec["layer"][0]["encoding"]["x"]["axis"]["labelExpr"]


def test_a_thinned_cloud_keeps_its_outliers_and_gains_no_bands():
    points = pd.DataFrame(np.random.default_rng(0).standard_normal((40_000, 2)), columns=["x", "y"]).sort_values("y")
    points.iloc[20_001, 0] = 9.0
    kept = charts.thinned(points)
    assert len(kept) <= 4000 and kept["x"].max() == 9
    counts = np.histogram(kept["y"].abs(), np.arange(0, 4.1, 0.5))[0]
    assert (np.diff(counts) < 0).all()
    assert len(charts.thinned(points.assign(x=1.0))) <= 4000
