"""Each model becomes a simpler one at the limit of its extra parameter."""

import pytest

import engine
from tests.models.studies import close, close_with_gaps, small

STUDY = small(4)
ERRORS = ["mean_rmse", "mean_lower"]


def same(model, options, simpler, absolute=1e-6, **shared):
    first, second = (
        engine.fit(STUDY, name, indicators=["median"], **own, **shared)
        for name, own in ((model, options), (simpler, {}))
    )
    close(first.estimates[["mean", "median"]], second.estimates[["mean", "median"]], absolute)
    gaps = (STUDY.sample_sizes < 2) & (shared.get("mse") == "published" and simpler == "mq")
    close_with_gaps(first.estimates[ERRORS], second.estimates[ERRORS], gaps, absolute)


@pytest.mark.parametrize("method", ["reml", "ml"])
@pytest.mark.parametrize("mse", ["published", "conditional", "corrected"])
def test_gweblup_becomes_eblup(mse, method):
    same("gweblup", {"bandwidth": 1e9}, "eblup", mse=mse, method=method)


@pytest.mark.parametrize("predictor", ["adjusted", "plugin", "robust"])
@pytest.mark.parametrize("mse", ["published", "conditional", "corrected"])
def test_mqgwr_becomes_mq(mse, predictor):
    same("mqgwr", {"bandwidth": float("inf"), "shortcuts": "off"}, "mq", mse=mse, predictor=predictor)


def test_both_scales_agree_with_a_flat_kernel():
    local = engine.fit(STUDY, "mqgwr", bandwidth=1e9, scale="kernel", mse="published").estimates
    flat = engine.fit(STUDY, "mq", mse="published").estimates
    close(local["mean"], flat["mean"], 1e-6)
    close_with_gaps(local[ERRORS], flat[ERRORS], STUDY.sample_sizes < 2, 1e-6)


def test_local_intercepts_vanish_with_a_flat_kernel():
    same("mqgwr-li", {"bandwidth": 1e9}, "mq")


@pytest.mark.parametrize("mse", ["published", "conditional", "corrected"])
def test_seblup_becomes_eblup(mse):
    same("seblup", {"rho": 0}, "eblup", mse=mse)


@pytest.mark.parametrize("mse", ["published", "corrected"])
def test_a_heavy_penalty_straightens_the_spline(mse):
    same("spline-mq", {"spline": "a", "penalty": 1e13}, "mq", mse=mse)
