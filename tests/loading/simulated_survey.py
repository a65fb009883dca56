"""A simulated town of twelve square areas near Munich, with a survey of ten of them."""

import io
import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import engine
from engine.readers.sources import Upload

CRS = "EPSG:25832"
WEST, SOUTH, SIDE = 690_000, 5_330_000, 1000
CODES = [f"0{1001 + j}" for j in range(12)]
NAMES = ["Zürich", "Genève", "São João", "Málaga", *(f"Ward {j}" for j in range(8))]


def polygons():
    corners = [(WEST + SIDE * (j % 4), SOUTH + SIDE * (j // 4)) for j in range(12)]
    squares = [shapely.box(x, y, x + SIDE, y + SIDE) for x, y in corners]
    return gpd.GeoDataFrame({"area": CODES, "name": NAMES}, geometry=squares, crs=CRS)


def frame():
    rng = np.random.default_rng(7)
    area = np.repeat(np.arange(12), 20)
    size = rng.integers(500, 4000, 240)
    return pd.DataFrame(
        {
            "id": np.arange(240) + 900,
            "area": np.array(CODES)[area],
            "x": (WEST + SIDE * (area % 4 + rng.uniform(0.05, 0.95, 240))).round(1),
            "y": (SOUTH + SIDE * (area // 4 + rng.uniform(0.05, 0.95, 240))).round(1),
            "income": (9000 + 5 * size + rng.normal(0, 900, 240)).round(2),
            "size": size,
            "rate": rng.uniform(1, 3, 240).round(3),
            "kind": rng.choice(["café", "owner", "tenant"], 240),
        }
    )


def sample():
    return frame().iloc[:200:4].reset_index(drop=True)


def load(survey=None, **changes):
    """The clean study, but for the arguments given."""
    arguments = {"formula": "income ~ size + rate + kind", "area": "area", "coords": ("x", "y"), "crs": CRS}
    arguments |= {"population": None if "area_means" in changes else frame()} | changes
    return engine.load_study(sample() if survey is None else survey, **arguments)


def design(table):
    return np.c_[np.ones(len(table)), table["size"], table["rate"], table["kind"] == "owner", table["kind"] == "tenant"]


def assert_clean(study, *notes, located=True):
    """The study holds the town's numbers, and each of the notes is among its own."""
    for units, table in ((study.sample, sample()), (study.frame, frame())):
        np.testing.assert_allclose(units.X, design(table), rtol=1e-13)
        np.testing.assert_array_equal(units.area, table["area"].map(CODES.index))
        if located:
            np.testing.assert_allclose(units.coords, table[["x", "y"]], rtol=0, atol=1e-5)
    np.testing.assert_allclose(study.sample.y, sample()["income"], rtol=1e-13)
    assert_noted(study, *notes)


def assert_noted(study, *notes):
    for note in notes:
        assert any(note in own for own in study.notes), (note, study.notes)


def refused(*words, survey=None, **changes):
    """Loading fails with a message that holds all the words."""
    with pytest.raises(engine.InputError) as caught:
        load(survey, **changes)
    for word in words:
        assert word in str(caught.value)
    return caught.value


def csv(table, encoding="utf-8", change=str, **options):
    return Upload("table.csv", change(table.to_csv(index=False, lineterminator="\n", **options)).encode(encoding))


def zipped(files, name="areas.zip"):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for member, data in files.items():
            archive.writestr(member, data)
    return Upload(name, buffer.getvalue())


def shapefile(layer, folder, stem="areas", **options):
    """The parts of a shapefile, by name."""
    layer.to_file(folder / f"{stem}.shp", **options)
    return {path.name: path.read_bytes() for path in folder.glob(f"{stem}.*")}


def in_degrees(table):
    points = gpd.GeoSeries.from_xy(table["x"], table["y"], crs=CRS).to_crs(4326)
    return table.assign(x=points.x, y=points.y)
