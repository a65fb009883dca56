"""The Gaussian process block by block, against the exact one."""

from dataclasses import replace

import numpy as np
import pytest

import engine
from benchmarks.national import Country
from engine.data.model_data import ModelData
from engine.models.gp.layout import EXACT_UP_TO, Layout
from engine.models.gp.posterior import Posterior
from engine.models.gp.search import usual_start
from engine.parallel.runner import Runner
from engine.simulation.experiment import prepare
from tests.models.studies import close, small
from tests.models.test_generalised import with_outcome, yes_or_no
from tests.models.test_gp import EACH_FAMILY, clustered, likelihood_slopes, numerical_gradient, stretched_start


@pytest.fixture
def in_blocks(monkeypatch):
    """Return a function that lays a small study out in blocks, with so many units round each."""

    def layout(study, block=30, earlier=10_000, halo=10_000):
        monkeypatch.setitem(EXACT_UP_TO, "on", 0)
        monkeypatch.setattr("engine.models.gp.layout.BLOCK_UNITS", block)
        monkeypatch.setattr("engine.models.gp.surroundings.EARLIER_UNITS", earlier)
        monkeypatch.setattr("engine.models.gp.surroundings.HALO_UNITS", halo)
        return Layout.of(ModelData.of(study), "on")

    return layout


@EACH_FAMILY
def test_blocks_given_all_earlier_units_have_the_exact_likelihood_and_gradient(study, in_blocks):
    study = clustered(study)
    layouts = in_blocks(study, block=len(study.sample.y) // 3), Layout.of(ModelData.of(study), "off")
    hyper = replace(stretched_start(layouts[0]), surfaces=np.array([0.2, 0.0, 0.1]))
    (blocked, slopes), (dense, exact) = (
        likelihood_slopes(study, layout.likelihood_units(hyper, Runner()), hyper) for layout in layouts
    )
    assert len(layouts[0].partition.blocks) > 2
    close(blocked(np.append(hyper.vector, 0)).value, dense(np.append(hyper.vector, 0)).value, 1e-5)
    close(slopes.gradient, exact.gradient, 1e-3)
    close(slopes.information.diagonal(), exact.information.diagonal(), 0.01, relative=0.25)


def test_the_gradient_is_that_of_the_blocks_likelihood_with_few_earlier_units_and_a_split_area(in_blocks):
    study = clustered(small(1, counts=[8] * 11 + [35]))
    layout = in_blocks(study, earlier=15)
    hyper = stretched_start(layout)
    likelihood, slopes = likelihood_slopes(study, layout.likelihood_units(hyper, Runner()), hyper)
    assert layout.partition.is_split.any()
    close(slopes.gradient, numerical_gradient(lambda point: likelihood(point).value, np.append(hyper.vector, 0)), 1e-3)


def test_a_halo_of_all_units_gives_the_exact_posterior_and_a_ring_makes_up_for_a_small_one(in_blocks):
    study = small(1, counts=[25] * 12)
    z = ModelData.of(study).y

    def posterior(layout):
        return Posterior.of(layout.prior(stretched_start(layout)), np.full(len(z), 2.0), z - z.mean(), Runner())

    exact = posterior(Layout.of(ModelData.of(study), "off")).latent
    close(posterior(in_blocks(study, block=50)).latent, exact, 1e-7)
    near = posterior(in_blocks(study, block=50, halo=50))
    assert np.abs(near.refined(Runner()).latent - exact).max() < np.abs(near.latent - exact).max() / 3


@pytest.mark.parametrize(
    "parameters",
    [
        {"surfaces": np.array([0.0, 0.1, 0.0]), "short": 0.3, "short_reach": 1.0},
        {"surfaces": np.array([0.3, 0.2, 0.2]), "short": 0.0, "reach": 0.25},
    ],
    ids=["a short-range term that reaches far", "more rough surfaces than the columns hold"],
)
def test_many_blocks_leave_no_seams(parameters, monkeypatch):
    monkeypatch.setattr("engine.models.gp.surroundings.RING_UNITS", 1200)  # or a ring would hold the whole sample
    data = ModelData.of(Country(600, 3600, 7200).study())
    z = data.y - data.y.mean()
    whole, blocks = (Layout.of(data, shortcuts) for shortcuts in ("off", "on"))
    hyper = replace(usual_start(whole.features), **parameters)
    exact, blocked = (
        Posterior.of(layout.prior(hyper), np.full(len(z), 2.5), z, Runner()).refined(Runner())
        for layout in (whole, blocks)
    )
    first = blocks.partition.blocks[0]
    close(blocked.latent, exact.latent, 0.005)
    close(blocked.means(0, blocks.points[first])[0], exact.latent[first], 0.005)


def assert_within_two_percent(study, **options):
    exact, quick = (engine.fit(study, "gp", shortcuts=value, **options) for value in ("off", "on"))
    assert "full_scale_approximation" in {message.code for message in quick.messages} and not exact.shortcuts
    rmse = exact.estimates["mean_rmse"]
    assert (np.abs(quick.estimates["mean"] - exact.estimates["mean"]) / rmse).max() < 0.02
    close(quick.estimates["mean_rmse"], rmse, relative=0.02)
    return exact, quick


@pytest.mark.slow
def test_king_countys_means_move_by_under_two_percent_of_their_rmse(shared):
    units = shared / "data" / "king_county_houses" / "units.csv"
    homes = engine.load_study(
        units, population=units, formula="price ~ sqft_living", area="area", coords=("x", "y"), crs="planar"
    )
    assert_within_two_percent(prepare(homes, per_area=22, skip_every=5).draw(0))


@pytest.mark.slow
def test_so_do_a_split_areas_and_the_local_coefficients_are_as_near():
    study = small(0, counts=[20] * 10 + [600, 0], size=900)
    places = study.sample.coords[::50]
    one, other = (fit.local_coefficients(places) for fit in assert_within_two_percent(study, transform="none"))
    assert (np.abs(one["a"] - other["a"]) / one["a_se"]).max() < 0.05


@pytest.mark.slow
def test_so_do_proportions(in_blocks):
    study = yes_or_no(2)
    in_blocks(study, block=60, earlier=100, halo=100)
    assert_within_two_percent(study)


@pytest.mark.slow
def test_the_power_is_right_when_one_pilot_sees_a_low_part_of_the_map_and_the_second_another_part(monkeypatch):
    def is_west(coords):
        return coords[:, 0] < 0  # they are centred

    monkeypatch.setattr("engine.models.gp.layout.PILOT_ABOVE", 0)
    monkeypatch.setattr(
        "engine.models.gp.layout.pilot_blocks", lambda data: [np.flatnonzero(is_west(data.sample.coords))[::2]]
    )
    monkeypatch.setattr("engine.models.gp.layout.SECOND_PILOT_ABOVE", 500)
    monkeypatch.setattr("engine.models.gp.layout.SECOND_PILOT_UNITS", 300)
    study = small(5, counts=[50] * 12, size=60)
    east = study.frame.coords[:, 0]
    logs = east + 0.5 * study.frame.X[:, 1] + np.random.default_rng(0).normal(0, 0.3, len(east))
    fit = engine.fit(with_outcome(study, np.exp(logs)), "gp", shortcuts="on")
    close(fit.parameters["lambda"], 0, 0.15)
