import numpy as np
import pandas as pd
import pytest
from scipy.linalg import hadamard

import engine
from engine import InputError
from tests.loading.clustered_survey import assert_same_groups, codes, load_blocks, survey

BLOCK = np.arange(72) // 3
WEIGHTS = survey()["weight"].to_numpy()[:, None]
SIGNS = hadamard(16)[1 + BLOCK // 2] * np.where(BLOCK % 2, 1, -1)[:, None]
FACTORS = {
    "jk1": (BLOCK[:, None] != np.arange(24)) * 24 / 23,
    "jk2": 1 + (BLOCK[:, None] // 2 == np.arange(12)) * np.where(BLOCK % 2, 1, -1)[:, None],
    "brr": 1 + SIGNS,
    "fay": 1 + 0.5 * SIGNS * np.random.default_rng(1).uniform(0.9, 1.1, SIGNS.shape),
}
FULL = FACTORS["jk1"] * WEIGHTS


def load_replicates(values, table=None, prefix="rep", **changes):
    columns = pd.DataFrame(values).add_prefix(prefix)
    arguments = {"weights": "weight", "replicate_weights": prefix, "replicate_scale": "23/24"} | changes
    return load_blocks((survey() if table is None else table).join(columns), **arguments)


@pytest.mark.parametrize("method", FACTORS)
@pytest.mark.parametrize("as_multipliers", [False, True])
def test_full_weights_and_clusters_come_from_either_form(method, as_multipliers):
    study = load_replicates(FACTORS[method] * (1 if as_multipliers else WEIGHTS))
    np.testing.assert_allclose(study.sample.replicate_weights, FACTORS[method] * WEIGHTS)
    assert study.sample.replicate_scale == 23 / 24
    assert ("replicate_multipliers" in codes(study)) == as_multipliers
    assert_same_groups(study.sample.cluster, BLOCK)


def test_weights_that_average_one_are_not_taken_for_multipliers():
    study = load_replicates(FULL / WEIGHTS.mean(), survey().assign(weight=WEIGHTS / WEIGHTS.mean()))
    np.testing.assert_allclose(study.sample.replicate_weights, FULL / WEIGHTS.mean())


def test_negative_replicate_weights_enter_the_variance_as_they_are():
    weights = FACTORS["fay"] * WEIGHTS
    weights[[0, 5], [1, 2]] = [-0.5, -2.25]
    study = load_replicates(weights, cluster="none")
    assert "negative_replicate_weights" in codes(study)
    rows = study.sample.area == 0
    y, own = study.sample.y[rows], weights[rows]
    variance = 23 / 24 * ((y @ own / own.sum(axis=0) - np.average(y, weights=WEIGHTS[rows, 0])) ** 2).sum()
    assert engine.fit(study, "direct", mse="published").estimates["mean_rmse"][0] == pytest.approx(variance**0.5)
    assert load_replicates(np.where(weights < 0, -1, weights), missing="none").sample.replicate_weights.min() == -1


def test_random_groups_are_no_clusters():
    study = load_replicates((np.arange(72)[:, None] % 8 != np.arange(8)) * 8 / 7 * WEIGHTS)
    assert study.sample.cluster is None
    assert "replicates_without_clusters" in codes(study)
    assert load_replicates(FULL, cluster="none").sample.cluster is None


def test_the_prefix_takes_only_its_own_series():
    table = survey().assign(weight_kg=70.0, weight_old1=1.0, weight_old2=2.0)
    study = load_replicates(FULL, table, prefix="weight", missing=[0])
    np.testing.assert_array_equal(study.sample.replicate_weights, FULL)
    with pytest.raises(InputError, match="several series"):
        load_replicates(FULL, table, prefix="weight", replicate_weights="we")


@pytest.mark.parametrize(
    ("values", "changes", "words"),
    [
        (FULL, {"replicate_scale": None}, "23/24 for the JK1"),
        (FULL, {"replicate_scale": "1/0"}, "not a positive number"),
        (FULL, {"replicate_scale": -1}, "not a positive number"),
        (FULL, {"weights": None}, "need the full sample's weights"),
        (FULL, {"replicate_weights": None}, "applies only to replicate_weights"),
        (FULL, {"replicate_weights": "jk"}, "no series of columns"),
        (FULL * 100, {}, "not all replicates"),
        (FULL - 1, {}, "negative in 72 rows"),
        (np.where(FULL > 0, FULL, np.nan), {}, "missing in 72 rows"),
        (np.ones((72, 4)), {}, "would make all errors 0"),
    ],
)
def test_faults_are_refused(values, changes, words):
    with pytest.raises(InputError, match=words):
        load_replicates(values, **changes)
