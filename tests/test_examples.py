"""The clustered example is a two-stage stratified sample, with weights that match its design."""

import numpy as np
import pandas as pd
import pytest

from engine.examples import EXAMPLES

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def study():
    return EXAMPLES["clustered"].load()


def test_it_loads_alike_each_time_and_is_called_simulated(study):
    example = EXAMPLES["clustered"]
    assert all(text.startswith("Simulated") for text in (example.title, example.description, example.credit))
    np.testing.assert_array_equal(study.sample.y, example.load().sample.y)
    np.testing.assert_array_equal(study.frame.truth[study.sample.frame_row], study.sample.y)
    assert not [message for message in study.messages if message.severity == "warning"]
    assert 0 < np.count_nonzero(study.sample_sizes == 0) < 30


def test_its_weights_add_up_to_every_neighbourhood_and_favour_the_poor_two_to_one(study):
    sample = study.sample
    units = pd.DataFrame({"stratum": sample.stratum, "weight": sample.weights, "income": sample.y})
    clusters = units.groupby(sample.cluster).agg({"stratum": "first", "weight": "sum", "income": "mean"})
    sizes = np.bincount(study.frame.cluster)
    np.testing.assert_array_equal(np.bincount(sample.cluster), np.minimum(sizes[clusters.index], 6))
    clusters["weight"] /= sizes[clusters.index]
    assert clusters["weight"].sum() == pytest.approx(len(sizes))
    np.testing.assert_allclose(
        np.sort(clusters.groupby("stratum")["weight"].mean()), np.repeat([1 / 0.44, 1 / 0.22], 3), rtol=0.03
    )
    assert clusters["weight"].corr(clusters["income"]) > 0.3


def test_the_weights_bring_the_sample_mean_nearer_to_the_truth(study):
    truth = study.frame.truth.mean()
    weighted = np.average(study.sample.y, weights=study.sample.weights)
    assert abs(weighted - truth) < abs(study.sample.y.mean() - truth) / 2
