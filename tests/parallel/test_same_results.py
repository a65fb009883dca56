"""Whole jobs on a cluster give the local results to the last bit."""

import pytest
from pandas.testing import assert_frame_equal

import engine
from benchmarks.national import Country
from engine.parallel import dask as module
from engine.simulation.experiment import prepare

pytestmark = pytest.mark.slow

STUDY = prepare("mqgwr-nonstationary", skip_every=5).draw(0)
JOBS = {
    "frame blocks": lambda **where: engine.fit(STUDY, "mqgwr", bandwidth=6, shortcuts="off", **where).estimates,
    "bootstrap": lambda **where: engine.fit(STUDY, "eblup", mse="bootstrap", replicates=100, seed=3, **where).estimates,
    "simulation": lambda **where: engine.simulate("sar+0.5", models=["seblup", "mq"], replicates=10, **where).areas,
}


@pytest.mark.parametrize("job", JOBS)
def test_a_cluster_gives_the_local_results_also_when_a_worker_stops(cluster, monkeypatch, job):
    local = JOBS[job](threads=1)
    cluster_map = module._Cluster.map
    stop_after = None
    collected = 0

    def watched(self, work, shared, tasks):
        nonlocal collected
        for done, result in enumerate(cluster_map(self, work, shared, tasks), 1):
            collected += 1
            if stop_after and collected >= stop_after and done < len(tasks) and len(cluster.workers) == 2:
                cluster.stop_worker()
            yield result

    monkeypatch.setattr(module._Cluster, "map", watched)
    before = cluster.tasks_seen()
    assert_frame_equal(JOBS[job](scheduler=cluster.address), local, check_exact=True)
    assert cluster.tasks_seen() - before >= collected >= 4

    stop_after = collected // 2
    collected = 0
    assert_frame_equal(JOBS[job](scheduler=cluster.address), local, check_exact=True)
    assert len(cluster.workers) == 1


@pytest.mark.parametrize("model", ["gp", "mqgwr", "gweblup"])
def test_the_shortcuts_give_the_same_results_on_threads_and_on_a_cluster(cluster, model):
    study = Country(100, 620, 3000, kind="clustered").study()
    local, *others = (
        engine.fit(study, model, shortcuts="on", **where)
        for where in ({"threads": 1}, {"threads": 3}, {"scheduler": cluster.address})
    )
    assert local.shortcuts
    for other in others:
        assert_frame_equal(other.estimates, local.estimates, check_exact=True)
