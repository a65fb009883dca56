"""The shortcuts of the local models, against the exact fits that they stand for."""

from dataclasses import replace

import numpy as np
import pytest

import engine
from benchmarks.national import Country
from engine.data.model_data import ModelData
from engine.models.linear import prediction
from engine.numerics import gwr, neighbourhoods
from engine.numerics.bandwidth import kernel_of, select_bandwidth
from engine.numerics.kernels import PackedSample
from engine.numerics.neighbourhoods import Neighbourhoods, truncated
from engine.numerics.sites import WIDENED, Sites
from engine.parallel.runner import Runner
from tests.models.studies import close

LOCAL = ["mqgwr", "mqgwr-li", "gweblup"]
COUNTRY = Country(areas=196, sampled=560, units=4000, kind="skewed")


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    """Let a small study be cut up as a large one is."""
    monkeypatch.setattr(neighbourhoods, "_COST_OF_A_PART", 1e4)
    monkeypatch.setattr(neighbourhoods, "_DENSE_UP_TO", 100)


@pytest.mark.parametrize(
    "kernel",
    [kernel_of(0.3), kernel_of(0.8, "bisquare"), kernel_of(6, adaptive=True), kernel_of(25, "bisquare", True)],
)
def test_neighbourhoods_give_the_fits_of_the_whole_sample_even_where_it_is_thin(kernel):
    data = ModelData.of(replace(COUNTRY, kind="clustered").study())
    sample = PackedSample.pack(data.sample.X, data.y, data.sample.coords)
    coords = np.vstack([data.frame.coords[::16], [[60.0, -9.0]]])
    index = np.arange(len(coords))
    sites = Sites.at(coords, index, data.frame.X[: len(index)], row=index)
    sites.skip[:] = [40, 90]
    exact = gwr.fit_sites(sample, kernel, sites, len(index))
    around = Neighbourhoods.of(sample, kernel._replace(cutoff=25.0))
    sizes = []

    def solve(part, some, rows):
        sizes.append(len(part.members))
        return gwr.fit_sites(part.units, around.kernel, some, rows)

    found = around.fit_sites(solve, sites, len(index), effort=50.0)
    assert min(sizes) < len(data.y) / 2 and (kernel.adaptive or exact.statistics[:, WIDENED].any())
    close(found.beta, exact.beta, 1e-6)
    close(found.statistics, exact.statistics, 1e-6)
    close(found.weights @ np.ones(len(data.y)), 1.0, 1e-6)
    close(found.weights @ np.eye(len(data.y)), exact.weights[:, : len(data.y)], 0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "options", "survey"),
    [
        *((model, {}, survey) for model in LOCAL for survey in (False, True)),
        *((model, option, False) for model in LOCAL[:2] for option in ({"scale": "kernel"}, {"crossing": "he"})),
    ],
)
def test_shortcuts_are_named_and_move_no_mean_by_two_percent_of_its_rmse(model, options, survey):
    study = replace(COUNTRY, survey=survey).study()
    weights = {"regression_weights": "on"} if survey else {}
    exact, quick = (
        engine.fit(study, model, bandwidth=0.9, shortcuts=value, **options, **weights) for value in ("off", "on")
    )
    assert not exact.shortcuts and "truncated_kernel" in [message.code for message in quick.messages]
    rmse = exact.estimates["mean_rmse"]
    assert (abs(exact.estimates["mean"] - quick.estimates["mean"]) <= 0.02 * rmse).all()
    # A lone unit lies on its own line, and the sign of its residual, which rounding decides, sets its Huber weight.
    is_lone = exact.estimates["n"] == 1
    assert abs(quick.estimates["mean_rmse"] / rmse - 1)[~is_lone].quantile(0.95) < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("model", LOCAL)
def test_threads_change_no_bit_of_a_truncated_fit(model):
    study = COUNTRY.study()
    one, three = (engine.fit(study, model, shortcuts="on", threads=count).estimates for count in (1, 3))
    assert one.equals(three)


@pytest.mark.slow
@pytest.mark.parametrize("leave", ["location", "area"])
@pytest.mark.parametrize("is_flat", [False, True])
def test_a_first_look_leads_to_the_bandwidth_of_the_whole_search(leave, is_flat):
    data = ModelData.of(replace(COUNTRY, sampled=1200).study(), with_frame=False)
    if is_flat:
        data = replace(data, y=np.random.default_rng(1).normal(size=1200))
    exact, quick = (select_bandwidth(data, k, leave, Runner()) for k in (kernel_of(1), truncated(kernel_of(1), 1200)))
    assert quick.first_targets < 1200 == quick.targets and quick.bound == exact.bound
    close(quick.bandwidth, exact.bandwidth, relative=1e-3)
    assert is_flat or len(quick.curve) < len(exact.curve)


@pytest.mark.slow
@pytest.mark.parametrize("model", LOCAL)
def test_sparse_weights_that_are_made_again_give_the_errors_of_those_that_are_kept(model, monkeypatch):
    study = COUNTRY.study()
    kept = engine.fit(study, model, bandwidth=0.7, shortcuts="on").estimates
    monkeypatch.setattr(prediction, "WEIGHTS_KEPT", 2000)
    monkeypatch.setattr(prediction, "WEIGHTS_AT_ONCE", 4000)
    again = engine.fit(study, model, bandwidth=0.7, shortcuts="on").estimates
    assert (abs(again["mean"] - kept["mean"]) <= 0.02 * kept["mean_rmse"]).all()
    assert abs(again["mean_rmse"] / kept["mean_rmse"] - 1)[kept["n"] != 1].quantile(0.95) < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("model", ["mqgwr", "gweblup"])
def test_a_large_samples_local_coefficients_are_near_the_exact_ones(model):
    study = Country(400, 5500, 11_000, kind="clustered", survey=True).study()
    fit = engine.fit(study, model, bandwidth=0.8)
    exact = replace(fit, options=fit.options | {"shortcuts": "off"})
    places = np.random.default_rng(0).uniform(-2, 22, (40, 2))
    quick, whole = fit.local_coefficients(places), exact.local_coefficients(places)
    assert len(study.sample.y) > 5000 and not quick.equals(whole)
    assert (np.abs(quick["x1"] - whole["x1"]) / whole["x1_se"]).max() < 0.02
    np.testing.assert_allclose(quick["x1_se"], whole["x1_se"], rtol=0.02)
