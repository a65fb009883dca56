"""Limits for direct proportions and counts, which hold also where a sample has no event."""

import numpy as np
from scipy.special import betaincinv, gammaincinv

from engine.arrays import Floats, Ints
from engine.uncertainty.intervals import UPPER_TAIL, Limits, student_quantile


def effective_sizes(unit_variances: Floats, mse: Floats, df: Floats, n: Ints, by_design: Floats) -> Floats:
    """Return the size of the simple sample that is as precise, shrunk for the error's few degrees of freedom.

    ``by_design`` is the size that the weights and clusters alone give. It stands in where the outcomes do not vary
    (Korn and Graubard 1998).
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        sizes = np.where((unit_variances > 1e-12) & (mse > 0), unit_variances / mse, by_design)
    return sizes * np.minimum(student_quantile(np.maximum(n - 1.0, 1.0)) / student_quantile(df), 1.0) ** 2


def korn_graubard(proportions: Floats, sizes: Floats) -> Limits:
    """Return the limits of Clopper and Pearson (1934) on the effective sample size."""
    events = proportions * sizes
    others = sizes - events
    lower = betaincinv(np.maximum(events, 1e-12), others + 1, 1 - UPPER_TAIL)
    upper = betaincinv(events + 1, np.maximum(others, 1e-12), UPPER_TAIL)
    return np.minimum(lower, proportions), np.maximum(upper, proportions)


def gamma_limits(means: Floats, sizes: Floats) -> Limits:
    """Return Garwood's (1936) limits for a Poisson mean, on the effective sample size."""
    events = means * sizes
    lower = gammaincinv(np.maximum(events, 1e-12), 1 - UPPER_TAIL)
    return lower / sizes, gammaincinv(events + 1, UPPER_TAIL) / sizes
