"""Degenerate data gives finite figures, or a warning that names the areas, or a refusal with the cause."""

from dataclasses import replace

import numpy as np
import pytest
import shapely

import engine
from engine.models import requirements
from engine.models.linear.model import LinearModel
from engine.models.registry import MODELS
from engine.simulation.experiment import prepare
from tests.models.studies import EVERY_MODEL, LOCAL, REGRESSIONS, area_means, close, small, with_sample

STUDY = small(6)


def with_frame(study, **changes):
    """Change the frame, and the sample to match."""
    frame, rows = replace(study.frame, **changes), study.sample.frame_row
    return with_sample(replace(study, frame=frame), X=frame.X[rows], coords=frame.coords[rows], y=frame.truth[rows])


def with_category(members):
    return with_frame(STUDY, X=np.column_stack([STUDY.frame.X[:, :2], members]))


EDGES = {
    "coincident points": lambda: with_frame(STUDY, coords=STUDY.centroids[STUDY.frame.area]),
    "points on a line": lambda: with_frame(STUDY, coords=STUDY.frame.coords * [1, 0]),
    "a category in one area": lambda: with_category((STUDY.frame.area == 0) & (np.arange(480) % 2 == 0)),
    "a category of one unit": lambda: with_category(np.arange(480) == 0),
    "a category by region": lambda: with_category(STUDY.frame.coords[:, 0] > 2),
    "mostly zeros": lambda: with_frame(STUDY, truth=np.where(np.arange(480) % 5 == 0, STUDY.frame.truth, 0.0)),
    "zero or one": lambda: with_frame(STUDY, truth=(STUDY.frame.truth > 14.5) * 1.0),
    "an exact line": lambda: with_frame(STUDY, truth=STUDY.frame.X @ [20.0, 1, 2]),
    "constant within areas": lambda: with_frame(STUDY, truth=10.0 + STUDY.frame.area % 5),
    "a huge level": lambda: with_frame(STUDY, truth=STUDY.frame.truth + 1e9),
    "one unit an area": lambda: small(0, counts=[1] * 23 + [0]),
    "a tiny sample": lambda: small(0, counts=[3, 0, 4, 2] + [1] * 5 + [0] * 3),
    "no covariate": lambda: replace(with_frame(STUDY, X=STUDY.frame.X[:, :1]), terms=("Intercept",)),
}


@pytest.mark.parametrize("edge", EDGES)
@pytest.mark.parametrize("model", REGRESSIONS)
def test_edges_give_finite_sensible_figures(model, edge):
    study = EDGES[edge]()
    if edge == "points on a line" and model == "gweblup":
        study = replace(study, centroids=study.centroids * [1, 0])
    with np.errstate(divide="raise", invalid="raise", over="raise"):
        table = engine.fit(study, model, indicators=["median"]).estimates
    assert np.isfinite(table[["mean", "mean_rmse", "mean_lower", "median", "median_rmse"]].to_numpy()).all()
    errors = abs(table["mean"] - area_means(study, study.frame.truth))
    assert errors.mean() < 0.6 * study.frame.truth.std()
    assert (errors[table["n"] >= 7] < study.frame.truth.std()).all()


def test_a_zero_scale_is_reported():
    assert any("robust scale is 0" in text for text in engine.fit(EDGES["mostly zeros"](), "mq").warnings)


@pytest.mark.parametrize("kernel", ["gaussian", "bisquare"])
@pytest.mark.parametrize("model", LOCAL)
def test_the_guard_widens_far_from_the_sample(model, kernel):
    coords = STUDY.frame.coords + 300.0 * (STUDY.frame.area == 9)[:, None]
    fit = engine.fit(with_frame(STUDY, coords=coords), model, bandwidth=1.0, kernel=kernel)
    assert STUDY.sample.y.min() < fit.estimates["mean"][9] < STUDY.sample.y.max() and fit.estimates["extrapolated"][9]
    assert any("widened" in text and "A9" in text for text in fit.warnings)
    assert fit.local_coefficients([[300, 300]])["support"][0] < 0.01


