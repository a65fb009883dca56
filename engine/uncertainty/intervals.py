"""95% intervals, and chances that agree with them."""

import numpy as np
from scipy.special import stdtr, stdtrit

from engine.arrays import Floats
from engine.data.transform import IDENTITY, Transform
from engine.indicators.names import FRACTIONS

_UPPER_TAIL = 0.975
_LONGEST_REACH = 50.0
"""On a transformed scale, which keeps the inverse finite."""
_TABULATED_DF = np.geomspace(1e7, 1, 400)


def interval(name: str, values: Floats, rmse: Floats, df: Floats, transform: Transform) -> tuple[Floats, Floats]:
    """Return t^-1(t(value) ± Student's quantile × t'(value) × RMSE). A fraction's limits are cut at 0 and 1."""
    reach = stdtrit(np.minimum(df, 1e12), _UPPER_TAIL) * rmse
    if name in FRACTIONS:
        return np.maximum(values - reach, 0.0), np.minimum(values + reach, np.maximum(values, 1.0))
    if transform.is_linear:
        return values - reach, values + reach
    with np.errstate(divide="ignore", invalid="ignore"):
        centre = transform.forward(values)
        half_width = np.minimum(reach * transform.slope(values), _LONGEST_REACH)
    on_scale = np.isfinite(centre) & (rmse != 0)
    lower = np.where(on_scale, transform.inverse(centre - half_width), values - reach)
    upper = np.where(on_scale, transform.inverse(centre + half_width), values + reach)
    return lower, upper


def exceedance(
    name: str, limit: float | Floats, values: Floats, rmse: Floats, lower: Floats, upper: Floats, transform: Transform
) -> Floats:
    """Return the chance that each true figure is above the limit, by the Student's t that gives its interval."""
    scale = IDENTITY if name in FRACTIONS else transform
    with np.errstate(divide="ignore", invalid="ignore"):
        centre = scale.forward(values)
        error = rmse * scale.slope(values)
        # A limit beyond every possible value has no image on the scale, and nothing exceeds the greatest value.
        line = scale.forward(np.broadcast_to(limit, values.shape))
        line = np.where(np.isnan(line), -np.inf, line)
        line = np.where(limit >= scale.inverse(np.array(np.inf)), np.inf, line)
        critical = np.maximum(scale.forward(upper) - centre, centre - scale.forward(lower)) / error
        df = np.interp(critical, stdtrit(_TABULATED_DF, _UPPER_TAIL), _TABULATED_DF)
        return np.where(rmse == 0, values > limit, stdtr(df, (centre - line) / error))
