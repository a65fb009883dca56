"""What every registered model promises. A new model joins this suite by its line in the registry."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import engine
from engine.data.model_data import ModelData
from engine.messages import UNCLASSIFIED
from engine.models.linear.model import LinearModel
from engine.models.options import OPTIONS
from engine.models.protocol import PredictiveModel, SurfaceModel
from engine.models.registry import MODELS
from engine.models.requirements import checked_options
from engine.parallel.runner import Runner
from tests.models.area_level.area_studies import Lattice
from tests.models.studies import area_means, close, fitted_model, offered, small, with_sample, without_figures

STUDY = small(3)
LACKING = {
    "units": Lattice().study(),
    "population": replace(with_sample(STUDY, frame_row=None), frame=None, sizes=None),
    "coordinates": replace(with_sample(STUDY, coords=None), frame=replace(STUDY.frame, coords=None), centroids=None),
    "neighbours": replace(STUDY, polygons=None),
    "two_sampled_areas": small(3, counts=[30] + [0] * 11),
}


def of_kind(kind):
    return pytest.mark.parametrize("name", [name for name, model in MODELS.items() if isinstance(model, kind)])


@pytest.fixture(scope="module", params=list(MODELS))
def fit(request):
    return engine.fit(
        STUDY, request.param, indicators=offered(request.param, ["total", "median", "poverty_rate"]), threshold=13
    )


@pytest.mark.parametrize("name", MODELS)
def test_it_describes_itself(name):
    model = MODELS[name]
    assert model.name == name and model.label and model.acronym and model.summary.endswith(".")
    assert " = " in model.__doc__ or "predicted by" in model.__doc__, "the docstring gives the formula"
    assert set(model.options) <= set(OPTIONS) and set(model.fixed_options).isdisjoint(model.options)
    assert model.offers.local_coefficients == isinstance(model, SurfaceModel)


@pytest.mark.parametrize("need", LACKING)
@pytest.mark.parametrize("name", MODELS)
def test_it_needs_just_what_it_declares(name, need):
    study = LACKING[need]
    if getattr(MODELS[name].needs, need):
        with pytest.raises(engine.InputError, match=f"{name} .*needs"):
            engine.fit(study, name)
    else:
        assert np.isfinite(engine.fit(study, name).estimates["mean"][study.sample_sizes > 0]).all()


def test_it_gives_just_what_it_offers(fit):
    offers = MODELS[fit.model].offers
    assert ("theta" in fit.estimates) == ("q" in fit.units) == offers.quantile_orders
    assert (fit.area_coefficients is not None) == offers.area_coefficients
    assert fit.estimates["mean"].notna().all() == offers.borrowed_strength
    assert ("median" in fit.estimates) == offers.distributions
    if not offers.distributions:
        with pytest.raises(engine.InputError, match=f"median cannot be had from {fit.model}"):
            engine.fit(STUDY, fit.model, indicators=["median"])
    if offers.local_coefficients:
        assert np.isfinite(fit.local_coefficients([[1.0, 1.0]]).to_numpy()).all()
    else:
        with pytest.raises(engine.InputError, match="no local coefficients"):
            fit.local_coefficients([[1.0, 1.0]])


def test_its_figures_lie_in_their_intervals_and_near_the_truth(fit):
    estimated = ~without_figures(STUDY, fit.model)
    table = fit.estimates[estimated]
    for name in fit.indicators:
        assert (table[f"{name}_lower"] <= table[name]).all() and (table[name] <= table[f"{name}_upper"]).all()
    close(table["total"], table["mean"] * table["N"], relative=1e-12)
    truth = area_means(STUDY, STUDY.frame.truth)[estimated]
    assert ((truth < table["mean_lower"]) | (table["mean_upper"] < truth)).sum() <= 2


def test_its_messages_are_data(fit):
    assert fit.warnings == tuple(message.text for message in fit.messages if message.severity == "warning")
    for message in fit.messages:
        assert message.code.isidentifier() and message.code != UNCLASSIFIED
        assert set(message.areas) <= set(STUDY.areas)


@pytest.mark.parametrize("name", MODELS)
def test_a_fully_sampled_area_gets_its_own_figures(name):
    study = small(3, counts=[40] + [8] * 11)
    names = offered(name, ["mean", "median"])
    row = engine.fit(study, name, indicators=names).estimates.iloc[0]
    own = study.frame.truth[:40]
    expected = {"mean": own.mean(), "median": np.median(own)}
    for each in names:
        close(row[[each, f"{each}_rmse"]], [expected[each], 0], 1e-12)


@of_kind(PredictiveModel)
def test_a_held_out_unit_is_predicted_without_its_outcome(name):
    model = MODELS[name]
    data = ModelData.of(STUDY)
    tuned = pickle.loads(pickle.dumps(model.tune(STUDY, data, checked_options(model, {}), Runner())))
    held = np.arange(len(data.y)) % 5 == 0
    spoiled = replace(tuned, data=replace(tuned.data, y=tuned.data.y + 100 * held))
    close(spoiled.predict_held_out(held), tuned.predict_held_out(held))
    assert np.std(tuned.data.y[held] - tuned.predict_held_out(held)) < 0.8 * tuned.data.y.std()


@of_kind(LinearModel)
def test_its_linear_weights_times_y_give_its_estimate(name):
    fitted = fitted_model(engine.fit(STUDY, name))
    data = fitted.data
    weights = fitted.linear.error_weights(adjusted=fitted.options.predictor == "adjusted")
    close(weights.times(data.y) + data.sampled_part(data.y), fitted.predictions.means, 1e-6)
