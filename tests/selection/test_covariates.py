"""Suggested covariates, on simulated populations and against independent likelihoods."""

import inspect
import json
import threading

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.optimize import minimize, minimize_scalar
from scipy.special import expit, logsumexp
from scipy.stats import multivariate_normal, nbinom, norm, poisson

import engine
from engine.cli import main
from engine.selection.covariates.suggestion import suggest


def population(seed=1, areas=20, size=60):
    random = np.random.default_rng(seed)
    n = areas * size
    units = pd.DataFrame({"id": np.arange(n), "area": np.arange(n) % areas})
    units["a"] = random.normal(10, 1, n)
    units["kind"] = random.choice(["p", "q", "r"], n)
    units["noise"] = random.normal(size=n)
    units["y"] = units["a"] + (units["kind"] == "q") + random.normal(size=areas)[units["area"]] + random.normal(size=n)
    return units, random


def suggested(units, formula="y ~ 1", n=300, sample=None, **inputs):
    """The formula must load, and the table must have a row for every column."""
    sample = units[:n] if sample is None else sample
    inputs = {"population": units, "area": "area"} | inputs
    result = engine.suggest_covariates(sample, formula=formula, **inputs)
    engine.load_study(sample, formula=result.formula, **inputs)
    assert result.table["column"].is_unique
    assert set(result.table["column"]) >= set(sample.columns)
    return result.formula, result.table.set_index("column")


@pytest.mark.slow
def test_changes_and_shares_are_those_of_statsmodels():
    units, _ = population()
    units["y"] = np.exp(units["y"])
    formula, table = suggested(units, "log(y) ~ 1")
    assert formula == "log(y) ~ a + kind"
    fits = [
        smf.mixedlm(f"np.log(y) ~ {terms}", units[:300], groups="area").fit(reml=False, method="bfgs", gtol=1e-8)
        for terms in ("1", "a", "a + kind", "a + kind + noise")
    ]
    rows = table.loc[["a", "kind", "noise"]]
    between = np.array([fit.cov_re.iloc[0, 0] for fit in fits])
    within = np.array([fit.scale for fit in fits])
    np.testing.assert_allclose(rows["bic_change"], np.diff([fit.bic for fit in fits]), atol=1e-5)
    np.testing.assert_allclose(rows["within"], -np.diff(within) / within[0], atol=1e-5)
    np.testing.assert_allclose(rows["between"], -np.diff(between) / between[0], atol=1e-4)


@pytest.mark.slow
def test_area_level_noise_fools_least_squares_but_not_the_suggestion():
    fooled = {"least squares": 0, "suggestion": 0}
    for seed in range(12):
        units, random = population(seed, size=40)
        units["local"] = random.normal(size=20)[units["area"]]
        sample = units[["area", "y", "a", "local"]]
        fooled["least squares"] += smf.ols("y ~ a + local", sample).fit().bic < smf.ols("y ~ a", sample).fit().bic
        fooled["suggestion"] += "local" in engine.suggest_covariates(sample, formula="y ~ a", area="area").formula
    assert fooled["least squares"] >= 4
    assert fooled["suggestion"] <= 1


