"""The verdict advises what ``auto`` fits."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import engine
from engine.diagnostics.covariates import population_means
from engine.diagnostics.diagnosis import run_checks
from engine.diagnostics.verdict import Advice, verdict
from engine.exporting import summary
from engine.models.options import FitOptions
from engine.models.registry import MODELS
from engine.parallel.runner import Runner
from tests.diagnostics.patterned_studies import checked, grid_study, tilt, unplaced, with_sample
from tests.diagnostics.test_diagnose import first
from tests.models.area_level.area_studies import Lattice


def skewed():
    study = unplaced(grid_study())
    return with_sample(study, y=np.exp(study.sample.y / 3))


def yes_or_no():
    study = unplaced(grid_study(noise=lambda random, x: random.logistic(0, 3, len(x))))
    return replace(with_sample(study, y=1.0 * (study.sample.y > 3)), event="1")


@pytest.mark.parametrize(
    ("build", "options"),
    [
        (lambda: grid_study(tilt, per_area=5), {}),
        (skewed, {"indicators": ["median", "poverty_rate"], "threshold": "60%"}),
        (yes_or_no, {}),
        (yes_or_no, {"family": "gaussian"}),
        (lambda: Lattice(rho=0.9).study(), {"contiguity": "queen"}),
    ],
)
@pytest.mark.slow
def test_the_advice_fits_exactly_what_auto_does(build, options):
    study = build()
    checks = engine.diagnose(study, seed=3, **options)
    auto = engine.fit(study, "auto", seed=3, **options)
    advised = engine.fit(study, checks.advised, seed=3, **json.loads(json.dumps(checks.advised_options)))
    assert advised.model == auto.model and MODELS[auto.model].label in checks.verdict[0]
    pd.testing.assert_frame_equal(advised.estimates, auto.estimates, check_exact=True)
    pd.testing.assert_frame_equal(checks.comparison, auto.comparison)
    if not MODELS[auto.model].offers.own_scale:
        assert ("on the scale" in checks.verdict[0]) == ("transform" in checks.advised_options) == (build is skewed)


@pytest.mark.parametrize(
    ("change", "model", "reason"),
    [
        (lambda study: replace(study, frame=None, sizes=None), "direct", "sample alone"),
        (lambda study: first(study, 10), "mq", "could not be compared"),
    ],
)
def test_with_no_comparison_the_simplest_model_is_advised(change, model, reason):
    checks = engine.diagnose(change(grid_study()))
    assert (checks.advised, checks.advised_options, checks.comparison) == (model, {}, None)
    assert reason in checks.verdict[1] and "models_not_compared" in [message.code for message in checks.messages]


def test_the_verdict_owns_up_where_the_tests_or_the_likelihood_point_elsewhere():
    study = grid_study(tilt)
    checks = run_checks(study, FitOptions(), Runner())
    table = pd.DataFrame({"model": ["eblup", "mq", "mqgwr"], "score": [1.0, 1.01, 1.2]})
    said = verdict(study, checks, Advice(model=MODELS["eblup"], options={}, comparison=table, scale_harm=1.4))
    assert "(EBLUP)" in said[0] and "of 3 models" in said[1] and "(MQ) did about as well" in said[1]
    assert "local coefficients, and in the comparison the best of those (MQGWR) erred 20% more" in " ".join(said)
    assert "keep its own" in " ".join(said)
    behind = table.assign(model=["gp", "mq", "mqgwr"], score=[1.05, 1.0, 1.2])
    said = verdict(study, checks, Advice(model=MODELS["gp"], options={}, comparison=behind))
    assert "came within chance of the best of 3 models (MQ)" in said[1]
    by_all = table.assign(score=[1.1, 1.0, 1.3], indicator_score=[1.0, 1.25, np.nan])
    said = verdict(study, checks, Advice(model=MODELS["eblup"], options={}, comparison=by_all))
    assert "(MQ) erred 25% more" in said[1] and "(MQGWR) erred 30% more" in " ".join(said)
    local = Advice(model=MODELS["mqgwr"], options={}, comparison=table.assign(score=[1.2, 1.3, 1.0]))
    assert "The tests alone" not in " ".join(verdict(study, checks, local))


@pytest.mark.slow
def test_the_verdict_promises_another_scale_only_with_a_frame():
    study = skewed()
    by_means = replace(with_sample(study, frame_row=None), frame=None, means=population_means(study))
    checks = run_checks(study, FitOptions(), Runner())
    said = [" ".join(verdict(each, checks, Advice(model=MODELS["gp"], options={}))) for each in (study, by_means)]
    assert ["finds for itself" in text for text in said] == [True, False]


def test_the_powers_interval_is_that_of_another_programs_likelihood():
    from scipy.stats import boxcox, gmean
    from statsmodels.regression.mixed_linear_model import MixedLM

    study = skewed()
    sample = study.sample
    checks = checked(study)
    found = checks.results["scale"]

    def loglik(power):
        return MixedLM(30 * boxcox(sample.y, power) / gmean(sample.y) ** (power - 1), sample.X, sample.area).fit().llf

    drops = [loglik(found["power"]) - loglik(found[end]) for end in ("lower", "upper")]
    assert drops == pytest.approx([1.92, 1.92], abs=0.01) and found["lower"] < 0 < found["upper"]
    assert summary.test_table(checks, study)["Check"].str.startswith("Box-Cox power").any()