@pytest.mark.parametrize("model", REGRESSIONS)
def test_area_means_and_centroids_stand_in_for_a_frame(model):
    means = np.column_stack([area_means(STUDY, x) for x in STUDY.frame.X.T])
    summary = replace(with_sample(STUDY, frame_row=None), frame=None, means=means)
    expected = engine.fit(replace(STUDY, frame=replace(STUDY.frame, coords=STUDY.centroids[STUDY.frame.area])), model)
    if isinstance(MODELS[model], LinearModel):  # the others bend their lines when they have a frame
        close(engine.fit(summary, model).estimates["mean"], expected.estimates["mean"], 1e-7)
    close(
        engine.fit(replace(STUDY, frame=replace(STUDY.frame, coords=None)), model).estimates["mean"],
        expected.estimates["mean"],
        1e-9,
    )
    assert (engine.fit(summary, model, mse="bootstrap", replicates=3).estimates["mean_rmse"] > 0).all()
    with pytest.raises(engine.InputError, match="median cannot be had from area means"):
        engine.fit(summary, model, indicators=["median"])


@pytest.mark.parametrize("model", ["seblup", "spatial-mq"])
def test_an_island_is_named_and_borrows_nothing(model):
    polygons = STUDY.polygons.copy()
    polygons[2] = shapely.box(20, 20, 21, 21)
    fit = engine.fit(replace(STUDY, polygons=polygons), model)
    assert any("Islands" in text and "A2" in text for text in fit.warnings)
    if model == "seblup":
        close(fit.area_coefficients["Intercept"][2], fit.coefficients["estimate"][0], 1e-10)


@pytest.mark.parametrize("model", EVERY_MODEL)
def test_every_gap_in_the_published_error_is_explained(model):
    fit = engine.fit(STUDY, model, mse="published")
    gaps = fit.estimates["area"][fit.estimates["mean_rmse"].isna()]
    assert len(gaps) == (3 if model == "direct" or MODELS[model].offers.quantile_orders else 0)
    assert all(any(area in text for text in fit.warnings) for area in gaps)


@pytest.mark.parametrize("model", LOCAL)
@pytest.mark.slow
def test_the_lattice_is_named_and_moves_nothing_much(model):
    study = small(0, size=600)
    exact, quick = (engine.fit(study, model, bandwidth=1, shortcuts=value) for value in ("off", "on"))
    assert not exact.shortcuts and any("Lattice" in text for text in quick.shortcuts)
    assert (abs(exact.estimates["mean"] - quick.estimates["mean"]) < 0.02 * exact.estimates["mean_rmse"]).all()
    close(quick.estimates["mean_rmse"], exact.estimates["mean_rmse"], relative=0.02)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("gwr", {}, "no model 'gwr'"),
        ("mq", {"hubre": 2}, "Did you mean one of huber"),
        ("eblup", {"bandwidth": 2}, "bandwidth does not apply to eblup.*gweblup"),
        ("eblup", {"predictor": "robust"}, "does not apply"),
        ("mqgwr", {"bandwidth": -1}, "above 0"),
        ("mqgwr", {"bandwidth": float("nan")}, "above 0"),
        ("mqgwr", {"bandwidth": 2.5, "adaptive": True}, "whole number of neighbours"),
        ("mqgwr", {"kernel": "box"}, "one of gaussian, bisquare"),
        ("mq", {"indicators": ["mode"]}, "no indicator 'mode'"),
        ("mq", {"indicators": ["q100"]}, "no indicator"),
        ("mq", {"indicators": ["poverty_rate"]}, "need a poverty line"),
        ("mq", {"cv_limits": (16.5, 33.3)}, "fractions"),
        ("mq", {"benchmark": "state"}, "no such column"),
        ("mq", {"residuals": "population"}, "published"),
        ("mq", {"threads": 0}, "threads"),
        ("spline-mq", {"spline": "c"}, "Choose from: coordinates, a, b"),
        ("spline-mq", {"knots": 200}, "Ask for fewer"),
    ],
)
def test_options_that_cannot_apply_are_refused(model, options, message):
    with pytest.raises(engine.InputError, match=message):
        engine.fit(STUDY, model, **options)


