"""A frame of cells equals the frame of their units, and figures per person are those of the persons."""

from dataclasses import replace

import numpy as np
import pytest

import engine
from engine.data.study import Frame
from tests.models.studies import (
    EVERY_MODEL,
    REGRESSIONS,
    area_means,
    close,
    close_with_gaps,
    offered,
    small,
    with_sample,
    without_figures,
)

INDICATORS = {"indicators": ["total", "median", "q90", "poverty_rate", "poverty_gap", "gini"], "threshold": 13}
UNITS = with_sample(small(2), frame_row=None)
ROWS = len(UNITS.frame.area)


def figures(study, model, **options):
    asked = INDICATORS | {"indicators": offered(model, INDICATORS["indicators"])}
    table = engine.fit(study, model, **asked, **options).estimates
    return table.drop(columns=["n", "N", "persons", "theta"], errors="ignore").select_dtypes("number")


def as_cells(study, counts):
    return replace(study, frame=replace(study.frame, counts=counts * 1.0), sizes=np.bincount(study.frame.area, counts))


def expanded(cells):
    frame = cells.frame
    rows = np.repeat(np.arange(ROWS), frame.counts.astype(int))
    persons = None if frame.persons is None else frame.persons[rows]
    return replace(
        cells, frame=Frame(X=frame.X[rows], area=frame.area[rows], coords=frame.coords[rows], persons=persons)
    )


def with_persons(study, persons):
    return with_sample(
        replace(study, frame=replace(study.frame, persons=persons)), persons=persons[small(2).sample.frame_row]
    )


@pytest.mark.parametrize("variant", ["plain", "log", "per person", "bootstrap"])
@pytest.mark.parametrize("model", EVERY_MODEL)
def test_cells_equal_their_units(model, variant):
    random = np.random.default_rng(0)
    cells = replace(as_cells(UNITS, random.integers(1, 9, ROWS)), log_outcome=variant == "log")
    if variant == "per person":
        cells = with_persons(cells, random.integers(1, 6, ROWS) * 1.0)
    options = {"mse": "bootstrap", "replicates": 2} if variant == "bootstrap" else {}
    found, expected = (figures(study, model, **options) for study in (cells, expanded(cells)))
    # A poverty rate of 0 has no CV.
    kept = [name for name in found if not name.endswith("_cv")]
    close_with_gaps(found[kept], expected[kept], without_figures(cells, model), 1e-7, 1e-6)


@pytest.mark.parametrize("model", ["eblup", "mq", "mqgwr"])
def test_a_nation_of_cells_is_never_expanded(model):
    counts = np.random.default_rng(0).uniform(0.5, 2, ROWS)
    large, huge = (figures(as_cells(UNITS, counts * factor), model) for factor in (1e6, 1e12))
    close(huge[["mean", "median", "gini", "mean_rmse"]], large[["mean", "median", "gini", "mean_rmse"]], relative=1e-5)


@pytest.mark.parametrize("model", EVERY_MODEL)
def test_one_size_for_all_units_changes_only_the_total(model):
    found, expected = figures(with_persons(UNITS, np.full(ROWS, 3.0)), model), figures(UNITS, model)
    found[["total", "total_rmse", "total_lower", "total_upper"]] /= 3
    kept = [name for name in found if not name.endswith("_cv")]
    close_with_gaps(found[kept], expected[kept], without_figures(UNITS, model), 1e-4, 1e-6)


def test_direct_figures_per_person_are_those_of_the_listed_persons():
    persons = np.random.default_rng(1).integers(1, 6, ROWS) * 1.0
    study = with_persons(UNITS, persons)
    sample = study.sample
    row = figures(study, "direct").iloc[0]
    listed = np.repeat(sample.y[sample.area == 0], sample.persons[sample.area == 0].astype(int))
    expected = [listed.mean(), np.median(listed), np.mean(listed < 13), listed.mean() * persons[:40].sum()]
    close(row[["mean", "median", "poverty_rate", "total"]], expected, 1e-9)


def test_the_eblup_per_person_by_its_dense_formula():
    linked = small(2)
    persons = np.random.default_rng(1).integers(1, 6, ROWS) * 1.0
    fit = engine.fit(with_persons(linked, persons), "eblup", mse="published")
    sigma2_u, sigma2_e = fit.parameters["sigma2_u"], fit.parameters["sigma2_e"]
    frame, rows = linked.frame, linked.sample.frame_row
    V = sigma2_u * (frame.area[:, None] == frame.area) + sigma2_e * np.eye(ROWS)
    precision, X = np.linalg.inv(V[np.ix_(rows, rows)]), frame.X[rows]
    H = np.linalg.solve(X.T @ precision @ X, X.T @ precision)
    blup = frame.X @ H + V[:, rows] @ precision @ (np.eye(len(rows)) - X @ H)
    truth = (frame.area == np.arange(12)[:, None]) * persons / np.bincount(frame.area, persons)[:, None]
    close(fit.estimates["mean"], truth @ blup @ linked.sample.y, 1e-8)
    error = -truth
    error[:, rows] += truth @ blup
    share_unsampled = 1 - truth[:, rows].sum(axis=1)
    expected = np.einsum("ju,uv,jv->j", error, V, error) + 2 * share_unsampled**2 * fit.estimates["g3"]
    close(fit.estimates["mean_rmse"] ** 2, expected, relative=1e-8)


@pytest.mark.parametrize("model", REGRESSIONS)
def test_figures_per_person_are_nearer_the_persons_truth_when_large_units_are_poor(model):
    study = small(2, counts=[20] * 12, size=200)
    persons = np.where(study.frame.X[:, 2] < 0, 6.0, 1.0)
    study = with_sample(
        replace(study, frame=replace(study.frame, persons=persons)), persons=persons[study.sample.frame_row]
    )
    per_person = np.bincount(study.frame.area, persons * study.frame.truth) / np.bincount(study.frame.area, persons)
    means = engine.fit(study, model).estimates["mean"]
    assert np.abs(means - per_person).mean() < 0.4 * np.abs(means - area_means(study, study.frame.truth)).mean()
