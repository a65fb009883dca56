"""95% intervals, and chances that agree with them."""

import numpy as np
from scipy.special import stdtr, stdtrit

from engine.arrays import Floats
from engine.data.transform import IDENTITY, Log, Transform
from engine.indicators.names import FRACTIONS

Limits = tuple[Floats, Floats]

UPPER_TAIL = 0.975
_LONGEST_REACH = 50.0
"""On the scale of a logarithm with no guard, which keeps its inverse finite. Other scales have units of their own."""
_TABULATED_DF = np.geomspace(1e7, 1, 400)
_ORDINARY_SKEWNESS = 3.0
"""Up to this skewness of the units, the variance function gives symmetric intervals their coverage."""
_MOST_SKEWNESS = 1.5
"""Of an area's mean. Beyond it the expansion fails."""


def student_quantile(df: Floats) -> Floats:
    return stdtrit(np.minimum(df, 1e12), UPPER_TAIL)


def skewness_of_means(residuals: Floats, effective_sizes: Floats) -> Floats:
    """Return the skewness of each area's mean that its interval allows for. It is 0 for all but extreme outcomes."""
    centred = residuals - residuals.mean()
    skewness = np.mean((centred / (centred.std() or 1.0)) ** 3)
    excess = max(abs(skewness) - _ORDINARY_SKEWNESS, 0.0)
    return np.sign(skewness) * np.minimum(excess / np.sqrt(np.maximum(effective_sizes, 1.0)), _MOST_SKEWNESS)


def _scale_of(name: str, transform: Transform) -> Transform:
    if name == "quintile_share":
        return Log()
    return IDENTITY if name in FRACTIONS else transform


def interval(
    name: str, values: Floats, rmse: Floats, df: Floats, transform: Transform, skewness: Floats | float = 0.0
) -> Limits:
    """Return t^-1(t(value) ± q t'(value) RMSE), with q Student's quantile.

    A sample that misses a long tail has too small a mean and too small an error at once. So on the side of the tail, q
    gains |skewness| (2 q**2 + 1) / 6 (Johnson 1978).
    """
    quantile = student_quantile(df)
    reach = quantile * rmse
    if name in FRACTIONS:
        return _fraction_limits(values, reach)
    scale = _scale_of(name, transform)
    if scale.is_linear:
        gain = skewness * (2 * quantile**2 + 1) / 6 * rmse
        return values - reach + np.minimum(gain, 0.0), values + reach + np.maximum(gain, 0.0)
    with np.errstate(divide="ignore", invalid="ignore"):
        centre = scale.forward(values)
        half_width = np.minimum(reach * scale.slope(values), _LONGEST_REACH if isinstance(scale, Log) else np.inf)
    on_scale = np.isfinite(centre) & (rmse != 0)
    lower = np.where(on_scale, scale.inverse(centre - half_width), values - reach)
    upper = np.where(on_scale, scale.inverse(centre + half_width), values + reach)
    return lower, upper


def _fraction_limits(values: Floats, reach: Floats) -> Limits:
    """A small fraction has a small error only if it is truly small, so its upper limit is that of its square root.

    That at most doubles the reach. Both limits are cut at 0 and 1.
    """
    gain = np.minimum(reach**2 / (4 * np.maximum(values, 1e-12)), reach)
    return np.maximum(values - reach, 0.0), np.minimum(values + reach + gain, np.maximum(values, 1.0))


def exceedance(
    name: str, limit: float | Floats, values: Floats, rmse: Floats, lower: Floats, upper: Floats, transform: Transform
) -> Floats:
    """Return the chance that each true figure is above the limit, by the Student's t that gives its interval.

    Each side of an asymmetric interval has its own spread.
    """
    scale = _scale_of(name, transform)
    with np.errstate(divide="ignore", invalid="ignore"):
        centre = scale.forward(values)
        # A limit beyond every possible value has no image on the scale, and nothing exceeds the greatest value.
        line = scale.forward(np.broadcast_to(limit, values.shape))
        line = np.where(np.isnan(line), -np.inf, line)
        line = np.where(limit >= scale.inverse(np.array(np.inf)), np.inf, line)
        above = scale.forward(upper) - centre
        below = centre - scale.forward(lower)
        if not scale.is_linear:
            above = below = np.maximum(above, below)
        if name in FRACTIONS:  # a limit that was cut tells nothing of the spread
            above = np.where(upper < 1, above, np.maximum(above, below))
            below = np.where(lower > 0, below, np.maximum(below, student_quantile(np.array(1e7)) * rmse))
        critical = np.maximum(np.minimum(above, below) / (rmse * scale.slope(values)), student_quantile(np.array(1e7)))
        df = np.interp(critical, student_quantile(_TABULATED_DF), _TABULATED_DF)
        distance = (centre - line) / np.where(line >= centre, above, below)
        return np.where(rmse == 0, values > limit, stdtr(df, critical * distance))
