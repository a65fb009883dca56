"""The mean outcome of a unit whose prediction is on another scale, by smearing (Duan 1983)."""

import numpy as np

from engine.arrays import Floats
from engine.data.transform import Transform

_NODES_A_DEVIATION = 4
_MOST_EXACT = 100


def smeared(transform: Transform, predictions: Floats, residuals: Floats, shares: Floats) -> Floats:
    """Return sum_k shares_k t^-1(prediction + residual_k) for each prediction.

    The sum is a smooth function of the prediction. For many predictions, it is taken on a lattice that is fine against
    the residuals' spread, and interpolated by cubics, to about 1e-5 of its value.
    """
    distinct, same = np.unique(predictions, return_inverse=True)
    if len(distinct) <= _MOST_EXACT:
        return (transform.inverse(distinct[:, None] + residuals) @ shares)[same]
    mean = shares @ residuals
    spacing = np.sqrt(shares @ (residuals - mean) ** 2) / _NODES_A_DEVIATION
    if spacing <= 1e-13 * np.abs(predictions).max():
        return transform.inverse(predictions + mean)
    origin = predictions.min()
    cell, t = np.divmod((predictions - origin) / spacing, 1.0)
    cells, which = np.unique(cell, return_inverse=True)
    nodes, node = np.unique(cells[:, None] + np.arange(-1, 3), return_inverse=True)
    at_nodes = transform.inverse((origin + spacing * nodes)[:, None] + residuals) @ shares
    before, first, second, after = at_nodes[node.reshape(-1, 4)][which].T
    ends = (t + 1) * (t - 2) * ((t - 1) * first - t * second) / 2
    return ends + t * (t - 1) * ((t + 1) * after - (t - 2) * before) / 6


def with_variance_added(residuals: Floats, shares: Floats, added: float) -> Floats:
    """Return the residuals stretched about their mean, so that their variance gains, or loses, so much."""
    mean = shares @ residuals
    variance = float(shares @ (residuals - mean) ** 2)
    return mean + (residuals - mean) * np.sqrt(max(1 + added / variance, 0.0)) if variance > 0 else residuals
