"""Each model becomes a simpler one at the limit of its extra parameter."""

import pytest

import engine
from tests.models.studies import close, small

STUDY = small(4)
COLUMNS = ["mean", "mean_rmse", "mean_lower", "median"]


def same(model, options, simpler, absolute=1e-6, **shared):
    first, second = (
        engine.fit(STUDY, name, indicators=["median"], **own, **shared)
        for name, own in ((model, options), (simpler, {}))
    )
    close(first.estimates[COLUMNS], second.estimates[COLUMNS], absolute)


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
    close(local[COLUMNS[:3]], engine.fit(STUDY, "mq", mse="published").estimates[COLUMNS[:3]], 1e-6)


def test_local_intercepts_vanish_with_a_flat_kernel():
    same("mqgwr-li", {"bandwidth": 1e9}, "mq")


@pytest.mark.parametrize("mse", ["published", "conditional", "corrected"])
def test_seblup_becomes_eblup(mse):
    same("seblup", {"rho": 0}, "eblup", mse=mse)


@pytest.mark.parametrize("mse", ["published", "corrected"])
def test_a_heavy_penalty_straightens_the_spline(mse):
    same("spline-mq", {"spline": "a", "penalty": 1e13}, "mq", mse=mse)
