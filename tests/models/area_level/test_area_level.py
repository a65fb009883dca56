"""What the area-level models give for a table of direct estimates, and for a survey of units."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import engine
from engine.data.transform import IDENTITY, Arcsin, Log
from engine.indicators.back_transformation import smeared
from engine.models.registry import MODELS
from tests.models.area_level.area_studies import Lattice, area_study
from tests.models.studies import area_means, close, close_with_gaps, fitted_model, small, with_sample

LATTICE = Lattice()
STUDY = LATTICE.study()
SIZES = np.arange(100, 136)
AREA_LEVEL = pytest.mark.parametrize("model", ["fh", "spatial-fh"])


def areas_of(fit, code):
    (message,) = (message for message in fit.messages if message.code == code)
    return message.areas


def proportions():
    """Simulated shares of 12 respondents, many of them 0 or 1."""
    random = np.random.default_rng(0)
    x = np.linspace(-5, 5, 40)
    shares = random.binomial(12, 1 / (1 + np.exp(-x - random.normal(0, 0.8, 40)))) / 12
    shares[[0, 20, 39]] = np.nan
    return area_study(shares, shares * (1 - shares) / 12, x, np.full(40, 12), sizes=np.arange(100, 140))


def clustered():
    study = small(3, counts=[12] * 11 + [0])
    return with_sample(study, cluster=np.arange(len(study.sample.y)) // 4)


def test_direct_returns_the_given_estimates_and_errors():
    table = engine.fit(STUDY, "direct").estimates
    close_with_gaps(table["mean"], LATTICE.direct, ~LATTICE.sampled)
    expected = LATTICE.direct + norm.ppf(0.975) * np.sqrt(LATTICE.psi)
    close_with_gaps(table["mean_upper"], expected, ~LATTICE.sampled, 1e-9)
    assert (table["sampled"] == LATTICE.sampled).all()
    assert table["n"][LATTICE.sampled].isna().all() and (table["n"][~LATTICE.sampled] == 0).all()
    assert (table["mean_flag"][LATTICE.sampled] == "publish").all()


def test_few_respondents_suppress_only_a_direct_figure():
    n = np.where(np.arange(36) == 5, 2, 30)
    study = LATTICE.study(respondents=n)
    fit = engine.fit(study, "direct")
    assert (fit.estimates["n"] == np.where(LATTICE.sampled, n, 0)).all()
    assert areas_of(fit, "too_few_respondents") == ("A5",) and "fewer than 3" in fit.estimates["mean_reason"][5]
    assert engine.fit(study, "fh").estimates["mean_flag"][5] == "publish"


@pytest.mark.parametrize("model", ["direct", "fh"])
def test_a_variance_of_0_is_smoothed_and_named(model):
    n = np.arange(10, 46)
    variances = np.where(np.arange(36) == 5, 0.0, 20 / n)
    fit = engine.fit(area_study(LATTICE.direct, variances, LATTICE.x, n), model, mse="published")
    whole = engine.fit(area_study(LATTICE.direct, 20 / n, LATTICE.x, n), model, mse="published")
    assert areas_of(fit, "variance_smoothed") == ("A5",)
    close(fit.estimates["mean_rmse"][5], whole.estimates["mean_rmse"][5], 1e-8)


@pytest.mark.parametrize(
    ("study", "options", "words"),
    [
        (STUDY, {"indicators": ["median"]}, "median cannot be had from direct estimates"),
        (STUDY, {"indicators": ["total"]}, "column N"),
        (STUDY, {"transform": "arcsin"}, "from 0 to 1"),
        (replace(STUDY, log_outcome=True), {"transform": "arcsin"}, "Keep only one"),
        (proportions(), {"transform": "log"}, "above 0, and those of A1"),
        (area_study(LATTICE.direct, np.zeros(36), LATTICE.x), {}, "No area has a sampling variance"),
        (area_study([1, 2, 4, 3], np.ones(4), [1, 2, 3, 4]), {}, "at least 5 sampled areas"),
        (replace(small(), frame=None, means=np.ones((12, 3))), {}, "constant or collinear"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_its_cause(study, options, words):
    with pytest.raises(engine.InputError, match=words):
        engine.fit(study, "fh", **options)


def test_a_log_in_the_formula_is_the_log_transform():
    named = engine.fit(STUDY, "fh", transform="log")
    written = engine.fit(replace(STUDY, log_outcome=True), "fh")
    assert named.estimates.equals(written.estimates) and written.parameters["transform"] == "log"
    table = named.estimates
    close(table["mean_upper"] / table["mean"], table["mean"] / table["mean_lower"], 1e-12)


TRANSFORMS = {"none": IDENTITY, "log": Log(), "arcsin": Arcsin()}


@pytest.mark.parametrize("name", TRANSFORMS)
def test_the_inverse_without_bias_is_the_mean_over_a_normal(name):
    transform = TRANSFORMS[name]
    draws = 0.6 + 0.1 * norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    close(transform.normal_mean(np.array([0.6]), np.array([0.01])), transform.inverse(draws).mean(), 1e-5)


def test_arcsin_smears_residuals():
    predictions, residuals = np.array([0.3, 0.9]), np.array([-0.2, 0.0, 0.3])
    expected = (np.sin(predictions[:, None] + residuals) ** 2).mean(axis=1)
    close(smeared(Arcsin(), predictions, residuals, np.full(3, 1 / 3)), expected, 1e-12)


def test_proportions_and_their_limits_stay_within_0_and_1():
    fit = engine.fit(proportions(), "fh", transform="arcsin")
    table = fit.estimates
    assert (table["mean_lower"] >= 0).all() and (table["mean_upper"] <= 1).all()
    assert (table["mean_lower"] < table["mean"]).all() and (table["mean"] < table["mean_upper"]).all()
    assert (fit.exceedance(-0.1) == 1).all() and (fit.exceedance(1.0) == 0).all() and (fit.exceedance(1.1) == 0).all()
    close(fitted_model(fit).direct.variances[table["sampled"]], 1 / (4 * 12), 1e-12)


@pytest.mark.parametrize("indicator", ["mean", "total"])
@pytest.mark.parametrize("transform", TRANSFORMS)
def test_exceedance_agrees_with_the_interval(transform, indicator):
    study = proportions() if transform == "arcsin" else LATTICE.study(sizes=SIZES)
    fit = engine.fit(study, "fh", transform=transform, indicators=["total"])
    row = fit.estimates.iloc[18]
    chances = [fit.exceedance(row[f"{indicator}_{end}"], indicator).iloc[18] for end in ("lower", "upper")]
    close(chances, [0.975, 0.025], 1e-4)


@AREA_LEVEL
def test_an_area_variance_of_0_is_named_and_does_not_shrink_the_default_error(model):
    lattice = Lattice(deviation=0.0)
    lattice.direct = (lattice.direct + lattice.truth) / 2
    fit = engine.fit(lattice.study(), model)
    assert fit.parameters["sigma2_u"] == 0 and areas_of(fit, "area_variance_at_zero") == ()
    published = engine.fit(lattice.study(), model, mse="published").estimates
    assert (fit.estimates["mean_rmse"] > published["mean_rmse"])[~lattice.sampled].all()


@pytest.mark.slow
@pytest.mark.parametrize("deviation", [0.3, 1.0])
def test_intervals_cover_when_the_area_variance_is_small_and_the_variances_are_estimated(deviation):
    covered = []
    for seed in range(150):
        lattice = Lattice(seed, deviation=deviation, rho=0.0)
        lattice.psi = lattice.psi * np.random.default_rng([seed, 1]).chisquare(8, 36) / 8
        table = engine.fit(lattice.study(respondents=np.full(36, 9)), "fh").estimates
        covered.append((table["mean_lower"] < lattice.truth) & (lattice.truth < table["mean_upper"]))
    assert np.mean(covered, axis=0)[lattice.sampled].mean() > 0.93
    assert np.mean(covered, axis=0)[~lattice.sampled].mean() > 0.93


def test_a_survey_is_fitted_as_the_table_of_its_direct_estimates():
    study = clustered()
    study = with_sample(study, weights=np.random.default_rng(0).uniform(1, 4, len(study.sample.y)))
    direct = engine.fit(study, "direct").estimates
    covariates = np.column_stack([area_means(study, x) for x in study.frame.X.T[1:]])
    fit = engine.fit(study, "fh", mse="published")
    variances = fitted_model(fit).direct.variances
    close(np.nanmean(variances), (direct["mean_rmse"] ** 2).mean(), relative=0.25)
    expected = engine.fit(area_study(direct["mean"], variances, covariates), "fh", mse="published")
    close(fit.estimates[["mean", "mean_rmse"]], expected.estimates[["mean", "mean_rmse"]], 1e-6)
    assert areas_of(fit, "direct_estimates_made") == ()


def test_a_skewed_outcome_does_not_pull_the_estimates_down():
    """Weighted by their own variances, these means average a fifth too low."""
    study = small(0, counts=[8] * 200)
    y = np.random.default_rng(0).lognormal(size=1600)
    study = with_sample(study, y=y, cluster=np.arange(1600) // 4)
    close(engine.fit(study, "fh").estimates["mean"].mean(), y.mean(), relative=0.02)


def test_errors_follow_area_effects_that_grow_with_the_level():
    random = np.random.default_rng(0)
    x = random.normal(size=600)
    deviations = np.exp(x / 2)
    direct = 5 * x + deviations * random.normal(size=600) + random.normal(0, 0.3, 600)
    direct[:100] = np.nan
    table = engine.fit(area_study(direct, np.full(600, 0.09), x), "fh").estimates
    close(np.quantile(table["mean_rmse"][:100] / deviations[:100], [0.1, 0.9]), 1, 0.2)


def test_a_yes_no_survey_keeps_the_arcsin_variance_of_its_sample_size():
    study = small(3, counts=[20] * 12, size=400)
    study = with_sample(study, y=1.0 * (study.sample.y > np.quantile(study.sample.y, 0.7)))
    fit = engine.fit(study, "fh", transform="arcsin")
    close(fitted_model(fit).direct.variances, 0.95 / (4 * 20), relative=0.15)
    assert (fit.estimates["mean_lower"] >= 0).all() and (fit.estimates["mean_upper"] <= 1).all()


@pytest.mark.slow
def test_a_table_is_compared_by_errors_near_the_true_ones_and_auto_fits_the_best():
    lattice = Lattice(side=14, rho=0.9)
    study = lattice.study()
    table = engine.compare(study).set_index("model")
    assert list(table.index) == ["spatial-fh", "fh", "direct"]
    close(table["unit_rmse"]["direct"], np.sqrt(lattice.psi[lattice.sampled]).mean(), 1e-12)
    errors = engine.fit(study, "auto").estimates["mean"] - lattice.truth
    true_rmse = [np.sqrt(np.mean(errors[side] ** 2)) for side in (lattice.sampled, ~lattice.sampled)]
    close(table.loc["spatial-fh", ["unit_rmse", "area_rmse"]], true_rmse, relative=0.25)
    assert "Fit fh or spatial-fh" in engine.compare(study, models=["eblup"])["note"][0]


@pytest.mark.slow
def test_auto_tries_area_level_models_only_for_the_means_of_a_complex_survey():
    def tried(study, **options):
        return set(engine.fit(study, "auto", **options).comparison["model"])

    others = set(MODELS) - {"fh", "spatial-fh"}
    assert tried(clustered()) == set(MODELS)
    assert tried(clustered(), indicators=["median"]) == others
    assert tried(with_sample(clustered(), cluster=None)) == others


@pytest.mark.parametrize("transform", ["none", "log"])
@pytest.mark.parametrize("variant", ["one cluster an area", "strata", "replicate weights", "full area"])
def test_every_design_gives_every_area_an_interval(variant, transform):
    study = small(3, counts=[40] + [8] * 10 + [0])
    rows = np.arange(len(study.sample.y))
    designs = {
        "one cluster an area": {"cluster": study.sample.area},
        "strata": {"stratum": rows % 3},
        "replicate weights": {
            "replicate_weights": np.random.default_rng(0).exponential(size=(len(rows), 40)),
            "replicate_scale": 1 / 40,
        },
        "full area": {},
    }
    table = engine.fit(with_sample(study, **designs[variant]), "fh", transform=transform).estimates
    truth = area_means(study, study.frame.truth)
    close(table.loc[0, ["mean", "mean_rmse"]], [truth[0], 0], 1e-12)
    assert ((table["mean_lower"] < truth) & (truth < table["mean_upper"]))[1:].sum() >= 9
