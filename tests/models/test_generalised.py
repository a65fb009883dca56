"""Binomial and Poisson mixed models, against lme4, dense formulas and awkward samples."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import engine
from engine.data.family import BINOMIAL, Poisson
from engine.data.study import Frame
from engine.models.registry import MODELS
from tests.models.studies import EVERY_MODEL, GRID, area_means, close, fitted_model, small, with_sample

WITH_FAMILIES = [name for name, model in MODELS.items() if model.offers.families and model.offers.borrowed_strength]


def with_outcome(study, truth, **changes):
    sample = with_sample(study, y=truth[study.sample.frame_row])
    return replace(sample, frame=replace(study.frame, truth=truth), **changes)


def yes_or_no(seed=0, level=-0.5, **sizes):
    study = small(seed, **sizes)
    chance = special.expit(level + 0.8 * (study.frame.truth - study.frame.truth.mean()))
    return with_outcome(study, 1.0 * (np.random.default_rng(seed).random(len(chance)) < chance), event="yes")


def counts(seed=0, dispersion=0.0, **sizes):
    study = small(seed, **sizes)
    random = np.random.default_rng(seed)
    exposure = random.uniform(0.5, 4, len(study.frame.area))
    mean = exposure * np.exp(0.5 * study.frame.X[:, 2] + random.normal(0, 0.4, 12)[study.frame.area])
    study = with_outcome(study, Poisson(dispersion).draw(random, mean))
    study = with_sample(study, exposure=exposure[study.sample.frame_row])
    return replace(study, frame=replace(study.frame, exposure=exposure))


def lme4_study(shared, name):
    folder = shared / "reference"
    if name.startswith("grid"):
        extra = pd.read_csv(folder / "design" / "grid_population_extra.csv")[["unit_id", "exposure"]]
        frame = pd.read_csv(GRID / "population.csv")[["unit_id", "area", "x"]].merge(extra)
        outcome = "binary" if name == "grid_binary" else "count"
        exposure = "exposure" if name.endswith("offset") else None
        sample = pd.read_csv(folder / "binary" / "grid_sample.csv").drop(columns=["lon", "lat"])
        return engine.load_study(sample, population=frame, formula=f"{outcome} ~ x", area="area", exposure=exposure)
    file = folder / "design" / "apistrat.csv" if name == "apistrat_awards" else folder / "binary" / "api_srs.csv"
    outcome = name.split("_", 1)[1]
    sample = pd.read_csv(file)[["county", "stype", "meals", outcome]].eval("meals = meals / 100")
    frame = pd.read_csv(folder / "design" / "apipop.csv")[["county", "stype", "meals"]].eval("meals = meals / 100")
    return engine.load_study(sample, population=frame, formula=f"{outcome} ~ stype + meals", area="county")


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["grid_binary", "grid_count", "grid_count_offset", "apistrat_awards", "apisrs_sch_wide"]
)
def test_laplace_fits_are_those_of_lme4(shared, name, monkeypatch):
    if name == "grid_count":  # lme4 fits a Poisson model to these counts, which unequal exposures overdisperse
        monkeypatch.setattr("engine.models.mixed.generalised.laplace._OVERDISPERSED_FROM", np.inf)
    study = lme4_study(shared, name)
    fit = engine.fit(study, "eblup", family="poisson" if "count" in name else "auto")
    expected = json.loads((shared / "reference" / "binary" / "fits.json").read_text())[f"{name}_laplace"]
    close([fit.parameters["sigma2_u"], fit.parameters["loglik"]], [expected["sigma2_u"], expected["loglik"]], 1e-5)
    close(np.sort(fit.coefficients["estimate"]), np.sort(list(expected["beta"].values())), 1e-5)
    close(np.sort(fit.coefficients["se"]), np.sort(list(expected["beta_se_fixed_variance"].values())), relative=1e-3)
    areas = pd.read_csv(shared / "reference" / "binary" / "areas.csv", dtype={"area": str})
    areas = areas.query("model == @name and method == 'laplace'").set_index("area").loc[list(study.areas)]
    modes = fit.area_coefficients["Intercept"] - fit.coefficients["estimate"][0]
    close(modes, areas["mode"].fillna(0), 1e-5)
    close(fit.estimates["mean"], areas["ebp_derived"], 1e-5)


def dense_loglik(fitted, parameters, beta):
    """Laplace's approximation from the whole covariance of the sample's linear predictors."""
    regression = fitted.regression
    data, design, family = regression.data, regression.design, regression.fit.outcomes.family
    W = 0 if design.precision.W is None else design.precision.W.toarray()
    lagged = np.linalg.inv(np.eye(data.m) - parameters["rho"] * W)[data.sample.area]
    segment = data.segments.of_unit
    K = parameters["area"] * lagged @ lagged.T + parameters["cluster"] * (segment[:, None] == segment)
    K += parameters["spline"] * design.S @ design.S.T
    fixed, f, identity = design.offset + design.X @ beta, np.zeros(len(K)), np.eye(len(K))
    for _ in range(30):
        score, curvature, _ = family.derivatives(data.y, fixed + f)
        alpha = np.linalg.solve(identity + curvature[:, None] * K, curvature * f + score)
        f = K @ alpha
    determinant = np.linalg.slogdet(identity + curvature[:, None] * K)[1]
    return family.log_likelihood(data.y, fixed + f).sum() - alpha @ f / 2 - determinant / 2


@pytest.mark.parametrize("name", ["eblup", "seblup", "npeblup"])
@pytest.mark.parametrize("make", [yes_or_no, lambda seed: counts(seed, 0.7)], ids=["binomial", "overdispersed"])
def test_a_clustered_fit_is_at_the_maximum_of_the_dense_likelihood(name, make):
    study = make(3)
    study = with_sample(study, cluster=np.unique(study.sample.frame_row // 5, return_inverse=True)[1])
    fitted = fitted_model(engine.fit(study, name))
    fit = fitted.regression.fit
    parameters = vars(fit.variances)
    close(fit.loglik, dense_loglik(fitted, parameters, fit.beta), 1e-7)
    random = np.random.default_rng(0)
    for _ in range(6):
        moved = {key: value * np.exp(random.normal(0, 0.02)) for key, value in parameters.items()}
        moved["rho"] = np.clip(moved["rho"], -0.999, 0.999)
        assert dense_loglik(fitted, moved, fit.beta + random.normal(0, 0.003, len(fit.beta))) < fit.loglik + 1e-7


def test_the_families_are_those_of_scipy():
    y, eta = np.array([0.0, 1.0, 1.0, 0.0]), np.array([-2.0, 0.3, 1.5, 4.0])
    close(BINOMIAL.log_likelihood(y, eta), stats.bernoulli.logpmf(y, special.expit(eta)), 1e-12)
    close(Poisson(0.5).log_likelihood(3 * y, eta), stats.nbinom.logpmf(3 * y, 2, 2 / (2 + np.exp(eta))), 1e-12)
    for family in (BINOMIAL, Poisson(), Poisson(0.5)):
        before, after = (np.array(family.derivatives(y, eta + step)) for step in (-1e-5, 1e-5))
        slope = (family.log_likelihood(y, eta + 1e-5) - family.log_likelihood(y, eta - 1e-5)) / 2e-5
        close(family.derivatives(y, eta), [slope, (before - after)[0] / 2e-5, (after - before)[1] / 2e-5], 1e-6)
    close(BINOMIAL.mean(eta, 1.0), [stats.norm(each).expect(special.expit) for each in eta], 1e-5)


@pytest.mark.parametrize("make", [lambda: yes_or_no(1, -2.0, size=200), lambda: counts(1, 0.5, size=200)])
def test_errors_and_limits_are_those_of_simulated_totals(make):
    study = make()
    fit = engine.fit(study, "eblup")
    fitted = fitted_model(fit)
    data, predictive, random = fitted.data, fitted.predictive, np.random.default_rng(0)
    for j in (0, 2, 6):
        rows = np.setdiff1d(np.arange(200 * j, 200 * j + 200), data.frame_row)
        shifts = random.choice(predictive.shifts.nodes[j], 4000, p=predictive.shifts.chances[j])
        events = fitted.family.draw(random, fitted.family.mean(predictive.frame.eta[rows] + shifts[:, None]))
        means = (events.sum(axis=1) + data.y[data.sample_rows(j)].sum()) / 200
        row = fit.estimates.iloc[j]
        close(row["mean_rmse"], means.std(), relative=0.1)
        close(row[["mean_lower", "mean_upper"]], np.quantile(means, [0.025, 0.975]), 0.35 * means.std())


@pytest.mark.parametrize("name", EVERY_MODEL)
def test_every_model_stays_within_0_and_1_and_says_if_it_is_linear(name):
    fit = engine.fit(yes_or_no(2, level=-2.5), name, indicators=["total"])
    figures = fit.estimates[["mean_lower", "mean", "mean_upper"]].dropna().to_numpy()
    assert (figures >= 0).all() and (figures <= 1).all() and (np.diff(figures) >= 0).all()
    close(fit.estimates["total"].dropna(), 40 * fit.estimates["mean"].dropna(), 1e-12)
    is_linear = not MODELS[name].offers.families
    assert ("linear_form" in {message.code for message in fit.messages}) == is_linear
    near_0 = fit.estimates.query("mean < 0.1")
    assert len(near_0) and (near_0["mean_reason"].str.contains("linear fit") == is_linear).all()
    assert fit.parameters["family"] == ("gaussian" if is_linear else "binomial")


@pytest.mark.parametrize("name", WITH_FAMILIES)
@pytest.mark.parametrize("kind", ["separated", "no event", "only events", "pure areas"])
def test_separation_and_samples_with_one_answer_give_sound_figures(name, kind):
    study = small(1)
    X, area = study.frame.X, study.frame.area
    truth = {"separated": X[:, 2] > 0, "no event": area < 0, "only events": area >= 0, "pure areas": area % 2}[kind]
    study = with_outcome(study, 1.0 * truth, event="1")
    fit = engine.fit(study, name)
    table = fit.estimates
    assert np.isfinite(table[["mean", "mean_rmse", "mean_lower", "mean_upper"]]).all(axis=None)
    sampled = study.sample_sizes > 5
    close(table["mean"][sampled], area_means(study, study.frame.truth)[sampled], 0.12)
    assert ("separation" in {message.code for message in fit.messages}) == (kind != "pure areas")


@pytest.mark.parametrize("name", WITH_FAMILIES)
def test_counting_the_other_answer_mirrors_figures_and_keeps_flags(name):
    study = yes_or_no(4)
    one, other = (engine.fit(each, name).estimates for each in (study, with_outcome(study, 1 - study.frame.truth)))
    close(one[["mean", "mean_lower", "mean_upper"]], 1 - other[["mean", "mean_upper", "mean_lower"]], 1e-4)
    assert list(one["mean_flag"]) == list(other["mean_flag"])


@pytest.mark.parametrize("name", WITH_FAMILIES)
def test_a_frame_of_cells_gives_the_figures_of_its_units(name):
    study = with_sample(counts(2), frame_row=None)
    frame, copies = study.frame, np.random.default_rng(0).integers(1, 4, 480)
    columns = {key: getattr(frame, key) for key in ("X", "area", "coords", "exposure")}
    study = replace(study, sizes=np.bincount(frame.area, copies).astype(int))
    cells = replace(study, frame=Frame(**columns, counts=1.0 * copies))
    units = replace(study, frame=Frame(**{key: np.repeat(value, copies, axis=0) for key, value in columns.items()}))
    figures = ["mean", "mean_rmse", "mean_upper", "rate"]
    close(engine.fit(cells, name).estimates[figures], engine.fit(units, name).estimates[figures], relative=1e-6)


def test_overdispersion_is_found_and_widens_the_errors():
    sizes = {"counts": [30] * 12, "size": 120}
    plain, wide = (engine.fit(counts(5, dispersion, **sizes), "eblup") for dispersion in (0.0, 1.0))
    assert plain.parameters["dispersion"] == 0
    close(wide.parameters["dispersion"], 1.0, 0.3)
    assert wide.estimates["mean_cv"].median() > 1.4 * plain.estimates["mean_cv"].median()


def test_a_rate_is_the_total_over_the_exposure():
    study = counts()
    table = engine.fit(study, "eblup", indicators=["total"]).estimates
    close(table["rate"], table["total"] / np.bincount(study.frame.area, study.frame.exposure), relative=1e-12)
    direct = engine.fit(study, "direct").estimates.iloc[0]
    y, exposure = study.sample.y[:9], study.sample.exposure[:9]
    close(direct["rate"], y.sum() / exposure.sum(), relative=1e-12)
    residuals = y - direct["rate"] * exposure
    close(direct["rate_rmse"] ** 2, (1 - 9 / 40) * residuals.var(ddof=1) / 9 / exposure.mean() ** 2, relative=1e-9)


def test_nine_events_in_nine_get_an_exact_interval_and_are_not_published():
    study = yes_or_no()
    y = np.where(study.sample.area == 0, 1.0, study.sample.y)
    row = engine.fit(replace(with_sample(study, y=y, frame_row=None), frame=None, sizes=None), "direct").estimates.iloc[
        0
    ]
    exact = optimize.brentq(lambda p: p**9 - 0.025, 0, 1)
    close(row[["mean", "mean_lower", "mean_upper"]], [1, exact, 1], 1e-9)
    assert row["mean_flag"] == "suppress" and "interval wider" in row["mean_reason"]


def test_a_rare_proportion_with_a_narrow_interval_is_published_despite_its_cv():
    table = engine.fit(yes_or_no(0, -6.0, counts=[300] * 12, size=900), "eblup").estimates
    row = table.loc[table["mean"].idxmin()]
    assert row["mean_cv"] > 0.333 and row["mean_flag"] == "publish"


@pytest.mark.slow
def test_the_bootstrap_agrees_with_the_predictive_error():
    study = yes_or_no(0, counts=[25] * 12, size=150)
    drawn = engine.fit(study, "eblup", mse="bootstrap", replicates=40).estimates["mean_rmse"]
    close(drawn.mean(), engine.fit(study, "eblup").estimates["mean_rmse"].mean(), relative=0.15)


def test_informative_weights_remove_the_bias_of_oversampled_events():
    study = yes_or_no(0, counts=[1] * 12, size=500)
    frame = study.frame
    chances = np.where(frame.truth == 1, 0.24, 0.08)
    rows = np.flatnonzero(np.random.default_rng(9).random(6000) < chances)
    columns = {key: getattr(frame, key)[rows] for key in ("X", "area", "coords")}
    study = with_sample(study, **columns, y=frame.truth[rows], weights=1 / chances[rows], frame_row=rows)
    weighted, plain = (engine.fit(study, "eblup", regression_weights=use).estimates["mean"] for use in ("on", "off"))
    assert abs(weighted.mean() - frame.truth.mean()) < 0.25 * (plain.mean() - frame.truth.mean())


def test_benchmarked_proportions_add_up_and_stay_below_1():
    table = engine.fit(yes_or_no(0, 1.5), "eblup", benchmark_values=0.95).estimates
    close(table["mean"].mean(), 0.95, 1e-9)
    assert (table["mean"] <= table["mean_upper"]).all() and table["mean_upper"].max() <= 1


def test_the_comparison_scores_proportions():
    scores = engine.compare(yes_or_no(), models=["eblup", "seblup", "npeblup", "mq"])["score"]
    assert ((scores > 0.02) & (scores < 0.4)).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"family": "binomial"}, "not 0 or 1"),
        ({"family": "poisson"}, "not whole"),
        ({"indicators": "rate"}, "exposure"),
    ],
)
def test_an_outcome_that_does_not_suit_is_refused(options, words):
    with pytest.raises(engine.InputError, match=words):
        engine.fit(small(), "eblup", **options)


def test_the_gaussian_family_fits_a_yes_or_no_as_numbers():
    study = yes_or_no()
    close(
        engine.fit(study, "eblup", family="gaussian").estimates["mean"],
        engine.fit(replace(study, event=None), "eblup").estimates["mean"],
    )
