import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import engine
from engine.loading.preview import guess_roles
from tests.loading.clustered_survey import blocks, codes, load_blocks, survey


@pytest.mark.parametrize("name", ["PSU", "ea_id", "cluster", "v021", "village"])
def test_a_clusters_name_is_noticed_and_guessed(name):
    table = survey().rename(columns={"block": name})
    (message,) = load_blocks(table).messages
    assert message.code == "undeclared_clusters"
    assert f"to {name}, or to none" in message.text
    assert load_blocks(table, cluster="none").notes == ()
    assert guess_roles(table, blocks(), None)["cluster"] == name


def test_a_name_without_groups_is_no_sign():
    assert load_blocks(survey().assign(block=np.arange(72))).notes == ()


def test_strata_and_replicates_are_noticed_and_guessed():
    table = survey().rename(columns={"layer": "stratum"}).join(pd.DataFrame(np.eye(72, 10)).add_prefix("repwt_"))
    assert codes(load_blocks(table, cluster="block")) == {"undeclared_strata", "undeclared_replicate_weights"}
    roles = guess_roles(table, blocks(), None)
    assert (roles["strata"], roles["replicate_weights"], roles["weights"]) == ("stratum", "repwt_", "weight")


def hamlets(spread):
    """A simulated population of four square areas, each with 30 hamlets of 20 homes."""
    rng = np.random.default_rng(5)
    group = np.arange(2400) // 20
    xy = rng.uniform(10, 990, (120, 2))[group] + rng.normal(0, spread, (2400, 2))
    area = group // 30
    return pd.DataFrame(
        {"area": area, "group": group, "x": xy[:, 0] + 1000 * area, "y": xy[:, 1], "z": rng.random(2400)}
    )


@pytest.mark.parametrize(("against", "spread"), [("population", 20), ("areas", 2), (None, 0), ("population", 0)])
def test_locations_show_clusters_but_not_a_clumped_population(against, spread):
    population = hamlets(spread)
    squares = gpd.GeoDataFrame(
        {"area": range(4)}, geometry=[shapely.box(x, 0, x + 1000, 1000) for x in range(0, 4000, 1000)]
    )
    known = {"population": {"population": population}, "areas": {"areas": squares}, None: {}}[against]
    arguments = {"formula": "z ~ 1", "area": "area", "coords": "x,y", "crs": "planar", **known}
    clustered = population[population["group"] % 15 == 0].groupby("group").head(10)
    scattered = population.groupby("area").sample(20, random_state=1)
    assert "undeclared_clusters" in codes(engine.load_study(clustered, **arguments))
    assert "undeclared_clusters" not in codes(engine.load_study(scattered, **arguments))


def test_units_without_a_location_are_no_sign():
    table = survey().drop(columns="block")
    table.loc[table.index % 6 > 1, ["x", "y"]] = np.nan
    assert "undeclared_clusters" not in codes(load_blocks(table))


def test_units_at_their_areas_centroid_are_no_sign():
    table = survey().drop(columns="block")
    table[["x", "y"]] = table.groupby("area")[["x", "y"]].transform("mean")
    assert "undeclared_clusters" not in codes(load_blocks(table))
