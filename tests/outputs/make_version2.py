"""Write version2.areawise from simulated data: ``python -m tests.outputs.make_version2``.

Run it whenever a field joins version 2. Once a release has written that version, the file is never rewritten.
"""

from dataclasses import replace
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


def clustered_study():
    """Return the same sample in twenty clusters and two strata. The frame knows all but one row's cluster."""
    study = study_of_cells()
    cluster = np.arange(48) // 2
    sample = replace(study.sample, weights=study.frame.counts[:40], cluster=cluster[:40], stratum=cluster[:40] % 2)
    return replace(study, sample=sample, frame=replace(study.frame, cluster=np.append(cluster[:-1], -1)))


def replicated_study():
    """Return the clustered sample with jackknife weights, each of which leaves out one cluster."""
    study = clustered_study()
    kept = study.sample.cluster[:, None] != np.arange(20)
    replicates = study.sample.weights[:, None] * kept * 20 / 19
    sample = replace(study.sample, stratum=None, replicate_weights=replicates, replicate_scale=19 / 20)
    return replace(study, sample=sample)


def area_level_study(respondents=(8, 12, 9, 20, 15)):
    """Return direct estimates for five of the six areas, whose sizes are not known."""
    means = np.column_stack([np.ones(6), [2.1, 2.9, 2.4, 3.3, 1.8, 2.6]])
    sample = Sample(
        y=np.array([27.9, 27.1, 28.8, 31.0, 23.2]),
        X=means[:5],
        area=np.arange(5),
        variances=np.array([0.9, 0.5, 0.8, 0.3, 0.4]),
        respondents=None if respondents is None else np.array(respondents),
    )
    source = {"sample": "direct.csv", "formula": "income ~ rooms", "area": "county", "variance": "variance"}
    return replace(study_of_cells(), sample=sample, frame=None, sizes=None, means=means, source=source)


def event_study():
    """Return a yes or no: whether a unit's income is above 27."""
    study = study_of_cells()
    return replace(
        study,
        sample=replace(study.sample, y=(study.sample.y > 27).astype(float), persons=None),
        frame=replace(study.frame, persons=None),
        outcome="insured",
        outcome_label="Has insurance",
        event="yes",
        formula="insured ~ rooms",
        source={"sample": "survey.csv", "population": "cells.csv", "formula": "insured ~ rooms", "event": "yes"},
    )


def exposure_study():
    """Return counts of visits, about five for each 1,000 days."""
    study = study_of_cells()
    days = 400 * study.frame.persons
    visits = np.random.default_rng(3).poisson(0.002 * days * study.frame.X[:, 1])
    return replace(
        study,
        sample=replace(study.sample, y=visits[:40].astype(float), persons=None, exposure=days[:40]),
        frame=replace(study.frame, persons=None, exposure=days),
        outcome="visits",
        outcome_unit="visits",
        formula="visits ~ rooms",
        source={"sample": "survey.csv", "population": "cells.csv", "formula": "visits ~ rooms", "exposure": "days"},
    )


def project():
    study = study_of_cells()
    fits = {"Direct": engine.fit(study, "direct"), "Mixed": engine.fit(study, "eblup", cv_limits=(0.03, 0.05))}
    fits["Clustered"] = engine.fit(clustered_study(), "eblup", regression_weights="on")
    fits["Replicated"] = engine.fit(replicated_study(), "direct", mse="published")
    fits["Area-level"] = engine.fit(area_level_study(), "fh", transform="log")
    fits["Event"] = engine.fit(event_study(), "eblup", indicators=["total"])
    fits["Exposure"] = engine.fit(exposure_study(), "eblup")
    return Project(study, fits, engine.diagnose(study), {"fit": "Mixed", "credit": "Simulated data"})


if __name__ == "__main__":
    save_project(project(), PATH)
