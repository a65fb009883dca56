"""95% intervals, and chances that agree with them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from engine.arrays import Floats
from engine.errors import InputError, listing

if TYPE_CHECKING:
    from engine.results.fit import Fit

FRACTIONS = ("poverty_rate", "poverty_gap", "gini")
_FREEDOMS = np.geomspace(1e7, 1, 400)


def on_log_scale(name: str, log_model: bool) -> bool:
    return log_model and name not in FRACTIONS


def interval(name: str, values: Floats, rmse: Floats, df: Floats, log_model: bool) -> tuple[Floats, Floats]:
    """Student's t about the estimate: on the log scale for a log model's amounts, and cut at 0 and 1 for fractions."""
    reach = stdtrit(np.minimum(df, 1e12), 0.975) * rmse
    if on_log_scale(name, log_model):
        factor = np.exp(np.minimum(reach / np.abs(values), 50.0))
        return values / factor, values * factor
    if name in FRACTIONS:
        return np.maximum(values - reach, 0.0), np.minimum(values + reach, np.maximum(values, 1.0))
    return values - reach, values + reach


def exceedance(fit: Fit, limit: float, name: str) -> pd.Series:
    if name not in fit.indicators:
        raise InputError(f"This fit has no {name!r}. Choose from {listing(fit.indicators)}, or fit again with it.")
    values, rmse, lower, upper = (
        fit.estimates[name + end].to_numpy(float) for end in ("", "_rmse", "_lower", "_upper")
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        if on_log_scale(name, fit.study.log_outcome and fit.model != "direct"):
            rmse, limit = rmse / values, np.log(max(limit, 0.0))
            values, lower, upper = np.log(values), np.log(lower), np.log(upper)
        critical = np.maximum(upper - values, values - lower) / rmse
        df = np.interp(critical, stdtrit(_FREEDOMS, 0.975), _FREEDOMS)
        chance = np.where(rmse == 0, values > limit, stdtr(df, (values - limit) / rmse))
    return pd.Series(chance, index=fit.estimates["area"], name="exceedance")
