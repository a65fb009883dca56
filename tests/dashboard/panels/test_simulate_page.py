"""The Simulate page gives the engine's scores."""

import pytest

import engine

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("population", ["A paper's design", "My data"])
def test_a_simulation_gives_pythons_scores(loaded, small, population):
    loaded.view(population=population).go("Simulate").set("Models", ["eblup", "mq"]).set("Samples", 3)
    loaded.set("Leave out one area in", 5).press("Run the simulation")
    design = small if population == "My data" else "mqgwr-stationary"
    expected = engine.simulate(design, models=["eblup", "mq"], replicates=3, skip_every=5)
    assert loaded.test.dataframe[0].value["rmse"].tolist() == expected.summary["rmse"].tolist()
