"""Direct estimates under clusters, strata and replicate weights, against R's survey package and in repeated samples."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import engine
from engine.data.study import Sample, Study
from tests.models.clustered_studies import clustered, two_stage
from tests.models.studies import close, reference, small, with_sample

NAMES = ["median", "q90", "poverty_rate", "poverty_gap", "gini"]


def check_against_survey(study, expected):
    fit = engine.fit(study, "direct", mse="published")
    expected = expected.query("by != 'all'").astype({"domain": str}).set_index("domain")
    table = fit.estimates.set_index("area").loc[expected.index]
    close(table["mean"], expected["mean"], 1e-9, 1e-8)
    several = expected["clusters"] > 1
    assert several.sum() > 5 and table["mean_rmse"][~several].isna().all()
    close(table["mean_rmse"][several], expected["mean_se"][several], 1e-9, 1e-8)
    close(table["clusters"], expected["clusters"])
    varies = several & (expected["mean_se"] > 1e-9)
    close(table["design_effect"][varies], expected["mean_deff_replace"][varies], 1e-9, 1e-8)
    close((table["effective_n"] * table["design_effect"])[varies], expected["n"][varies], 1e-9)
    return fit


def grid_reference(design, variable):
    return reference("design/grid_estimates.csv").query("design == @design and variable == @variable")


def with_bootstrap_weights(study):
    weights = reference("design/grid_bootstrap_weights.csv").filter(like="bw").to_numpy()
    return with_sample(study, replicate_weights=weights, replicate_scale=1 / 49)


@pytest.mark.parametrize("variable", ["y", "y2", "binary"])
def test_the_grid(variable):
    check_against_survey(two_stage(variable), grid_reference("wr", variable))
    check_against_survey(with_bootstrap_weights(two_stage(variable)), grid_reference("bootstrap_mse", variable))
    lonely = check_against_survey(
        two_stage(variable, strata="stratum_lonely"), grid_reference("lonely_adjust", variable)
    )
    assert [message.areas for message in lonely.messages if message.code == "lone_cluster_stratum"] == [("25",)]


@pytest.mark.parametrize("replicated", [False, True])
def test_a_poverty_rate_has_the_error_of_a_proportion(replicated):
    study = with_sample(two_stage("binary"), y=2 - two_stage("binary").sample.y)
    study = with_bootstrap_weights(study) if replicated else study
    table = engine.fit(study, "direct", indicators=["poverty_rate"], threshold=1.5, mse="published").estimates
    expected = grid_reference("bootstrap_mse" if replicated else "wr", "binary").query("by != 'all' and clusters > 1")
    found = table.set_index("area").loc[expected["domain"]]
    close(found[["poverty_rate", "poverty_rate_rmse"]], expected[["mean", "mean_se"]], 1e-9, 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("variable", ["api00", "sch_wide"])
@pytest.mark.parametrize("design", ["clus2_wr", "clus2_jk1", "strat_wr"])
def test_californias_schools(shared, design, variable):
    folder = shared / "reference" / "design"
    table = pd.read_csv(folder / ("apistrat.csv" if design == "strat_wr" else "apiclus2.csv"))
    area, counties = table["county"].factorize()
    sample = Sample(
        y=table[variable].to_numpy(float), X=np.ones((len(table), 1)), area=area, weights=table["weight"].to_numpy()
    )
    if design == "strat_wr":
        sample = replace(sample, stratum=table["stype"].factorize()[0])
    else:
        sample = replace(sample, cluster=table["dnum"].factorize()[0])
    if design == "clus2_jk1":
        replicates = pd.read_csv(folder / "apiclus2_jk1_weights.csv").filter(like="jk").to_numpy()
        sample = replace(sample, replicate_weights=replicates, replicate_scale=39 / 40)
    study = Study(sample=sample, areas=tuple(counties), outcome=variable, terms=("Intercept",), formula="y ~ 1")
    expected = pd.read_csv(folder / "api_estimates.csv").query("design == @design and variable == @variable")
    check_against_survey(study, expected.query("by == 'county'"))


def test_the_default_gives_an_area_with_one_cluster_an_error_and_says_that_it_is_borrowed():
    fit = engine.fit(two_stage(), "direct", indicators=NAMES, threshold=10)
    table = fit.estimates.query("sampled")
    assert (table.filter(like="_rmse") > 0).all(axis=None)
    named = {message.code: message.areas for message in fit.messages}
    assert named["one_cluster"] == ("2", "3", "5", "14", "18") and "2" in named["variance_shrunk"]
    assert table.query("clusters == 1")["mean_rmse"].min() > table["mean_rmse"].median()


def test_one_cluster_in_every_area_gives_cautious_errors():
    study = clustered(clusters=[1] * 24)
    fit, as_simple = (engine.fit(each, "direct") for each in (study, with_sample(study, cluster=None)))
    assert "clusters_confounded" in {message.code for message in fit.messages}
    assert (fit.estimates["mean_rmse"] ** 2).mean() > 2 * (as_simple.estimates["mean_rmse"] ** 2).mean()


def test_the_weighted_bootstrap_agrees_with_the_linearised_error():
    study = small(0, counts=[100] * 12, size=2000)
    study = with_sample(study, weights=np.random.default_rng(0).lognormal(0, 0.7, 1200))
    drawn, formula = (engine.fit(study, "direct", mse=mse).estimates["mean_rmse"] for mse in ("bootstrap", "published"))
    close((drawn / formula).mean(), 1, 0.05)


def many_clusters(random, truth):
    """Four areas of 30 clusters of 6, in two strata, with weights that have no bearing on the outcome."""
    cluster = np.arange(720) // 6
    y = np.exp(truth + 0.3 * random.normal(size=120)[cluster] + 0.3 * random.normal(size=720))
    weights = random.uniform(1, 3, 120)[cluster]
    sample = Sample(y=y, X=np.ones((720, 1)), area=cluster // 30, weights=weights, cluster=cluster, stratum=cluster % 2)
    return Study(sample=sample, areas=tuple("abcd"), outcome="y", terms=("Intercept",), formula="y ~ 1")


@pytest.mark.slow
@pytest.mark.parametrize("mse", ["corrected", "published"])
def test_every_indicators_error_matches_its_spread_in_repeated_clustered_samples(mse):
    random = np.random.default_rng(0)
    fits = [
        engine.fit(many_clusters(random, 0.0), "direct", indicators=NAMES, threshold=0.8, mse=mse) for _ in range(100)
    ]
    table = pd.concat(fit.estimates for fit in fits)
    for name in ["mean", *NAMES]:
        close(np.sqrt((table[f"{name}_rmse"] ** 2).mean()) / table[name].std(), 1, 0.2)


@pytest.mark.slow
def test_the_bootstrap_resamples_whole_clusters():
    study = many_clusters(np.random.default_rng(1), 0.0)
    drawn, formula = (engine.fit(study, "direct", mse=mse).estimates["mean_rmse"] for mse in ("bootstrap", "corrected"))
    close(drawn / formula, 1, 0.15)
    assert (drawn > 1.3 * engine.fit(with_sample(study, cluster=None), "direct").estimates["mean_rmse"]).all()
