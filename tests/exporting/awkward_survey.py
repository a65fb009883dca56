"""Fixtures of a small simulated survey whose area codes and column names are as awkward as a user's can be."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import engine
from tests.cartography.chosen_figures import squares

AWKWARD = ("=1+1", "<b>x</b>", "</script><script>document.title=1</script>", "{{ 7*7 }}", "007", "Völkermarkt $a$")


@pytest.fixture(scope="session")
def files(tmp_path_factory):
    """Twelve squares of 10 km and one with no units. The last area is unsampled, and the slope rises eastwards."""
    folder = tmp_path_factory.mktemp("simulated data")
    random = np.random.default_rng(7)
    codes = np.array([*AWKWARD, *(f"D{j}" for j in range(len(AWKWARD), 13))])
    polygons = shapely.transform(squares(13, 4, 10_000), lambda xy: xy + [500_000, 5_200_000])
    area = np.repeat(np.arange(12), 40)
    east, north = (shapely.bounds(polygons)[area, :2] + random.uniform(0, 10_000, (480, 2))).T
    size = random.uniform(1, 9, 480).round(3)
    income = 20 + (2 + (east - 500_000) / 10_000) * size + random.normal(0, 1.5, 480)
    frame = pd.DataFrame({"id": range(480), "area": codes[area], "x": east, "y": north, "size": size})
    frame.to_csv(folder / "frame.csv", index=False)
    sample = frame.assign(income=income, weight=4.0)[(frame["id"] % 4 == 0) & (area < 11)]
    sample.to_csv(folder / "it's $urvey.csv", index=False)
    gpd.GeoDataFrame({"area": codes}, geometry=polygons, crs=32633).to_file(folder / "areas.gpkg")
    names = {"sample": "it's $urvey.csv", "population": "frame.csv", "areas": "areas.gpkg"}
    return {role: str(folder / name) for role, name in names.items()}


@pytest.fixture(scope="session")
def inputs(files):
    roles = {"area": "area", "coords": ("x", "y"), "crs": "EPSG:32633", "unit_id": "id", "weights": "weight"}
    return {**files, "formula": "income ~ size", **roles}


@pytest.fixture(scope="session")
def study(inputs):
    return engine.load_study(**inputs)


@pytest.fixture(scope="session")
def fit(study):
    return engine.fit(study, "mqgwr", indicators=["mean", "median"], bandwidth=6000.0)


@pytest.fixture(scope="session")
def checks(study):
    return engine.diagnose(study)
