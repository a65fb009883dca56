"""What must not change a result: row order, labels, units, origin and the number of threads."""

from dataclasses import replace

import numpy as np
import pytest

import engine
from engine.data.study import Frame, Sample
from tests.models.studies import EVERY_MODEL, close_with_gaps, offered, small, with_sample, without_figures

COLUMNS = [name + end for name in ("mean", "median") for end in ("", "_rmse", "_lower", "_upper")]


def figures(study, model):
    return engine.fit(study, model, indicators=offered(model, ["median"])).estimates.filter(COLUMNS).to_numpy()


def disguised(study, random):
    """The same study with its rows and areas shuffled, its covariates in wild units and its coordinates moved."""
    sample, frame, m = study.sample, study.frame, len(study.areas)
    rows, units, areas = (random.permutation(count) for count in (len(sample.y), len(frame.area), m))
    label, factor, origin = np.argsort(areas), np.array([1, 1e9, -1e-6]), random.normal(0, 1e4, 2)
    return areas, replace(
        study,
        sample=Sample(
            y=sample.y[rows],
            X=sample.X[rows] * factor + [0, 3e9, 0],
            area=label[sample.area[rows]],
            coords=sample.coords[rows] + origin,
            frame_row=np.argsort(units)[sample.frame_row[rows]],
        ),
        frame=Frame(
            X=frame.X[units] * factor + [0, 3e9, 0], area=label[frame.area[units]], coords=frame.coords[units] + origin
        ),
        sizes=study.sizes[areas],
        centroids=study.centroids[areas] + origin,
        polygons=study.polygons.iloc[areas].reset_index(drop=True).translate(*origin),
    )


@pytest.mark.parametrize("seed", [0, 1, 2])
@pytest.mark.parametrize("model", EVERY_MODEL)
def test_order_labels_units_and_origin_change_nothing_and_y_rescales(model, seed):
    study, random = small(seed), np.random.default_rng(seed)
    expected, (areas, other) = figures(study, model), disguised(study, random)
    gaps = without_figures(study, model)
    close_with_gaps(figures(other, model), expected[areas], gaps[areas], 2e-6)
    factor = 10.0 ** random.choice([-8, 9])
    close_with_gaps(figures(with_sample(study, y=study.sample.y * factor), model) / factor, expected, gaps, 2e-6)


@pytest.mark.parametrize("model", EVERY_MODEL)
@pytest.mark.slow
def test_threads_change_no_bit(model):
    study = small(0, counts=[25] * 11 + [0], size=150)
    one, three = (
        engine.fit(study, model, mse="bootstrap", replicates=3, indicators=offered(model, ["gini"]), threads=count)
        for count in (1, 3)
    )
    assert one.estimates.equals(three.estimates)


@pytest.mark.parametrize("model", EVERY_MODEL)
def test_a_fit_repeats_from_its_options_and_needs_no_link_or_truth(model):
    study = small(0)
    first = engine.fit(study, model)
    blind = replace(with_sample(study, frame_row=None), frame=replace(study.frame, truth=None))
    assert engine.fit(blind, model, **first.options).estimates.equals(first.estimates)
