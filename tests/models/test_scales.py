"""The choice of the outcome's scale, and the way back from it."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import engine
from engine.data.transform import BoxCox, Guarded, Log, from_parameters
from engine.indicators.back_transformation import smeared
from tests.models.studies import REGRESSIONS, area_means, close, small, with_sample

INCOME = (
    "eqIncome ~ gender + eqsize + cash + self_empl + unempl_ben + age_ben + surv_ben + sick_ben + dis_ben + rent + "
    "fam_allow + house_allow + cap_inv + tax_adj"
)


def with_outcome(study, truth):
    return replace(with_sample(study, y=truth[study.sample.frame_row]), frame=replace(study.frame, truth=truth))


def lognormal(shift=0.0):
    study = small(5, counts=[14] * 12, size=60)
    return with_outcome(study, np.exp((study.frame.truth - 14) / 2) - shift)


@pytest.fixture(scope="module")
def austria(shared):
    folder = shared / "data" / "austria_eusilc"
    return engine.load_study(folder / "sample.csv", population=folder / "population.csv", formula=INCOME, area="area")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["box-cox", "log", "log-shift"])
def test_the_scale_and_the_regression_are_those_of_emdi(austria, shared, name):
    key = name.replace("-", "_")
    expected = json.loads((shared / "reference" / "ebp" / "fits.json").read_text())[key]
    fit = engine.fit(austria, "eblup", transform=name)
    if name != "log":
        close(fit.parameters["lambda" if name == "box-cox" else "shift"], expected["lambda"], relative=1e-4)
    for variance in ("sigma2_u", "sigma2_e"):
        close(fit.parameters[variance], expected[variance], relative=1e-5)
    beta = fit.coefficients["estimate"].to_numpy()
    close(np.sort(beta), np.sort(list(expected["beta"].values())), relative=1e-5)

    # emdi's derived figures take the residuals to be normal, so they are rebuilt here from our parameters.
    districts = pd.read_csv(shared / "reference" / "ebp" / f"districts_{key}.csv").set_index("area")
    districts = districts.loc[list(austria.areas)]
    sigma2_u, sigma2_e = fit.parameters["sigma2_u"], fit.parameters["sigma2_e"]
    lines = fit.area_coefficients.drop(columns="area").to_numpy()
    area = austria.frame.area
    centres = (austria.frame.X * lines[area]).sum(axis=1)
    deviations = np.sqrt(sigma2_e + sigma2_u * sigma2_e / (sigma2_e + austria.sample_sizes * sigma2_u))[area]
    scale = from_parameters(fit.parameters, None).scale
    poor = stats.norm.cdf(scale.forward(np.array(10924.32)), centres, deviations)
    close(area_means(austria, poor), districts["Head_Count_derived"], 1e-5)
    nodes = np.linspace(-8, 8, 401)
    weights = stats.norm.pdf(nodes) / stats.norm.pdf(nodes).sum()
    means = sum(
        weight * scale.inverse(centres + node * deviations) for node, weight in zip(nodes, weights, strict=True)
    )
    close(area_means(austria, means), districts["Mean_derived"], relative=1e-5)


@pytest.mark.slow
def test_the_austrian_figures_are_as_accurate_as_those_of_emdi(austria, shared):
    truth = pd.read_csv(shared / "reference" / "ebp" / "truth.csv").set_index("area").loc[list(austria.areas)]
    fit = engine.fit(austria, "eblup", transform="auto", indicators=["poverty_rate", "gini"], threshold="60%")
    close(fit.options["threshold"], 10924.32, relative=1e-9)
    sampled = austria.sample_sizes > 0
    for name, column, emdi in (("mean", "Mean", 865), ("poverty_rate", "Head_Count", 0.035), ("gini", "Gini", 0.018)):
        errors = (fit.estimates[name].to_numpy() - truth[column].to_numpy())[sampled]
        assert np.sqrt(np.mean(errors**2)) < 1.05 * emdi


@pytest.mark.slow
def test_the_quintile_share_of_a_census_is_that_of_emdi(austria, shared):
    truth = pd.read_csv(shared / "reference" / "ebp" / "truth.csv").set_index("area").loc[list(austria.areas)]
    frame = austria.frame
    census = replace(austria, sample=replace(austria.sample, y=frame.truth, X=frame.X, area=frame.area, frame_row=None))
    found = engine.fit(census, "direct", indicators=["quintile_share"]).estimates["quintile_share"]
    close(found, truth["Quintile_Share"], relative=1e-9)


@pytest.mark.parametrize("scale", [Log(), Log(3.0), BoxCox(0.4), BoxCox(0.0, 1.0), BoxCox(-0.5)])
def test_a_guarded_scale_is_itself_in_the_sample_and_a_tangent_beyond(scale):
    guarded = Guarded(scale, 10.0)
    y = np.array([0.5, 4.0, 10.0, 11.0, 1e4])
    close(guarded.inverse(guarded.forward(y)), y, relative=1e-6)
    close(guarded.forward(y[:3]), scale.forward(y[:3]), 1e-12)
    close(guarded.slope(y), (guarded.forward(y + 1e-5) - guarded.forward(y - 1e-5)) / 2e-5, relative=1e-4)
    assert from_parameters(guarded.parameters, None) == guarded


def test_smearing_on_a_lattice_is_the_sum_over_all_residuals():
    random = np.random.default_rng(0)
    predictions, residuals = random.normal(2, 1, 500), random.normal(0, 0.5, 40)
    shares = random.dirichlet(np.ones(40))
    exact = np.exp(predictions[:, None] + residuals) @ shares
    close(smeared(Log(), predictions, residuals, shares), exact, relative=1e-5)


def test_the_likelihood_finds_the_logarithm_and_its_shift():
    assert abs(engine.fit(lognormal(), "eblup", transform="box-cox").parameters["lambda"]) < 0.15
    close(engine.fit(lognormal(2.0), "eblup", transform="log-shift").parameters["shift"], 2.0, 0.15)


def test_auto_leaves_a_normal_outcome_alone():
    study = small(5, counts=[14] * 12, size=60)
    fit = engine.fit(study, "eblup", transform="auto")
    assert fit.parameters["transform"] == "none"
    close(fit.estimates["mean"], engine.fit(study, "eblup").estimates["mean"])


def test_auto_turns_down_a_scale_that_bends_a_straight_relation():
    study = small(2, counts=[25] * 12, size=80)
    random = np.random.default_rng(1)
    x = np.exp(1.3 * study.frame.X[:, 2])
    X = np.column_stack([study.frame.X[:, :2], x])
    study = replace(with_sample(study, X=X[study.sample.frame_row]), frame=replace(study.frame, X=X))
    study = with_outcome(study, (0.2 + x) * random.lognormal(0, 0.25, len(x)))
    assert engine.fit(study, "eblup", transform="box-cox").parameters["lambda"] < 0.8
    fit = engine.fit(study, "eblup", transform="auto")
    assert fit.parameters["transform"] == "none" and "scale_rejected" in {message.code for message in fit.messages}


@pytest.mark.parametrize("name", REGRESSIONS)
@pytest.mark.parametrize("transform", ["log-shift", "box-cox"])
def test_negative_values_get_a_scale_and_sound_figures(name, transform):
    study = lognormal(0.5)
    assert study.sample.y.min() < 0
    table = engine.fit(study, name, transform=transform).estimates
    truth = area_means(study, study.frame.truth)
    assert ((table["mean_lower"] < truth) & (truth < table["mean_upper"])).sum() >= 10


@pytest.mark.parametrize("name", ["eblup", "mq", "npeblup"])
def test_an_extreme_covariate_cannot_explode_the_logarithm(name):
    study = lognormal()
    X = study.frame.X.copy()
    X[59, 2] = 60.0
    wild = replace(study, frame=replace(study.frame, X=X), log_outcome=True)
    assert engine.fit(wild, name).estimates["mean"][0] < study.sample.y.max()


def test_the_log_of_a_zero_is_refused_with_the_remedy():
    with pytest.raises(engine.InputError, match="log-shift, box-cox or auto"):
        engine.fit(lognormal(2.0), "eblup", transform="log")


def test_a_shift_in_the_formula_is_the_log_of_the_shifted_outcome():
    shifted = engine.fit(replace(lognormal(2.0), log_outcome=True, log_shift=2.0), "eblup", indicators=["median"])
    plain = engine.fit(replace(lognormal(), log_outcome=True), "eblup", indicators=["median"])
    for column in ("mean", "median", "mean_upper"):
        close(shifted.estimates[column] + 2, plain.estimates[column], relative=1e-6)


def test_a_very_skewed_outcome_gets_a_longer_upper_limit_and_chances_that_agree():
    study = lognormal()
    fit = engine.fit(with_outcome(study, study.frame.truth**3), "mq")
    row = fit.estimates.iloc[0]
    assert row["mean_upper"] - row["mean"] > 1.2 * (row["mean"] - row["mean_lower"])
    close([fit.exceedance(row[limit]).iloc[0] for limit in ("mean_lower", "mean_upper")], [0.975, 0.025], 1e-4)


@pytest.mark.parametrize("name", ["eblup", "mq"])
def test_limits_on_a_power_scale_follow_the_outcomes_units(name):
    study = small(5, counts=[14] * 12, size=60)
    fits = [
        engine.fit(with_outcome(study, unit * study.frame.truth**0.18), name, transform="box-cox") for unit in (1, 1e6)
    ]
    assert fits[0].parameters["lambda"] > 0.2
    figures = ["mean", "mean_lower", "mean_upper"]
    close(fits[1].estimates[figures] / 1e6, fits[0].estimates[figures], relative=1e-4)
