"""A frame of cells, or of households with their persons, gives what its expanded frame gives."""

from dataclasses import replace

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

from engine.data.study import Frame
from engine.diagnostics.covariates import population_means
from tests.diagnostics.patterned_studies import checked, grid_study, unplaced, with_sample

RANDOM = np.random.default_rng(0)
COUNTS, PERSONS = RANDOM.integers(1, 6, (2, 1200))
SAMPLE_PERSONS, WEIGHTS = RANDOM.uniform(1, 6, (2, 300))


def expanded(study, copies):
    frame = study.frame
    return replace(study, frame=Frame(X=np.repeat(frame.X, copies, axis=0), area=np.repeat(frame.area, copies)))


def in_cells():
    study = with_sample(unplaced(grid_study()), weights=WEIGHTS)
    frame = replace(study.frame, counts=COUNTS.astype(float))
    return replace(study, frame=frame, sizes=np.bincount(frame.area, COUNTS))


def test_cells_give_the_checks_of_the_expanded_frame():
    cells = in_cells()
    units = expanded(cells, COUNTS)
    np.testing.assert_allclose(population_means(cells), population_means(units))
    assert_frame_equal(checked(cells).tables["balance"], checked(units).tables["balance"], rtol=1e-9)


def test_persons_count_in_the_frame_and_in_the_sample():
    cells = in_cells()
    households = replace(with_sample(cells, persons=SAMPLE_PERSONS), frame=replace(cells.frame, persons=1.0 * PERSONS))
    persons = expanded(with_sample(cells, weights=WEIGHTS * SAMPLE_PERSONS), COUNTS * PERSONS)
    means = [persons.frame.X[persons.frame.area == j].mean(axis=0) for j in range(30)]
    np.testing.assert_allclose(population_means(households), means)
    found, expected = (checked(study).tables["balance"] for study in (households, persons))
    assert_frame_equal(found, expected, rtol=1e-9)


@pytest.mark.parametrize("weights", [None, WEIGHTS])
def test_direct_means_are_per_person(weights):
    study = grid_study()
    study = replace(with_sample(study, coords=None, persons=SAMPLE_PERSONS, weights=weights), centroids=None)
    study = replace(study, frame=replace(study.frame, persons=1.0 * PERSONS))
    shares = SAMPLE_PERSONS if weights is None else SAMPLE_PERSONS * weights
    means = np.average(study.sample.y.reshape(30, 10), axis=1, weights=shares.reshape(30, 10))
    np.testing.assert_allclose(checked(study).tables["moran_scatter"]["value"], means)
