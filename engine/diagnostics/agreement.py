"""A model's area means against the direct ones, which are noisy but unbiased (Brown et al. 2001)."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc

from engine.arrays import Floats
from engine.errors import InputError
from engine.fitting import fit_with
from engine.parallel.runner import Runner
from engine.results.fit import Fit


def gain_table(fit: Fit) -> pd.DataFrame:
    """One row a sampled area: ``area, n``; ``direct`` and ``model``, each with ``_rmse`` and ``_cv``; ``gain``, the
    direct error over the model's; and ``z``, the direct mean less the model's, over the root of their summed MSEs.
    """
    if fit.model == "direct":
        raise InputError("These are the direct estimates. Fit a model to compare with them.")
    table = fit.estimates[["area", "n"]].copy()
    for name, estimates in (
        ("direct", fit_with(Runner(), fit.study, "direct", {}).estimates),
        ("model", fit.estimates),
    ):
        for suffix in ("", "_rmse", "_cv"):
            table[name + suffix] = estimates[f"mean{suffix}"].to_numpy()
    both = np.hypot(table["direct_rmse"], table["model_rmse"])
    table["gain"] = table["direct_rmse"] / table["model_rmse"].mask(table["model_rmse"] == 0)
    table["z"] = (table["direct"] - table["model"]) / both.mask(both == 0)
    return table[table["n"] > 0].reset_index(drop=True)


def _regression(model: Floats, direct: Floats) -> dict[str, float | None]:
    """The line of direct on model means, and a test that it is the identity, with HC3 errors: variances differ."""
    result: dict[str, float | None] = dict.fromkeys(["intercept", "slope", "slope_se", "identity_p"])
    if len(model) < 4 or np.ptp(model) <= 1e-9 * np.abs(model).max():
        return result
    X, gaps = np.column_stack([np.ones(len(model)), (model - model.mean()) / model.std()]), direct - model
    beta, leverage = X.T @ gaps / len(X), np.sum(X**2, axis=1) / len(X)
    slope = float(1 + beta[1] / model.std())
    result |= {"intercept": float(direct.mean() - slope * model.mean()), "slope": slope}
    if leverage.max() < 1 - 1e-9 and np.std(gaps - X @ beta) > 1e-9 * model.std():
        scores = X * ((gaps - X @ beta) / (1 - leverage))[:, None] / len(X)
        covariance = scores.T @ scores
        result["slope_se"] = float(np.sqrt(covariance[1, 1]) / model.std())
        result["identity_p"] = float(fdtrc(2, len(X) - 2, beta @ np.linalg.pinv(covariance) @ beta / 2))
    return result


def against_direct(fit: Fit) -> dict[str, Any]:
    """Brown's test (``statistic, df, p``), the line of direct on model means, and the median gain in precision.

    The test treats the two estimates as independent. They share the area's sample, so it rejects too seldom: a small
    p is a real warning, and a large one is no proof of fit.
    """
    table = gain_table(fit)
    z, gain = table["z"].dropna().to_numpy(), table["gain"].dropna().to_numpy()
    if not len(z):
        raise InputError("No sampled area has an error for both its direct and its model mean, so the two cannot be "
                         "compared. Use the corrected error, which covers every area.")  # fmt: skip
    pairs = table.dropna(subset=["direct", "model"])
    return {
        "statistic": float(z @ z),
        "df": len(z),
        "p": float(chdtrc(len(z), z @ z)),
        **_regression(pairs["model"].to_numpy(), pairs["direct"].to_numpy()),
        "gain": float(np.median(gain)) if len(gain) else None,
        "improved": float(np.mean(gain > 1)) if len(gain) else None,
    }
