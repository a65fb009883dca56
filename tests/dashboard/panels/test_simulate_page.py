"""The Simulate page gives the engine's scores."""

import pytest

import engine

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("population", ["A built-in design", "My data"])
def test_a_simulation_gives_pythons_scores(loaded, small, population):
    loaded.view(population=population).go("Simulate").set("Models", ["eblup", "mq"]).set("Samples", 3)
    loaded.set("Leave out one area in", 5).set("Leave out other areas", True).set("Selection by outcome", 0.5)
    loaded.set("Clusters per area", 2).set("Units per cluster", 4).set("Draw clusters", True).press(
        "Run the simulation"
    )
    design = small if population == "My data" else "mqgwr-stationary"
    sampling = {"rotate": True, "informative": 0.5, "clusters_per_area": 2, "per_cluster": 4, "pps": True}
    expected = engine.simulate(design, models=["eblup", "mq"], replicates=3, skip_every=5, **sampling)
    assert loaded.test.dataframe[0].value["rmse"].tolist() == expected.summary["rmse"].tolist()
