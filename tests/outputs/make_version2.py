"""Write version2.areawise from simulated data: ``python -m tests.outputs.make_version2``.

Run it whenever a field joins version 2. Once a release has written that version, the file is never rewritten.
"""

from pathlib import Path

import geopandas as gpd
import numpy as np
import shapely

import engine
from engine.data.study import Frame, Sample, Study
from engine.messages import note
from engine.project.project import Project, save_project

PATH = Path(__file__).with_name("version2.areawise")


def study_of_cells():
    """Return six areas of eight cells each, by rooms and household size. The last area has no sample."""
    random = np.random.default_rng(2)
    cell_area = np.repeat(np.arange(6), 8)
    rooms = np.tile([1.0, 2.0, 3.0, 4.0], 12)
    persons = np.tile(np.repeat([1.0, 3.0], 4), 6)
    counts = 4.2 + np.arange(48) % 5
    X = np.column_stack([np.ones(48), rooms])
    sampled = np.flatnonzero(cell_area < 5)
    income = 20 + 3 * rooms + random.normal(0, 1.5, 6)[cell_area] + random.normal(0, 2, 48)
    row, column = np.divmod(np.arange(6), 3)
    corners = np.column_stack([500_000.0 + 10_000 * column, 5_200_000.0 + 10_000 * row])
    return Study(
        sample=Sample(y=income[sampled].round(2), X=X[sampled], area=cell_area[sampled], persons=persons[sampled]),
        frame=Frame(X=X, area=cell_area, counts=counts, persons=persons),
        areas=tuple("ABCDEF"),
        sizes=np.bincount(cell_area, weights=counts),
        outcome="income",
        terms=("Intercept", "rooms"),
        formula="income ~ rooms",
        centroids=corners + 5_000,
        polygons=gpd.GeoSeries(shapely.box(*corners.T, *(corners + 10_000).T), crs="EPSG:32633"),
        crs="EPSG:32633",
        length_unit="metres",
        messages=(note("simulated", "These data are simulated.", areas=("A", "B")),),
        source={
            "sample": "survey.csv",
            "population": "cells.csv",
            "formula": "income ~ rooms",
            "area": ["state", "county"],
            "count": "households",
            "size": "members",
            "missing": {"income": [-9, -8]},
        },
    )


def project():
    study = study_of_cells()
    fits = {"Direct": engine.fit(study, "direct"), "Mixed": engine.fit(study, "eblup", cv_limits=(0.03, 0.05))}
    return Project(study, fits, engine.diagnose(study), {"fit": "Mixed", "credit": "Simulated data"})


if __name__ == "__main__":
    save_project(project(), PATH)
