"""Simulated two-stage samples, for the tests of the estimators."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from engine.data.study import Frame, Sample
from tests.models.studies import grid_study, reference, small


@cache
def two_stage(outcome="y2", *, strata="stratum", clusters=True, frame_clusters=False, weighted=True):
    """The reference grid's two-stage sample."""
    grid = grid_study()
    table = reference("design/grid_twostage.csv")
    population = reference("population.csv").merge(reference("design/grid_population_extra.csv"), on="unit_id")
    labels = pd.Index([*table["cluster"].unique(), *np.setdiff1d(population["cluster"], table["cluster"])])
    rows = pd.Index(population["unit_id"]).get_indexer(table["unit_id"])
    sample = Sample(
        y=table[outcome].to_numpy(float),
        X=grid.frame.X[rows],
        area=grid.frame.area[rows],
        coords=grid.frame.coords[rows],
        frame_row=rows,
        weights=table["weight"].to_numpy() if weighted else None,
        cluster=labels.get_indexer(table["cluster"]) if clusters else None,
        stratum=table[strata].to_numpy() - 1 if strata else None,
    )
    frame = replace(grid.frame, cluster=labels.get_indexer(population["cluster"]) if frame_clusters else None)
    return replace(grid, sample=sample, frame=frame)


def clustered(seed=0, clusters=(2, 3, 0, 2, 1, 4, 2, 3, 2, 0, 2, 3), *, crossing=False, weighted=False, in_frame=True):
    """Unit squares of eight clusters of ten units. Each sampled cluster gives three to five of them."""
    random = np.random.default_rng(seed)
    study = small(seed, counts=[1] * len(clusters), size=80)
    units = np.arange(len(study.frame.area))
    cluster = units // 10
    rows = np.concatenate(
        [
            80 * area + 10 * k + np.arange(3 + (area + k) % 3)
            for area, count in enumerate(clusters)
            for k in range(count)
        ]
    )
    if crossing:
        cluster = np.where(np.isin(cluster, (8, 24)), 0, cluster)
    truth = study.frame.truth + random.normal(0, 0.6, len(units))[cluster]
    labels = pd.Index([*pd.unique(cluster[rows]), *np.setdiff1d(cluster, cluster[rows])])
    numbers = labels.get_indexer(cluster)
    frame = Frame(
        X=study.frame.X,
        area=study.frame.area,
        coords=study.frame.coords,
        truth=truth,
        cluster=numbers if in_frame else None,
    )
    sample = Sample(
        y=truth[rows],
        X=frame.X[rows],
        area=frame.area[rows],
        coords=frame.coords[rows],
        frame_row=rows,
        cluster=numbers[rows],
        weights=random.uniform(2, 9, len(rows)) if weighted else None,
    )
    return replace(study, sample=sample, frame=frame)