@pytest.mark.slow
def test_clusters_enter_the_likelihood():
    units, random = population(areas=10, size=12)
    units["psu"] = units["id"] % 30
    units["y"] += random.normal(size=30)[units["psu"]]
    same = [np.equal.outer(*[units[name].to_numpy()] * 2) for name in ("area", "psu", "id")]

    def deviance(X):
        def at(logs):
            V = np.tensordot(np.exp(logs), same, 1)
            beta = np.linalg.solve(X.T @ np.linalg.solve(V, X), X.T @ np.linalg.solve(V, units["y"]))
            return -2 * multivariate_normal.logpdf(units["y"], X @ beta, V)

        return minimize(at, np.zeros(3)).fun

    _, table = suggested(units[["area", "psu", "y", "a"]], population=None, cluster="psu")
    X = np.column_stack([np.ones(120), units["a"]])
    assert table.loc["a", "bic_change"] == pytest.approx(deviance(X) - deviance(X[:, :1]) + np.log(120), abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("is_count", [False, True])
def test_proportions_and_counts_agree_with_quadrature(is_count):
    units, random = population(areas=15, size=40)
    eta = 0.7 * (units["a"] - 10) + random.normal(0, 0.5, 15)[units["area"]]
    units["years"] = random.uniform(1, 2, 600)
    units["y"] = random.poisson(units["years"] * np.exp(eta)) if is_count else random.binomial(1, expit(eta))
    formula, table = suggested(units.drop(columns="kind"), n=600, exposure="years" if is_count else None)
    nodes = np.linspace(-6, 6, 121)
    y, x, years = (units[[name]].to_numpy() for name in ("y", "a", "years"))

    def deviance(level, deviation, slope=0.0, shape=None):
        eta = level + deviation * nodes + slope * (x - 10)
        logs = poisson.logpmf(y, years * np.exp(eta)) if is_count else y * eta - np.logaddexp(0, eta)
        if shape is not None:
            logs = nbinom.logpmf(y, np.exp(shape), 1 / (1 + years * np.exp(eta - shape)))
        return -2 * logsumexp(logs.reshape(40, 15, -1).sum(axis=0) + norm.logpdf(nodes), axis=1).sum()

    def bic(**start):
        found = minimize(lambda point: deviance(**dict(zip(start, point, strict=True))), list(start.values()))
        return found.fun + len(start) * np.log(600)

    # Without their covariate the counts are overdispersed, and so negative binomial.
    without = bic(level=0, deviation=0.5, shape=0.5) if is_count else bic(level=0, deviation=0.5)
    change = bic(level=0, deviation=0.5, slope=0.5) - without
    assert formula == "y ~ a"
    assert table.loc["a", "bic_change"] == pytest.approx(change, abs=0.1)
    assert 0 < table.loc["a", "within"] < 1


def test_direct_estimates_use_the_fay_herriot_likelihood():
    random = np.random.default_rng(2)
    areas = pd.DataFrame({"area": np.arange(50), "a": random.normal(size=50), "noise": random.normal(size=50)})
    estimates = pd.DataFrame({"area": np.arange(45), "v": random.uniform(0.2, 1, 45), "n": 10})
    estimates["y"] = 2 * areas["a"][:45] + random.normal(0, np.sqrt(1 + estimates["v"]))
    formula, table = suggested(None, sample=estimates, area_means=areas, variance="v")

    def deviance(terms):
        def at(A):
            fit = smf.wls(f"y ~ {terms}", estimates.merge(areas), weights=1 / (A + estimates["v"])).fit()
            return -2 * norm.logpdf(fit.resid, scale=np.sqrt(A + estimates["v"])).sum()

        return minimize_scalar(at, bounds=(0, 20)).fun

    assert formula == "y ~ a"
    assert table.loc["a", "bic_change"] == pytest.approx(deviance("a") - deviance("1") + np.log(45), abs=1e-6)
    assert list(table.loc[["v", "n", "noise"], "status"]) == ["design", "design", "no_gain"]


@pytest.mark.slow
@pytest.mark.parametrize("unit_id", [None, "id"])
def test_every_bad_column_gets_its_reason(unit_id):
    units, random = population()
    n = len(units)
    for name in ("lon", "lat", "weight", "gaps", "frame_gaps", "coded", "feet", "private", "public"):
        units[name] = random.uniform(1, 2, n)
    units["copy"] = np.exp(units["y"])
    units["twin"] = 2 * units["a"] + random.normal(0, 0.01, n)
    units["street"] = [f"s{k}" for k in np.arange(n) % 37]
    units["name"] = [f"n{k}" for k in range(n)]
    units["tenure"] = np.where(units["id"] > 900, "new", random.choice(["own", "rent"], n))
    units["constant"] = 1
    units["empty"] = np.nan
    units["nested"] = [[1]] * n
    units.loc[3, "gaps"] = units.loc[700, "frame_gaps"] = np.nan
    units.loc[5, "coded"] = -999
    sample = units[:300].drop(columns="public").assign(feet=units["feet"] * 3.28)
    formula, table = suggested(units.drop(columns="private"), "y ~ a", sample=sample, unit_id=unit_id)
    assert formula == "y ~ a + kind"
    assert table.groupby("status").apply(lambda rows: set(rows.index)).to_dict() == {
        "kept": {"a"},
        "chosen": {"kind"},
        "no_gain": {"noise"},
        "outcome": {"y"},
        "identifier": {"id", "area"},
        "coordinate": {"lon", "lat"},
        "design": {"weight"},
        "copy_of_outcome": {"copy"},
        "collinear": {"twin"},
        "missing_values": {"gaps", "frame_gaps"},
        "missing_codes": {"coded"},
        "tables_disagree": {"feet"},
        "too_many_levels": {"street"},
        "not_in_both": {"private", "public"},
        "not_loaded": {"name", "tenure", "constant", "empty", "nested"},
    }


@pytest.mark.parametrize("gap", [3, 700])
def test_a_column_never_costs_rows(gap):
    units, _ = population()
    sample = units[:300].copy()
    (sample if gap < 300 else units).loc[gap, "a"] = np.nan
    formula, table = suggested(units, sample=sample, frame_missing="drop")
    assert formula == "y ~ kind"
    assert table.loc["a", "status"] == "missing_values"


@pytest.mark.slow
def test_the_backward_check_drops_a_proxy():
    units, random = population()
    units["proxy"] = units["a"] + units["noise"] + random.normal(0, 0.5, len(units))
    units["y"] += 2 * units["a"] + 3 * units["noise"]
    assert "proxy" in suggested(units.drop(columns=["a", "noise"]))[0]
    assert set(suggested(units)[0].split()[2::2]) == {"a", "noise", "kind"}


@pytest.mark.slow
def test_a_logarithm_needs_a_better_fit_and_a_positive_frame():
    units, random = population()
    units["lot size"] = random.lognormal(size=len(units))
    units["rooms"] = random.lognormal(0, 0.7, len(units))
    units["y"] += 2 * np.log(units["lot size"]) + units["rooms"]
    assert list(suggested(units)[1].loc[["lot size", "rooms"], "term"]) == ["log(`lot size`)", "rooms"]
    units.loc[900, "lot size"] = 0
    assert suggested(units)[1].loc["lot size", "term"] == "`lot size`"


def test_area_means_offer_what_they_hold():
    units, _ = population()
    means = units.groupby("area").agg(N=("a", "size"), a_mean=("a", "mean")).reset_index()
    shares = pd.crosstab(units["area"], units["kind"], normalize="index").rename(columns="kind[{}]".format)
    formula, table = suggested(units, population=None, area_means=means.join(shares).assign(rain=1.0))
    assert formula == "y ~ a + kind"
    assert list(table.loc[["rain", "noise"], "status"]) == ["not_in_both"] * 2


def test_codes_are_categories_and_renamed_columns_are_found():
    units, _ = population()
    units["soil_type"] = units.pop("kind").map({"p": 1, "q": 2, "r": 3})
    formula, table = suggested(units.rename(columns={"a": "A1"}), sample=units[:300], rename={"A1": "a"})
    assert formula == "y ~ a + C(soil_type)"
    assert "A1" not in table.index


def test_it_takes_the_inputs_of_load_study_and_can_be_cancelled():
    assert inspect.signature(engine.suggest_covariates).parameters == inspect.signature(engine.load_study).parameters
    inputs = {"sample": population()[0], "formula": "y ~ 1", "area": "area"}
    with pytest.raises(engine.InputError, match="no setting named wieghts"):
        engine.suggest_covariates(**inputs, wieghts="w")
    cancel = threading.Event()
    cancel.set()
    with pytest.raises(engine.Cancelled):
        suggest(inputs, cancel=cancel)


@pytest.mark.slow
def test_the_command_gives_the_same_suggestion(tmp_path, capsys):
    units, _ = population()
    units[:300].to_csv(tmp_path / "sample.csv", index=False)
    units.to_csv(tmp_path / "units.csv", index=False)
    words = ["suggest", "--sample", str(tmp_path / "sample.csv"), "--population", str(tmp_path / "units.csv")]
    words += ["--area", "area", "--formula", "y ~ 1"]
    formula, table = suggested(units)
    assert main([*words, "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["formula"] == formula
    assert printed["columns"][0]["bic_change"] == pytest.approx(table["bic_change"].iloc[0])
    assert main(words) == 0
    assert f"Suggested formula: {formula}" in capsys.readouterr().out
    assert main(words[:-2]) == 2


def test_codes_in_a_text_file_are_categories(tmp_path):
    units, _ = population()
    units["soil_type"] = units.pop("kind").map({"p": 1, "q": 2, "r": 3})
    units.to_csv(tmp_path / "sample.csv", index=False)
    result = engine.suggest_covariates(tmp_path / "sample.csv", formula="y ~ a", area="area")
    assert result.formula == "y ~ a + C(soil_type)"


@pytest.mark.slow
def test_king_county(shared):
    folder = shared / "data" / "king_county_houses"
    inputs = {"population": folder / "units.csv", "areas": folder / "areas.zip", "area": "area", "unit_id": "id"}
    result = engine.suggest_covariates(folder / "sample.csv", formula="price ~ 1", coords="lon,lat", **inputs)
    assert result.formula.startswith("price ~ log(sqft_living) + grade + view")
    assert result.table.set_index("column").loc["log_price", "status"] == "copy_of_outcome"