@pytest.mark.parametrize(
    ("model", "study", "message"),
    [
        ("seblup", replace(STUDY, polygons=None), "polygons"),
        ("mqgwr", with_sample(STUDY, coords=None), "more than one location"),
        ("mq", replace(STUDY, frame=None, sizes=None), "frame or area means"),
        ("eblup", small(0, counts=[20] + [0] * 11), "two areas"),
        ("npeblup", small(0, counts=[1] * 12), "at least 13 sampled units"),
    ],
)
def test_a_model_that_the_study_cannot_bear_is_refused(model, study, message):
    with pytest.raises(engine.InputError, match=message):
        engine.fit(study, model)


def test_a_job_too_big_for_the_memory_is_refused_before_it_starts(monkeypatch):
    monkeypatch.setattr(requirements, "available_bytes", lambda: 10**8)
    with pytest.raises(engine.InputError, match="GB of memory"):
        engine.fit(replace(STUDY, areas=tuple(map(str, range(50_000)))), "mq", progress=pytest.fail)


def test_one_extreme_covariate_does_not_hold_the_bandwidth_at_its_bound():
    X, others = STUDY.sample.X.copy(), np.arange(len(STUDY.sample.y)) != 5
    y = STUDY.sample.y - X[:, 2] * np.linalg.lstsq(X[others], STUDY.sample.y[others])[0][2]
    X[5, 2] = 3000
    clean, spoiled = (engine.fit(with_sample(STUDY, y=y, X=x), "mqgwr", guard=False) for x in (STUDY.sample.X, X))
    assert any("set aside 1 sampled unit (number 6)" in text for text in spoiled.warnings)
    assert spoiled.parameters["bandwidth"] < 2 * clean.parameters["bandwidth"]


def test_repeat_visits_are_pointed_out():
    sample, rows = STUDY.sample, np.append(np.arange(len(STUDY.sample.y)), [0, 0, 20])
    twice = with_sample(
        STUDY, y=sample.y[rows], X=sample.X[rows], area=sample.area[rows], coords=sample.coords[rows], frame_row=None
    )
    assert any(text.startswith("3 sampled rows repeat") for text in engine.fit(twice, "eblup").warnings)
    assert not any("repeat" in text for text in engine.fit(EDGES["coincident points"](), "eblup").warnings)


def test_local_coefficients_take_points_in_any_system_and_do_not_mistake_degrees():
    study = replace(with_frame(STUDY, coords=STUDY.frame.coords * 1e4), crs="EPSG:3857")
    fit = engine.fit(study, "mqgwr", bandwidth=1e4)
    metres = 6378137 * np.array([np.radians(0.2), np.arcsinh(np.tan(np.radians(0.1)))])
    close(fit.local_coefficients([[0.2, 0.1]], crs="EPSG:4326"), fit.local_coefficients([metres]), 1e-8)
    with pytest.raises(engine.InputError, match="longitude and latitude"):
        fit.local_coefficients([[0.2, 0.1]])


@pytest.mark.slow
def test_every_local_fit_converges_on_real_prices(shared):
    folder = shared / "data" / "king_county_houses"
    study = engine.load_study(
        folder / "sample.csv",
        population=folder / "units.csv",
        area="area",
        coords=("x", "y"),
        crs="EPSG:32610",
        formula="price ~ sqft_living + view + grade",
    )
    assert engine.fit(study, "mqgwr").parameters["converged"]


@pytest.mark.slow
def test_crossings_that_bisection_cannot_see_still_lead_to_a_whole_scan(shared, monkeypatch):
    monkeypatch.setattr("engine.models.linear.local_model.EXACT_UP_TO", np.inf)
    units = shared / "data" / "bonanza_forest" / "units.csv"
    whole = engine.load_study(
        units, population=units, formula="canopy_height ~ tree_cover", area="area", coords=("x", "y"), crs="planar"
    )
    study = prepare(whole, per_area=10, skip_every=5).draw(0)
    exact, bisected, quick = (
        engine.fit(study, "mqgwr", indicators=["median"], shortcuts=value) for value in ("off", "auto", "on")
    )
    close(bisected.units["q"], exact.units["q"], 1e-7)
    assert (abs(quick.estimates["median"] - exact.estimates["median"]) <= 0.02 * exact.estimates["median_rmse"]).all()
