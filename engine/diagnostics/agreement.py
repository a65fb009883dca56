"""A model's area means against the direct ones, which are noisy but unbiased (Brown et al. 2001)."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from engine.arrays import Floats
from engine.errors import InputError
from engine.models.registry import MODELS
from engine.parallel.runner import Runner
from engine.results.fit import Fit
from engine.results.fitting import fit_model


def gain_table(fit: Fit) -> pd.DataFrame:
    """Return one row for each sampled area, with its direct and its model mean, or rate if there are exposures.

    The columns are ``area``; ``n``, which a table of direct estimates may leave empty; ``direct`` and ``model``, each
    with ``_rmse`` and ``_cv``; ``gain``, the direct error over the model's; and ``z``, the direct mean less the
    model's, over the root of their summed MSEs.
    """
    if not MODELS[fit.model].offers.borrowed_strength:
        raise InputError("These are the direct estimates. Fit a model to compare with them.")
    direct = fit_model(Runner(), fit.study, MODELS["direct"], {})
    figure = "mean" if fit.study.sample.exposure is None else "rate"
    table = fit.estimates[["area", "n"]].copy()
    for name, estimates in (("direct", direct.estimates), ("model", fit.estimates)):
        for suffix in ("", "_rmse", "_cv"):
            table[name + suffix] = estimates[figure + suffix].to_numpy()
    joint_rmse = np.hypot(table["direct_rmse"], table["model_rmse"])
    table["gain"] = table["direct_rmse"] / table["model_rmse"].mask(table["model_rmse"] == 0)
    table["z"] = (table["direct"] - table["model"]) / joint_rmse.mask(joint_rmse == 0)
    return table[fit.estimates["sampled"]].reset_index(drop=True)


def _bias_regression(model: Floats, direct: Floats) -> dict[str, float | None]:
    """Fit direct = a + b model by least squares, and test a = 0 and b = 1 by Wald's F.

    The direct means have unequal variances, so the covariance is HC3 (MacKinnon and White 1985). The differences are
    regressed on the standardised model means, which is the same test and stays accurate for large outcomes.
    """
    from statsmodels.regression.linear_model import OLS

    result: dict[str, float | None] = dict.fromkeys(["intercept", "slope", "slope_se", "identity_p"])
    if len(model) < 4 or np.ptp(model) <= 1e-9 * np.abs(model).max():
        return result
    scale = model.std()
    X = np.column_stack([np.ones(len(model)), (model - model.mean()) / scale])
    regression = OLS(direct - model, X)
    line = regression.fit()
    slope = float(1 + line.params[1] / scale)
    result["slope"] = slope
    result["intercept"] = float(direct.mean() - slope * model.mean())
    leverage = np.sum(X**2, axis=1) / len(X)
    if leverage.max() < 1 - 1e-9 and line.resid.std() > 1e-9 * scale:
        robust = regression.fit(cov_type="HC3")
        result["slope_se"] = float(robust.bse[1] / scale)
        result["identity_p"] = float(robust.f_test(np.eye(2)).pvalue)
    return result


def against_direct(fit: Fit) -> dict[str, Any]:
    """Return Brown's test (``statistic, df, p``), the line of direct on model means, and the median gain in precision.

    W = sum (direct - model)^2 / (MSE_direct + MSE_model) is referred to chi-squared on the number of areas (Brown et
    al. 2001). That treats the two estimates as independent. They share the area's sample, so the test rejects too
    seldom: a small p is a real warning, and a large one is no proof of fit.
    """
    table = gain_table(fit)
    z = table["z"].dropna().to_numpy()
    if not len(z):
        raise InputError(
            "No sampled area has an error for both its direct and its model mean, so the two cannot be compared. Use "
            "the corrected error, which covers every area."
        )
    gain = table["gain"].dropna().to_numpy()
    pairs = table.dropna(subset=["direct", "model"])
    return {
        "statistic": float(z @ z),
        "df": len(z),
        "p": float(chdtrc(len(z), z @ z)),
        **_bias_regression(pairs["model"].to_numpy(), pairs["direct"].to_numpy()),
        "gain": float(np.median(gain)) if len(gain) else None,
        "improved": float(np.mean(gain > 1)) if len(gain) else None,
    }
