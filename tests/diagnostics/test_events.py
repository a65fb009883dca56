"""The checks of a yes or no, and of a count."""

from dataclasses import replace

import numpy as np
import pytest

from engine.exporting import summary
from tests.diagnostics.patterned_studies import checked, disguised, grid_study, with_sample


def linked_study(kind, signal=None, seed=0, level=-1.5, **layout):
    """The logit, or the log of the rate, is straight in x and z, with area effects and any signal."""
    study = grid_study(seed=seed, **layout)
    sample = study.sample
    random = np.random.default_rng([seed, 1])
    x, z = sample.X[:, 1:].T
    eta = level + x + 0.4 * z + random.normal(0, 0.5, len(study.areas))[sample.area]
    eta += signal(*sample.coords.T / 50, x, z) if signal else 0
    if kind == "binomial":
        return replace(with_sample(study, y=1.0 * (random.logistic(size=len(x)) < eta)), event="1")
    exposure = random.uniform(0.5, 5, len(x))
    frailty = random.gamma(2, 0.5, len(x)) if kind == "overdispersed" else 1
    y = random.poisson(exposure * np.exp(eta) * frailty).astype(float)
    frame = replace(study.frame, exposure=np.full(len(study.frame.area), 2.75))
    return replace(with_sample(study, y=y, exposure=exposure), frame=frame)


def test_a_yes_or_no_is_described_in_proportions_and_events():
    study = linked_study("binomial")
    checks = checked(study)
    events = np.bincount(study.sample.area, study.sample.y)
    assert checks.results["events"]["areas_with_none"] == np.sum(events == 0)
    np.testing.assert_allclose(checks.tables["events"]["direct"], events / 10)
    assert [checks.results[name] for name in ("residuals", "scale", "anova")] == [None] * 3
    assert "survey proportions" in checks.verdict[0] and "proportions" in summary.test_table(checks, study)["Check"][0]
    bins = checks.tables["calibration"]
    assert list(bins["n"]) == [30] * 10 and bins["observed"].mean() == pytest.approx(study.sample.y.mean())
    assert np.abs(bins["observed"] - bins["fitted"]).max() < 0.2
    other = checked(replace(disguised(study), event="1")).results["stationarity"]
    assert other["terms"] == checks.results["stationarity"]["terms"]


@pytest.mark.parametrize(("kind", "dispersion"), [("poisson", 0.0), ("overdispersed", 0.5)])
@pytest.mark.slow
def test_a_count_is_described_in_rates_with_its_overdispersion(kind, dispersion):
    study = linked_study(kind, level=0.0)
    sample = study.sample
    checks = checked(study)
    rates = np.bincount(sample.area, sample.y) / np.bincount(sample.area, sample.exposure)
    np.testing.assert_allclose(checks.tables["moran_scatter"]["value"], rates)
    assert checks.results["calibration"]["dispersion"] == pytest.approx(dispersion, rel=0.3)
    assert "survey rates" in checks.verdict[0] and ("vary more" in " ".join(checks.verdict)) == bool(dispersion)


@pytest.mark.slow
def test_the_links_own_bend_is_no_finding_but_a_real_bend_or_slope_is():
    straight = linked_study("binomial", per_area=40)
    assert checked(straight, family="gaussian", bandwidth=15).results["curvature"]["terms"]["x"] < 0.05
    results = checked(straight, bandwidth=15).results
    assert min(results["curvature"]["p"], results["stationarity"]["p"]) > 0.05
    bent = linked_study("binomial", lambda east, north, x, z: x**2 / 2, per_area=40)
    assert checked(bent, bandwidth=15).results["curvature"]["terms"]["x"] < 0.01
    tilted = linked_study("binomial", lambda east, north, x, z: 2 * (east + north - 1) * x, per_area=40)
    assert checked(tilted, bandwidth=15).results["stationarity"]["slopes_p"] < 0.01
